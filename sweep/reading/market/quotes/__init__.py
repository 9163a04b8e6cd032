"""Tables of quotes, into arrays by day, name, currency and tenor."""
