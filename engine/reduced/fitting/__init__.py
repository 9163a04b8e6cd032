"""The fit to quotes. It may import `legs` and `marching`."""
