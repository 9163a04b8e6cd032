"""Solve a few cells and interpolate the rest, for any recipe. It imports only `model`."""
