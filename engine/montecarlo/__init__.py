"""Simulation: paths and their estimator. It checks the others, so it imports only `model`."""
