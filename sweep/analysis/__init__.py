"""Questions to a cube: selection, ranking, verification. It may import `scenario`."""
