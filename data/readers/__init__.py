"""Readers: files and frames in, checked networks and demand out."""
