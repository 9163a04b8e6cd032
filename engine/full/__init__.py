"""The paper's two equations in four dimensions. It may import `rbf` and `model`."""
