"""What is priced, and the interface of every solver. It imports nothing else of the engine."""
