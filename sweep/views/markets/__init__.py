"""What `sweep market` shows."""
