"""Parts of a cube as tables and pictures."""
