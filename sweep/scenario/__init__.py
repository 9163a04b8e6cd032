"""The resolved scenario: its variables, validity, record and pricing. It may import `market`."""
