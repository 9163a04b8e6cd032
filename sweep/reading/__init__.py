"""From files to values: text and TOML, tables, and the market and the book that tables hold."""
