"""Measurements. Run them from the project's root, on an otherwise idle machine."""
