"""The table [samples]: designs, their distributions, and tables of samples."""
