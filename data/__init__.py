"""Frozen problem types, cost and demand functions, readers and bundled cases."""
