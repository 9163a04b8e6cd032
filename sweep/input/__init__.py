"""From files as people save them to a checked scenario, or to a list of all that is wrong."""
