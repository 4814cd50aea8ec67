"""A case's alignment as text for a terminal."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, TextIO

from wcwidth import wcswidth

from ..alignment.errors import InputError
from ..alignment.expectation import Expectation
from ..results.case import Case, Standing
from ..results.deviations import findings, numbered
from ..results.outlook import Outlooks, idle
from ..schemas.records import is_undecided
from .text import cost_text, duration_text, fitness_text, printable
from .violations import time_text, violation_text

_HEADS = ("event", "log", "model", "")
_MARGIN = 7
_GAP = 2
_NOTHING = ">>"
_DUE = "due here"
_COLOURS = {
    "skipped": "\x1b[1;34m",
    **dict.fromkeys(("unexpected", "repeated"), "\x1b[1;33m"),
    **dict.fromkeys(("too early", "too late", _DUE), "\x1b[1;35m"),
}
_MIGRATED = (
    "Migrated: the instance was moved to another version of its process, and no one model covers "
    "all of it. Only what came before the move can count as a deviation."
)
_CLOSED_BY = {
    "end_activity": "closed by its end activity",
    "timeout": "closed after a time-out",
    "end_of_input": "closed at the end of the input",
    "cancelled": "cancelled",
}


class _Column(NamedTuple):
    event: str
    log: str
    model: str
    mark: str


class Terminal:
    def __init__(self, stream: TextIO, width: int) -> None:
        self._stream = stream
        self._width = max(width, 24)
        self._encoding = stream.encoding or "utf-8"
        plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
        self._colours = _COLOURS if stream.isatty() and not plain else {}

    def harmless(self, text: str) -> str:
        """Users' text with an escape for whatever the terminal would act on, or cannot print."""
        return (
            printable(text, None).encode(self._encoding, "backslashreplace").decode(self._encoding)
        )

    def say(self, text: str, first: str = "") -> None:
        for number, line in enumerate(_wrap(self.harmless(text), self._width - len(first))):
            print(f"{' ' * len(first) if number else first}{line}", file=self._stream)

    def show(self, case: Case, at: int | None, outlooks: Outlooks) -> None:
        standing = case.alignment if at is None else case.after(at)
        if at is not None and standing.events != at:
            raise InputError(
                f"the records of case '{self.harmless(case.case_id)}' up to event {at} are not all "
                "in the folder. If the job is running, try again in a moment."
            )
        latest, proved = case, case.proved_cost
        if at is not None:
            latest, proved = next(pair for pair in case.proved_steps() if pair[0].position == at)
        self.say(_headline(case, at, latest.cost, proved))
        if span := _span(case, at):
            self.say(span)
        if at is None:
            for name, value in case.attributes.items():
                self.say(f"{name}: {value}")
        listed = case.listed_positions(standing)
        columns = list(_columns(standing, listed))
        if proved < latest.cost:
            columns = [c._replace(mark="unmatched") if c.mark in _COLOURS else c for c in columns]
        for block in self._blocks(columns):
            self.say("")
            self._print_block(block)
        self.say("")
        finished = at is None and case.closing is not None
        for finding in () if proved < latest.cost else _findings(standing):
            self.say(finding, "- ")
        if not latest.cost:
            until = " until it was cancelled" * case.cancelled if finished else " so far"
            self.say(f"The case follows the model{until}.")
        for violation in case.violations if at is None else ():
            self.say(violation_text(violation), "! ")
        if any(n != position for n, position in enumerate(listed, 1)):
            self.say(
                "Events with equal times were taken in one of the cheapest orders. Where that "
                "moved an event, its place in the log is in brackets."
            )
        fits = at is None and outlooks.fits_if_reordered(case)
        if fits or (at is None and outlooks.stops_early_if_reordered(case)):
            self.say(
                f"The case would {'fit' if fits else 'only stop early'} with its events of equal "
                "time in another order. If that order is chance, run again with --ties any."
            )
        if latest.migrated:
            self.say(_MIGRATED)
        elif not latest.exact:
            self.say(_doubt(latest.cost, proved, case.large_tie, standing.events))
        if at is None and standing.events < case.events:
            self.say(
                f"This alignment covers {standing.events} of the {case.events} events: the records "
                "of the others are not all in the folder. If the job is running, try again."
            )

    def show_outlook(self, case: Case, ahead: Expectation | None, latest: datetime | None) -> None:
        """What an open case can do next. `latest` is the time of the run's latest event."""
        self.say("")
        if ahead:
            self.say(_names(ahead.activities) or "nothing", "Can come next: ")
            steps = _names(ahead.remaining, ", then ") or "nothing is left to do"
            finished, closing = (
                cost_text(cost, cost if ahead.exact else 0)
                for cost in (ahead.finished_cost, ahead.closing_cost)
            )
            self.say(f"{steps} (cost {finished} in all)", "To finish:     ")
            self.say(f"cost {closing}", "If closed now: ")
        for number, wait in enumerate(case.waits):
            lead = "" if number else "Falls due:"
            self.say(f"'{wait.rule}' at {time_text(wait.due)}", f"{lead:<15}")
        if latest and case.last_at and (waited := idle(case, latest)) is not None:
            by_clock = duration_text(max(datetime.now(UTC) - case.last_at, waited))
            said = f"{duration_text(waited)} at the run's latest event, {by_clock} by the clock"
            self.say(said, "Idle for:      ")
        if ahead and not ahead.exact:
            self.say("Not exact: the search for these ran out of budget.")

    def _blocks(self, columns: list[_Column]) -> Iterator[list[tuple[_Column, int]]]:
        """The columns with their widths, as many to a block as fit the terminal."""
        room = self._width - _MARGIN
        block: list[tuple[_Column, int]] = []
        used = 0
        for raw in columns:
            column = _Column(*map(self.harmless, raw))
            width = min(max(map(wcswidth, column)), room)
            if block and used + width > room:
                yield block
                block, used = [], 0
            block.append((column, width))
            used += width + _GAP
        if block:
            yield block

    def _print_block(self, block: list[tuple[_Column, int]]) -> None:
        for row, head in enumerate(_HEADS):
            cells = [list(_wrap(column[row], width)) for column, width in block]
            # Only a column that fills the terminal alone takes more than one line.
            for depth in range(len(cells[0])):
                line = (head if depth == 0 else "").ljust(_MARGIN)
                for lines, (column, width) in zip(cells, block, strict=True):
                    text, colour = lines[depth], self._colours.get(column.mark)
                    line += f"{colour}{text}\x1b[0m" if colour and text and row else text
                    line += " " * (width - wcswidth(text) + _GAP)
                if line.strip():
                    print(line.rstrip(), file=self._stream)


