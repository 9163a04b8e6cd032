"""Cells that are the answers to a search: break-evens, reverse stress tests and worst cases."""
