"""From the first rows of a log to its plan. Start at phases.py."""
