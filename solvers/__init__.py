"""Equilibria, criteria, methods and their verification. Reach them through `secondbest`."""
