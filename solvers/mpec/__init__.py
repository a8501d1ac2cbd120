"""Drivers for the formulations of Lawphongpanich and Hearn."""
