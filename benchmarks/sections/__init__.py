"""The sections of `make bench`. Each limit is about 1.5 times what was measured, or tighter."""
