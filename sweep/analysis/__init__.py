"""Answers from a cube or a scenario: selection, checks, calibration. It may import `scenario`."""
