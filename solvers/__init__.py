"""The gateway, the engine, and one driver per outer loop. Reach them through `secondbest`."""
