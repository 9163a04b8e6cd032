"""A blotter as a book. A column that could change a trade's value is followed, or refuses it."""
