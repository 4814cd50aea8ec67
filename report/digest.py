"""What the report works out about one case, once for each state of that case."""

from collections import Counter

from ..results.case import Case
from ..results.causes import Profile
from ..results.deviations import Deviation, case_findings
from ..results.outlook import Outlooks
from .trend import seconds


class Digest:
    """`earlier` is the same case before its latest records, and `update` counts the readings."""

    def __init__(
        self, case: Case, number: int, earlier: "Digest | None", update: int, outlooks: Outlooks
    ) -> None:
        self.case = case
        self.fits_if_reordered = outlooks.fits_if_reordered(case)
        self.stops_early_if_reordered = outlooks.stops_early_if_reordered(case)
        self.large_tie = case.large_tie
        self.number = number
        """Names the case in the page for as long as that is served."""
        self.findings = case_findings(case)
        self.profile = Profile.of(case, self.findings)
        self.waits, self.accepted = case.waits, outlooks.accepted(case)
        self.variant = hash(case.alignment.trace)
        self.first = seconds(case.first_at) if case.first_at else None
        self.last = seconds(case.last_at) if case.last_at else None
        self.times = Counter[Deviation]()
        for finding in self.findings:
            self.times[finding.deviation] += finding.times
        is_old = earlier is not None and earlier.case.proved_cost >= case.proved_cost
        self.noticed: tuple[int, int] = (
            earlier.noticed[0] if earlier and is_old else update,
            self._deviated_at(),
        )
        """The reading in which its proved cost last rose, and the time of the event that did it."""

    def _deviated_at(self) -> int:
        case = self.case
        time, before = None, 0
        for step, proved in case.proved_steps() if case.deviates else ():
            if proved > before:
                time = step.timestamp
            before = proved
        if case.closing and case.proved_cost > before:
            return self.last or 0
        return seconds(time) if time else 0
