"""Prices under the fit that scales the hazard by a constant between one quote and the next."""
