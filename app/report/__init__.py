"""Files and pictures made from a result."""
