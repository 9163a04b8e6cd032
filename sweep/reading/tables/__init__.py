"""Where the figures of a table are, as people save it. It may import `input`."""
