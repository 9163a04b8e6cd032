"""Text, sheets and TOML, as people save them, to checked values. It may import `messages`."""
