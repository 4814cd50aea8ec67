"""What follows from one case's records, for those who count or list it."""

from functools import cached_property

from .case import AlignedEvent, Case
from .deviations import case_findings
from .outlook import Outlooks


class Digest:
    def __init__(self, case: Case, outlooks: Outlooks) -> None:
        self.case = case
        self.fits_if_reordered = outlooks.fits_if_reordered(case)
        self.stops_early_if_reordered = outlooks.stops_early_if_reordered(case)
        self.is_partial = min(len(case.steps), case.alignment.events) < case.events
        self.findings = case_findings(case)

    @cached_property
    def steps(self) -> dict[int, AlignedEvent]:
        """By the numbers that findings give to events."""
        case = self.case
        at = {step.position: step for step in case.steps}
        if case.any_order:
            at |= {n: step for n, step in enumerate(case.steps_of(case.alignment), 1) if step}
        return at

    @property
    def rose_at(self) -> int | None:
        """The position at which its proved cost last rose, or 0 if that was when it closed."""
        case, position, before = self.case, None, 0
        for step, proved in case.proved_steps() if case.deviates else ():
            if proved > before:
                position = step.position
            before = proved
        return 0 if case.closing and case.proved_cost > before else position

    @property
    def changing(self) -> dict[str, list[str | None]]:
        """For each attribute that has several values in this case, its value at each event."""
        if not (last := self.case.attributes):
            return {}
        pairs = {pair for s in self.case.steps if s.attributes for pair in s.attributes.items()}
        names = sorted({name for name, value in pairs if last.get(name) != value})
        values = {n: step.attributes or {} for n, step in self.steps.items()} if names else {}
        numbers = range(1, self.case.events + 1)
        return {name: [values.get(n, {}).get(name) for n in numbers] for name in names}
