"""Conventions, quotes and curves. It may import `input`."""
