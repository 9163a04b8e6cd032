"""A desk's profit and its risk, as text and as pictures."""
