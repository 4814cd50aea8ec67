"""Telling operators when a source or a sink is away, and when it is back."""

import logging
import time

from .progress import AWAY

_log = logging.getLogger(__name__)


class Outage:
    """Reports each outage of one service once, however often it is noticed."""

    def __init__(self, service: str) -> None:
        self._service = service
        self._since: float | None = None

    def away(self, reason: str) -> None:
        if self._since is None:
            self._since = time.monotonic()
            AWAY[self._service] = 1
            _log.warning(f"{self._service} is away ({reason.rstrip('.')}). The job waits for it.")

    def back(self) -> None:
        if self._since is not None:
            _log.info(f"{self._service} is back after {time.monotonic() - self._since:.0f} s.")
            self._since = None
            AWAY[self._service] = 0
