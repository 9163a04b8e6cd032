"""Prices whose forward hazard is flat between the quotes, as in the ISDA standard model."""
