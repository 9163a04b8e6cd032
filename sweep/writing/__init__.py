"""Write scenario files: new ones, and changed ones."""