def _wrap(text: str, width: int) -> Iterator[str]:
    """Lines no wider than `width` cells, broken at spaces where there are any."""
    while wcswidth(text[: 4 * width]) > width or len(text) > 4 * width:
        end = 1
        while end < len(text) and wcswidth(text[: end + 1]) <= width:
            end += 1
        if end == len(text):
            break
        space = text.rfind(" ", 1, end + 1)
        if space < 0:
            while end > 1 and unicodedata.category(text[end]).startswith("M"):
                end -= 1
        yield text[: end if space < 0 else space]
        text = text[end if space < 0 else space + 1 :]
    yield text


def _doubt(cost: int, proved: int, large_tie: int | None, events: int) -> str:
    why, fix = "the search ran out of budget", "Raise --max-states."
    if large_tie and large_tie <= events:
        why = f"too many events share the time of event {large_tie:,} to try every order"
        fix = "Give --order-column to order the events."
    best = f"This alignment is only the best that was found. {fix}"
    if is_undecided(cost, proved):
        return f"Undecided: {why}, and the case may follow the model. {best}"
    if proved < cost:
        return f"Not exact: the case deviates, but it is not known how, since {why}. {best}"
    return f"Not exact: {why}, but this cost is proved to be the least."


def _names(activities: Sequence[str], between: str = ", ") -> str:
    return between.join(f"'{activity}'" for activity in activities)


def _headline(case: Case, at: int | None, cost: int, proved: int) -> str:
    costs = cost_text(cost, proved)
    name = case.case_id if case.process is None else f"{case.case_id} of {case.process}"
    if at is not None:
        return f"Case {name} after event {at} of {case.events}: cost {costs}"
    events = f"{case.events:,} event{'' if case.events == 1 else 's'}"
    if case.closing is None:
        return f"Case {name}: {events}, cost {costs} so far, still open"
    closed = _CLOSED_BY.get(case.closing.closed_by, "closed")
    fitness = fitness_text(case.closing.fitness, cost, proved)
    return f"Case {name}: {events}, cost {costs}, fitness {fitness}, {closed}"


def _span(case: Case, at: int | None) -> str:
    last = case.last_at if at is None else next(s.timestamp for s in case.steps if s.position == at)
    if case.first_at is None or last is None:
        return ""
    return f"From {_time(case.first_at)} to {_time(last)} UTC"


def _time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(" ", "seconds")[:19]


def _columns(standing: Standing, listed: list[int]) -> Iterator[_Column]:
    marks: dict[int, str] = {}
    due = Counter[tuple[str | None, int]]()  # By activity, and the number of events before it.
    for (kind, activity), _, event, times, _, other, _ in findings(standing):
        if kind not in ("skipped", "silent"):
            marks.update(dict.fromkeys(range(event, event + times), kind))
        if kind in ("too early", "too late"):
            due[activity, other - (kind == "too late")] += times
    for (kind, activity, _), cost, events in numbered(standing):
        place = listed[events - 1] if events else 0
        number = str(events) if place == events else f"{events} ({place})"
        if kind == "sync":
            yield _Column(number, activity or "", activity or "", "")
        elif kind == "log":
            yield _Column(number, activity or "", _NOTHING, marks.get(events, "free"))
        elif kind == "model" and due[activity, events]:
            due[activity, events] -= 1
            yield _Column("", _NOTHING, activity or "", _DUE)
        elif kind == "model":
            yield _Column("", _NOTHING, activity or "", "skipped" if cost else "free")
        elif activity is None:
            yield _Column("", _NOTHING, "(silent)", "skipped")
        else:
            yield _Column("", _NOTHING, activity, "assumed")


def _findings(standing: Standing) -> Iterator[str]:
    assumed = [f"'{m.activity}'" for m in standing.moves if m.kind == "silent" and m.activity]
    if assumed:
        yield f"Assumed to have happened before the log began, at no cost: {', '.join(assumed)}."
    yield from map(str, findings(standing))
