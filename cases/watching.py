"""A stream's cases under rules: their violations, and when they begin or cease to deviate."""

import time
from collections.abc import Sequence
from itertools import chain

from ..schemas.news import News
from ..schemas.records import CANCELLED, Record, Table, proved_cost
from ..schemas.trace import LIVE_RANK, StoredEvent
from ..schemas.violations import MISSING, WITHDRAWN, Violation
from .instance import ENDED
from .models import JobModels
from .records import Output
from .rules import Rules
from .stored import StoredCase, Watch
from .updates import Updates

_CLOCK_ERROR = 60 * 10**6


class WatchedUpdates(Updates):
    """With `alerts`, a case's deviating is news too.

    The job's own source `confirms` that a deadline has passed (see confirming.py). Without it, the
    watermark decides, and only the wall clock tells that the end of the input is not the future.
    """

    def __init__(self, models: JobModels, output: Output, *, alerts: bool, confirms: bool) -> None:
        super().__init__(models, output)
        self._alerts, self._confirms = alerts, confirms
        self._ends = models.ending.end_activities
        self._rules = [entry.rules for entry in models.choice.entries]

    def extend(self, case_id: str, case: StoredCase, events: list[StoredEvent], seen: int) -> None:
        before, output = case.trace.events, self._output
        marks, count = (len(output.alignments), len(output.cases)), len(before)
        super().extend(case_id, case, events, seen)
        if self._alerts:
            self._note_deviation(case, *marks)
        watch, activity = case.watch, events[0].activity
        # `Trace` makes a new list when an event is out of order, and otherwise appends.
        is_appended = before is case.trace.events and len(before) == count + len(events)
        if watch is None or events[1:] or activity in self._ends or not is_appended:
            case.watch = None
            self.judge(case_id, case, seen)
            return
        has_changed = watch.due is not None and watch.due < seen
        for rule in watch.rules.by_activity.get(activity, ()):
            old = watch.found[rule.name]
            if (found := watch.rules.judge_on(rule, old, before, self._ends)) != old:
                watch.found[rule.name], has_changed = found, True
        if has_changed:  # Or else its timer is set for its next deadline already.
            self.judge(case_id, case, seen)

    def take_rows(self, case_id: str, case: StoredCase, rows: list[StoredEvent], seen: int) -> None:
        marks = len(self._output.alignments), len(self._output.cases)
        super().take_rows(case_id, case, rows, seen)
        if self._alerts:
            self._note_deviation(case, *marks)
        case.watch = None
        self.judge(case_id, case, seen)

    def time_out(self, case_id: str, case: StoredCase, now: int) -> None:
        marks = len(self._output.alignments), len(self._output.cases)
        super().time_out(case_id, case, now)
        events, timeout = (case.rows or case.trace).events, self._ending.timeout
        # The end of the input sets off every time-out, also those that lie in the future. Either
        # clock may be ahead of the wall's: the event's by its producer, and Beam's by a shift.
        wall = time.time_ns() // 1000 + _CLOCK_ERROR
        has_passed = timeout and min(now, events[-1].time + timeout) < wall
        if self._alerts and has_passed and not _is_history(events):
            self._note_deviation(case, *marks)

    def judge(self, case_id: str, case: StoredCase, now: int) -> None:
        if (watch := case.watch or self._watch(case)) is None:
            return
        case.watch, watch.due, told = watch, None, case.header.violations or ()
        present = now if self._confirms else min(now, time.time_ns() // 1000 + _CLOCK_ERROR)
        standing: list[Violation] = []
        for each in chain.from_iterable(watch.found.values()):
            is_running = each.status == MISSING and each.due >= present
            if not is_running or (told and any(tuple(old[3:6]) == each[:3] for old in told)):
                standing.append(each)
            elif each.due >= now and (watch.due is None or each.due < watch.due):
                watch.due = each.due
        if standing or told:
            self._tell(case_id, case, standing)

    def _watch(self, case: StoredCase) -> Watch | None:
        header, events = case.header, case.trace.events
        if not (events and header.model) or (rules := self._rules_of(case)) is None:
            return None
        has_ended = header.standing in (ENDED, CANCELLED)
        ended_at = case.rows.events[-1].time if case.rows and has_ended else None
        found: dict[str, list[Violation]] = {name: [] for name in rules.names}
        for each in rules.judge(events, self._ends, ended_at):
            found[each.rule].append(each)
        return Watch(rules, found)

    def _rules_of(self, case: StoredCase) -> Rules | None:
        if len(self._rules) == 1:
            return self._rules[0]
        entry = self._entry(case.header, (case.rows or case.trace).events, anew=False)
        return None if entry is None else self._rules[entry]

    def _tell(self, case_id: str, case: StoredCase, found: list[Violation]) -> None:
        """Emit what differs from the header's `violations`. A rule that is gone is left alone."""
        header = case.header
        told = {tuple(old[3:5]): old for old in header.violations or ()}
        current = {each[:2]: each for each in found}
        for key, old in told.items():
            if key not in current and old[5] != WITHDRAWN and old[3] in self._choice.rule_names:
                current[key] = Violation(*old[3:])._replace(status=WITHDRAWN)
        changed = [new for key, new in current.items() if [*new] != told.get(key, [])[3:]]
        for new in changed:
            revision, turn, is_quiet = told.get(new[:2], (-1, 0, False))[:3]
            if turns := (new.status != WITHDRAWN) != turn % 2:
                turn += 1
                if turn % 2:  # Whether a deadline passed in the history is for the source to say.
                    is_quiet = new.status != MISSING and _is_history(case.trace.events)
            told[new[:2]] = [revision + 1, turn, is_quiet, *new]
            record = new.record(case_id, header.opened_at, header.process, revision + 1)
            began = case.trace.events[0].rank < LIVE_RANK
            news = News("violations", record, turn if turns and not is_quiet else None, began)
            self._output.news.append(news)
        if changed:
            header.violations = list(told.values())

    def _note_deviation(self, case: StoredCase, alignments: int, cases: int) -> None:
        """The numbers are those of the records that the output had before the case's new ones."""
        output, header = self._output, case.header
        steps: Sequence[Record] = output.alignments[alignments:]
        closings: Sequence[Record] = output.cases[cases:]
        if not (steps or closings):
            return
        last: Record = closings[-1] if closings else steps[-1]
        turn, is_quiet = header.deviation or (0, False)
        if (deviates := proved_cost(last["cost"], last.get("cost_at_least")) > 0) == turn % 2:
            return
        first: tuple[Table, Record] = ("cases" if closings else "alignments", last)
        if deviates:
            is_quiet = _is_history((case.rows or case.trace).events)
            if step := next((step for step in steps if step["deviates"]), None):
                first = "alignments", step
        header.deviation = [turn + 1, is_quiet]
        if not is_quiet:
            output.news.append(News(*first, turn + 1))


def _is_history(events: Sequence[StoredEvent]) -> bool:
    return all(event.rank < LIVE_RANK for event in events)
