"""The cube that is there already: whether it is the same, and what of it can be kept."""
