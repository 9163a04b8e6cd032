"""From a request to values: instruments, past moves, defaults, profit, and what each cell reads."""
