"""From a file or a mapping to a checked scenario, and its notes. It may import `scenario`."""
