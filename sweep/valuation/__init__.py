"""Value cells that each bring their own market: on their day, under a past move, and a day ago."""
