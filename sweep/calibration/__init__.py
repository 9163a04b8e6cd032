"""Questions to the quotes of a scenario: its account, and calibration. It may import `scenario`."""
