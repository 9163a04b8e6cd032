"""What is legal in a scenario, and probably not what was meant."""
