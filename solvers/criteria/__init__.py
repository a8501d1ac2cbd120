"""What given tolls are worth: at one equilibrium, over many, within a band, or over scenarios."""
