"""Many markets as arrays, and the shocks that move their quotes."""
