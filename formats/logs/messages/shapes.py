"""How to read the messages that have a certain set of fields.

A message cannot show which time varies within a case. So its fields are ranked by name and place,
and the first one that holds a time in this message is taken.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from operator import itemgetter
from typing import Any

from ....alignment.errors import InputError
from ..columns import Columns, Names, is_usual, leaf, parent, spelled
from ..detect.calendar_columns import calendar_columns
from ..detect.time_candidates import Candidate, candidate, demote_connector_times, free_columns
from ..detect.time_choice import advise
from ..detect.time_kinds import CLOCKS, Kind, holds_days, is_unset, kind_of, pair_up, seems_timed
from ..detect.time_names import Rank, meaning_of
from ..fields import Object, field_of, object_picker
from ..options import ALL, LogOptions
from ..plan import Layout, by_names, carry_attributes
from ..stages import NO_STAGE, about_stages, is_stage, is_wanted, may_hold_stages, stage_of

_BROKER = "to use the broker's time"
# Not at midnight, which may be a date that has its time of day in another field.
_WHOLE_TIME = re.compile(
    r"20\d\d-\d\d-\d\d[T ](?!00:00:00)\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?", re.ASCII
).fullmatch
_PLAIN_STAGE = re.compile(r"start(ed)?|begin|end(ed)?|completed?|finish(ed)?", re.IGNORECASE)

Choice = tuple[Names, Names, int]
"""The fields of the time and of the stage, and the width of a time of day in digits."""


class Reading:
    """One choice of fields."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.pick = object_picker(layout.names)
        self.announced = False

    def warn_of_starts(self, name: str) -> None:
        if name not in self.layout.columns.activity:
            self.layout.warnings["stages"] = (
                f"{name!r} shows start events, and each counts as an event. If the model has one "
                "transition per activity, give --lifecycle complete."
            )

    def warn_of_stages(self, stages: Sequence[str]) -> None:
        columns = self.layout.columns
        if columns.lifecycle[0] not in columns.activity:
            self.layout.warnings.setdefault("stages", about_stages(columns.lifecycle[0], stages))


