"""The resolved scenario, its notes, and how a cube records it. It may import `market`."""
