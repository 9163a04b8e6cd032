"""Trades: their terms, their names and their lives."""
