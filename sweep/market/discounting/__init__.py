"""From rates and their conventions to discount curves."""
