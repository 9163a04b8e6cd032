"""Rows of text from CSV files, workbooks and values."""
