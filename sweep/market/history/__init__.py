"""The markets of many names and days: the value, and how files are read into it."""
