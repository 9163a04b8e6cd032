"""Whether two spellings are of one name."""
