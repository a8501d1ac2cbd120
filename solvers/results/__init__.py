"""The result and its parts."""
