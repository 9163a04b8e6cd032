"""Tables of rates, into each day's curves."""
