"""The default solver, and the fit to quotes. It may import `rbf` and `model`."""
