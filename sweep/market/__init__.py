"""What figures mean: conventions, quotes, curves and trades. It may import `tables`."""
