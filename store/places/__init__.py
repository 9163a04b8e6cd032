"""Where a cube lives, and how requests to it wait and fail."""