class Shape:
    """Raises InputError if the names hold no case or no activity."""

    def __init__(self, names: Sequence[str], options: LogOptions) -> None:
        self._names = names
        self._options = options
        self._layout = layout = by_names(names, options, True)
        columns = layout.columns
        if layout.engine and options.event_id_column is None and columns.event_id:
            # Nothing checks that ids are unique here, as the first rows of a file would.
            more = dict.fromkeys(columns.event_id + columns.time + columns.order[:1])
            layout.columns = columns = columns._replace(event_id=tuple(more))
        self.required = [name for role in columns[:3] for name in role]
        self._free = free_columns(names, columns)
        self._seeks_time = not columns.time and options.time_column is None
        seeks_stage = not (columns.lifecycle or layout.engine) and options.lifecycle_column is None
        stages = sorted(self._free, key=lambda name: not may_hold_stages(leaf(name)))
        self._stages = stages if seeks_stage else []
        named = (candidate((name,), Kind.MOMENT, columns) for name in self._free)
        self._ranked = sorted(named, key=_merit) if self._seeks_time else []
        self._readings: dict[Choice, Reading] = {}
        self._quick: Any = None
        self._has_stage, self._has_id = bool(columns.lifecycle), bool(columns.event_id)

    @classmethod
    def at_the_top(cls, keys: Sequence[str], options: LogOptions) -> "Shape | None":
        """The shape of messages with these keys, unless their nested fields may matter."""
        if ALL in options.attributes:
            return None
        try:
            shape = cls([str(key) for key in keys], options)
            layout = replace(shape._layout, attributes={}, warnings={**shape._layout.warnings})
            carry_attributes(layout, shape._names, options, True)
        except InputError:
            return None
        return None if layout.warnings else shape

    def quickly(self, found: Object) -> Sequence[Any] | None:
        """An event's values if they are plain, and `reading` is known to give just these."""
        if self._quick is None:
            return None
        case, activity, time, stage, event_id = self._quick(found)
        if type(activity) is not str or "{" in activity:
            return None
        if "{" in case if type(case) is str else type(case) is not int:
            return None
        if type(time) is str and _WHOLE_TIME(time):
            try:
                time = datetime.fromisoformat(time)
            except ValueError:
                return None
        elif type(time) is not int or not 10**12 <= time < 2 * 10**12 or not time % 86_400_000:
            return None
        if not self._has_stage:
            stage = None
        elif type(stage) is not str or self._is_special(stage):
            return None
        if not self._has_id:
            return case, activity, time, stage, None
        return (case, activity, time, stage, event_id) if type(event_id) in (str, int) else None

    def _is_special(self, stage: str) -> bool:
        """Whether an event of this stage counts, though it is not a completion."""
        wanted = self._options.lifecycle
        return stage_of(stage) != "complete" and (not wanted or is_wanted(stage, wanted))

    def reading(self, found: Object) -> Reading:
        columns = self._layout.columns
        time, others = self._time(found) if self._seeks_time else (columns.time, [])
        staged = [name for name in self._stages if _is_stage(name, field_of(found, name))]
        stage = columns.lifecycle or (tuple(staged[:1]) if self._options.lifecycle else ())
        # Bare digits beside a date in bare digits are SAP's, and have seconds.
        width = 6 if len(time) < 2 or str(field_of(found, time[0])).isdigit() else 4
        if (reading := self._readings.get((time, stage, width))) is None:
            layout = replace(
                self._layout,
                columns=columns._replace(time=time, lifecycle=stage),
                clock_width=width,
                attributes={},
                warnings={**self._layout.warnings},
            )
            carry_attributes(layout, self._names, self._options, True)
            reading = self._readings[time, stage, width] = Reading(layout)
        if others and "time" not in reading.layout.warnings:
            taken = spelled(time) if time else "the broker"
            advice = advise([time, *others] if time else others, _BROKER)
            reading.layout.warnings["time"] = f"the time is taken from {taken}. {advice}"
        if staged and not stage and stage_of(field_of(found, staged[0])) == "start":
            reading.warn_of_starts(staged[0])
        if self._options.lifecycle and not (stage or reading.layout.engine):
            reading.layout.warnings["no stage"] = NO_STAGE
        if self._quick is None and self._is_plain(reading.layout):
            case, activity, when, stage, event_id = reading.layout.names
            self._quick = itemgetter(case, activity, when, stage or case, event_id or case)
        return reading

    def _is_plain(self, layout: Layout) -> bool:
        """Whether every message with a whole time in the same field would be read in this way."""
        columns = layout.columns
        if len(layout.names) > 5 or not columns.time:
            return False
        if (self._stages and self._options.lifecycle) or self._options.time_format:
            return False
        if not self._seeks_time:
            return True
        first = self._ranked[0]
        meaning = first.meaning
        return (
            first.names == columns.time and meaning.timely and not (meaning.counts or meaning.lasts)
        )

    def _time(self, found: Object) -> tuple[Names, list[Names]]:
        """The fields of the time, and the others that the user should know of."""
        columns, options = self._layout.columns, self._options
        first = self._ranked[0] if self._ranked else None
        if first and first.rank >= Rank.PLAIN:
            name = first.names[0]
            kind = kind_of(value := field_of(found, name), name, options.time_format)
            if kind is Kind.MOMENT or (kind is Kind.EPOCH and not holds_days(name, kind, [value])):
                rivals = self._ranked[1:2]
                if not any(each.rank >= Rank.PLAIN and each.beside for each in rivals):
                    return first.names, []
        values = {name: [field_of(found, name)] for name in self._free}
        kinds = {
            name: kind
            for name, (value,) in values.items()
            if (kind := kind_of(value, name, options.time_format))
            and (kind in CLOCKS or not is_unset(value) or meaning_of(leaf(name)).rank >= Rank.PLAIN)
        }
        held = sorted(_candidates(kinds, values, columns), key=_merit)
        best = next((each for each in held if _will_do(each)), None)
        if not (best and best.clocked):
            parts = calendar_columns(self._free, values.__getitem__, kinds)
            # A day alone says less than the broker's time, as with a bare date.
            if parts and (parts[0] in kinds or parts[3:]):
                return parts, []
        elif not any(each.beside for each in held):
            demote_connector_times(held)
        for each in self._ranked:
            name = each.names[0]
            if best and (name in best.names or _merit(best) <= _merit(each)):
                break
            # A fault in the field that is named as the time rejects the message.
            if is_usual(leaf(name), "time") and each.beside and name not in kinds:
                (value,) = values[name]
                unfinished = is_unset(value) and each.meaning.ends
                if not best or not (unfinished or isinstance(value, int | float)):
                    return each.names, []
        if best is None:
            usual = [n for n in kinds if is_usual(leaf(n), "time") and kinds[n] in CLOCKS]
            unread = [(n,) for n in self._free if seems_timed(n, values[n][0], kinds.get(n))]
            return tuple(usual[:1]), [] if usual else [each.names for each in held] or unread
        if not best.clocked:
            day = str(values[best.names[0]][0])[:10]
            finer = (c for c in held if c.clocked and str(values[c.names[0]][0]).startswith(day))
            best = next(filter(_will_do, finer), best)
        others = [each for each in held if each is not best]
        if not best.clocked:
            # The time of day may be in a field that cannot be read as one.
            unread = [
                n for n in self._free if n not in kinds and seems_timed(n, values[n][0], None)
            ]
            if unread:
                return best.names, [*(each.names for each in others), *((n,) for n in unread)]
        doubtful = not best.meaning.timely or any(_is_rival(best, each) for each in others)
        return best.names, ([each.names for each in others] or [best.names]) if doubtful else []


