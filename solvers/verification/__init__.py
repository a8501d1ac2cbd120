"""From the prices that a method proposes to a verified result."""
