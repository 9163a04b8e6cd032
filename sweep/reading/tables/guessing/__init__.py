"""Guess a table's description from its headings and cells. Nothing here reads a figure."""
