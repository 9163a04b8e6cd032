"""Compare two cubes: which cells they share, which inputs differ, and which numbers."""
