"""Text, TOML and single values, checked. It may import `messages`."""