def _is_stage(name: str, value: object) -> bool:
    """Under a name that does not suggest a stage, only the plainest words count."""
    if may_hold_stages(leaf(name)):
        return is_stage(value)
    return isinstance(value, str) and bool(_PLAIN_STAGE.fullmatch(value))


def _candidates(
    kinds: dict[str, Kind], values: dict[str, list[Any]], columns: Columns
) -> list[Candidate]:
    pairs = pair_up(kinds, values) if any(kind in CLOCKS for kind in kinds.values()) else {}
    found: list[Candidate] = []
    for name, kind in kinds.items():
        if name in pairs:
            found.append(candidate((name, pairs[name]), kind, columns))
        elif kind not in CLOCKS:
            # An event may happen at midnight, and is then read like the others.
            midnight = kind is Kind.DAY and re.search(":|Date", str(values[name][0]))
            found.append(candidate((name,), Kind.MOMENT if midnight else kind, columns))
    return found


def _merit(each: Candidate) -> tuple[Any, ...]:
    """Smaller is better."""
    meaning = each.meaning
    # In a change record, the row's time of creation is that of the case.
    of_case = meaning.created and leaf(parent(each.names[0])) == "after"
    return (
        each.rank <= Rank.NUMBER,
        not each.beside or of_case,
        -each.rank,
        not meaning.updated,
        not meaning.timely,
        not each.clocked,
        each.names,
    )


def _will_do(each: Candidate) -> bool:
    """A bare date under an unknown name says less about the event than the broker's time does."""
    return each.rank > Rank.NUMBER and (each.clocked or each.rank >= Rank.END)


def _is_rival(best: Candidate, other: Candidate) -> bool:
    if other.rank is Rank.OTHER or (best.meaning.ends and other.meaning.starts):
        return False
    if best.rank >= Rank.PLAIN:
        return other.rank >= Rank.PLAIN and other.clocked and other.beside == best.beside
    return True
