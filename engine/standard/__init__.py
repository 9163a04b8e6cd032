"""The ISDA standard model, in closed form. Both hazards convert their quotes with it."""
