"""Telling operators when a source or a sink cannot be reached, and when it is back."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from .progress import AWAY

T = TypeVar("T")

PATIENCE = 300.0
"""Seconds for which a write waits for its service, where the job has an end or a runner that
restarts it. A local stream has neither, and waits for as long as it takes."""

FIRST_PAUSE = 0.25
LONGEST_PAUSE = 15.0

_log = logging.getLogger(__name__)


class DeliveryError(RuntimeError):
    """A failure that may be temporary, so a runner with checkpoints should try again."""


class Outage:
    """Reports each outage of one service once, however often it is noticed."""

    def __init__(self, service: str, meanwhile: str = "The job waits for it.") -> None:
        self._service, self._meanwhile = service, meanwhile
        self._since: float | None = None

    def away(self, reason: str) -> None:
        if self._since is None:
            self._since = time.monotonic()
            AWAY[self._service] = 1
            _log.warning(f"{self._service} is away ({reason.rstrip('.')}). {self._meanwhile}")

    def back(self) -> None:
        if self._since is not None:
            _log.info(f"{self._service} is back after {time.monotonic() - self._since:.0f} s.")
            self._since = None
            AWAY[self._service] = 0

    def wait_out(
        self, attempt: Callable[[], T], passing: Callable[[Exception], str | None], patience: float
    ) -> T:
        """Call `attempt` until it succeeds, with growing pauses. Its last error is raised.

        Args:
            attempt: What needs the service. It must be safe to repeat.
            passing: The reason to report for an error that may pass; None for any other.
            patience: Seconds after which no further attempt is made.
        """
        deadline, pause = time.monotonic() + patience, FIRST_PAUSE
        while True:
            try:
                result = attempt()
            except Exception as error:
                reason = passing(error)
                if reason is None or time.monotonic() + pause > deadline:
                    raise
                if pause > FIRST_PAUSE:  # A single failure is no outage.
                    self.away(reason)
            else:
                self.back()
                return result
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)
