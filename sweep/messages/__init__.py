"""How things are put to the user: words, and lists of problems. It may import `errors`."""
