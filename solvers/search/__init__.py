"""Searches over tolls that know a function and its domain, and nothing of traffic."""
