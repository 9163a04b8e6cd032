"""Compiled code. Import these modules only when a solve starts: importing numba is slow."""
