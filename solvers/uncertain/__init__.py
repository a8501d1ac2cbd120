"""Toll levels under uncertain demand, after Wang, Gardner and Waller."""
