"""Second-best road tolls."""
