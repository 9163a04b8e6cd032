"""From the tables that [market] names to `Markets`."""
