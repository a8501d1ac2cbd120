"""The equilibrium engine."""
