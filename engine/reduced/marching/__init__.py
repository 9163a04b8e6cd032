"""The curves of families of factors, to a tolerance."""
