"""The content of a page that stays current: each answer holds what the page does not yet have."""

import logging
import time
import uuid
from threading import Lock

from ..alignment.errors import InputError
from ..results.outlook import Outlooks
from ..results.period import ALWAYS, Period
from ..results.reader import Results
from .content import Content, outlook
from .listing import Listed
from .shapes import Causes, LiveState, OutlookData, PageData

_log = logging.getLogger(__name__)

_FRESH_SECONDS = 0.1
"""How long one look at the folder serves all pages that ask."""


class LiveContent:
    """Any thread may call it. The folder is read only when a page asks."""

    def __init__(self, folder: str, period: Period = ALWAYS) -> None:
        self._folder, self._period = folder, period
        self._content = Content(Results(folder, period, follows=True))
        self._lock, self._outlook_lock = Lock(), Lock()
        self._outlooks = Outlooks()
        self._epoch = ""
        """Changes when what a page holds is of no more use, as after a restart."""
        self._version = 0
        self._fixed: PageData = {}
        self._listed: dict[int, Listed] = {}
        self._changed_at: dict[int, int] = {}
        """For each case that has ever been listed, the version in which that last changed."""
        self._causes: list[Causes] = []
        self._unranked_since: float | None = None
        self._ranking_seconds = 0.0
        self._looked_at = float("-inf")
        self._fault: str | None = None

    def changes(
        self, epoch: str = "", version: int = 0, moves: int = 0, values: int = 0
    ) -> PageData:
        """The arguments are those of the page's last answer, and the lengths of its tables."""
        with self._lock:
            self._refresh()
            state = LiveState(epoch=self._epoch, version=self._version, fault=self._fault)
            fixed: PageData = {}
            if epoch != self._epoch:
                fixed, version, moves, values = self._fixed, 0, 0, 0
            elif version == self._version:
                return {"live": state}
            content, listed = self._content, self._listed
            changed = [number for number, at in self._changed_at.items() if at > version]
            return {
                **content.summary,
                **fixed,
                "live": state,
                "causes": self._causes,
                "moves": content.listing.moves.since(moves),
                "values": content.listing.values.since(values),
                "cases": [listed[number].row for number in changed if number in listed],
                "gone": [number for number in changed if number not in listed],
            }

    def outlook(self, number: int) -> OutlookData | None:
        listed = self._listed.get(number)
        # A lock of its own, since a hard case must not hold up the updates.
        with self._outlook_lock:
            return (
                outlook(self._outlooks, listed.open_case) if listed and listed.open_case else None
            )

    def _refresh(self) -> None:
        if time.monotonic() - self._looked_at < _FRESH_SECONDS:
            return
        listing = self._content.listing
        try:
            if (has_news := self._content.results.refresh()) is None:
                old = self._content.results
                self._content = Content(Results(self._folder, self._period, follows=True))
                old.database.close()
            fault = next(iter(self._content.results.faults), None)
        except InputError as error:
            has_news, fault = False, str(error)
        if fault and fault != self._fault:
            _log.warning(fault)
        self._fault = fault
        if has_news is not False or not self._epoch:
            self._content.update()
            self._version += 1
            if not self._epoch or listing is not self._content.listing:
                self._epoch, self._fixed = uuid.uuid4().hex, self._content.fixed()
                self._listed, self._changed_at, self._causes = {}, {}, []
                self._ranking_seconds = 0.0
            self._note_changes()
            self._unranked_since = self._unranked_since or time.monotonic()
        self._rank_causes()
        self._looked_at = time.monotonic()

    def _note_changes(self) -> None:
        listed = {each.row["key"]: each for each in self._content.listing.listed()}
        for number in listed.keys() | self._listed.keys():
            if listed.get(number) is not self._listed.get(number):
                self._changed_at[number] = self._version
        self._listed = listed

    def _rank_causes(self) -> None:
        """This goes through every case's attributes. Where that is slow, new records go first."""
        started = time.monotonic()
        if self._unranked_since is None:
            return
        delay = 10 * self._ranking_seconds
        if delay < 1 or started > self._unranked_since + delay:
            causes = self._content.causes()
            self._version += causes != self._causes
            self._causes, self._unranked_since = causes, None
            self._ranking_seconds = time.monotonic() - started
