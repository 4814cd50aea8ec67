"""How far a job in this process has come. Beam's local metrics tell only when a stage has ended."""

from collections import Counter

PROGRESS: Counter[str] = Counter()
"""Events `read`, and records written by table. For display only: a retry counts twice."""

AWAY: dict[str, int] = {}
"""For each service that has had an outage, 1 while it lasts."""

RECEIVER = "The webhook's receiver"
"""The one service for which no job waits."""
