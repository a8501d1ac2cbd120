"""The time limit, and where tasks run."""
