"""Which of a table's columns is the time of its events."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from ....alignment.errors import InputError
from ..columns import Columns, Names, find, only, simplify, spelled
from ..options import LogOptions
from ..table import Row, Table, Wanted
from .calendar_columns import calendar_columns
from .time_candidates import (
    Candidate,
    candidates_in,
    event_columns,
    filled_values,
    kinds_in,
    measure,
)
from .time_kinds import Kind, are_named_as_a_pair, seems_timed
from .time_names import Rank


class TimeChoice(NamedTuple):
    names: Names = ()
    start: Names = ()
    warning: str = ""
    evidence: int = 0
    """Steps between two events of a case on which the choice rests."""
    advice: str = ""
    """All the candidates, best first."""


def choose_time(table: Table, columns: Columns, options: LogOptions) -> TimeChoice:
    """Raises InputError if several columns would order the events differently, and none is best."""
    for name in table.header:
        if simplify(name) == "timetimestamp" and filled_values(table.sample, name):
            return TimeChoice((name,))
    kinds = kinds_in(table, columns, options)
    found = candidates_in(table, columns, kinds)
    if not any(each.clocked and each.rank > Rank.NUMBER for each in found):
        free = event_columns(table.header, columns)
        parts = calendar_columns(free, lambda name: filled_values(table.sample, name), kinds)
        if parts and all(each.names[0] in parts or each.rank <= Rank.NUMBER for each in found):
            return TimeChoice(parts)
    if not found:
        return _without_candidates(table, columns, options, kinds)
    if len(found) == 1 and found[0].rank > Rank.NUMBER and found[0].meaning.timely:
        only([name for name in table.header if name == found[0].names[0]], "time")
        return TimeChoice(found[0].names)
    steps = measure(table, columns, found, options)
    pool = _shortlist(found, steps, bool(columns.order))
    best = _finest(pool)
    only([name for name in table.header if name == best.names[0]], "time")
    rest = sorted(found, key=lambda c: (c not in pool, _merit(c, steps)))
    ranked = [best, *(each for each in rest if each is not best)]
    advice = advise([each.names for each in ranked])
    if best.rank <= Rank.NUMBER and not best.moves and (steps or best.rank is Rank.NUMBER):
        # Whether or not it is the time, it does not order the events of any case here.
        harmless = steps and best.rank is Rank.NUMBER
        return TimeChoice(warning="" if harmless else f"events are taken in file order. {advice}")
    for day in () if best.readable else found:
        paired = not day.clocked and are_named_as_a_pair(day.names[0], best.names[0])
        if paired and day.contradicts(best):
            raise InputError(
                f"{spelled(best.names)} is in no known format. If it counts from midnight, give "
                f"--time-column {spelled(day.names)} --order-column {spelled(best.names)}. {advice}"
            )
    if best.rank is Rank.OTHER or any(_is_equal_rival(best, each) for each in pool):
        if best.rank is Rank.END and not best.clocked:
            # A bare date for an end is more often a term of the case than the time of an event.
            ranked.sort(key=lambda each: not (each in pool and each.clocked))
            advice = advise([each.names for each in ranked])
        raise InputError(f"it is not clear which column holds the time of the events. {advice}")
    starts = [each for each in pool if each.meaning.starts and best.meaning.ends]
    start = starts[0].names if starts and len(starts[0].names) == len(best.names) else ()
    settled = bool(columns.order) and best.rank is Rank.EVENT and best.beside
    doubtful = (
        best.rank is Rank.NUMBER
        or not (best.meaning.timely or (best.clocked and best.moves))
        or (not settled and any(_casts_doubt(best, c, steps) for c in ranked[1:]))
    )
    warning = f"the time is taken from {spelled(best.names)}. {advice}" if doubtful else ""
    return TimeChoice(best.names, start, warning, steps, advice)


def choose_together(tables: Sequence[Table], columns: Columns, options: LogOptions) -> TimeChoice:
    """The choice that the samples of tables with the same columns give as one, if they give one."""
    sample = {
        name: [value for table in tables for value in table.sample[name]]
        for name in tables[0].sample
    }

    def rows(names: Wanted, _: Columns | None) -> Generator[Row]:
        for cells in zip(*(sample[name] for name in names if name), strict=False):
            yield 0, cells, None

    try:
        joined = Table(tables[0].kind, tables[0].header, sample, rows)
        return choose_time(joined, columns._replace(time=(), start=()), options)
    except InputError:
        return TimeChoice()


def advise(ranked: Sequence[Names], untimed: str = "to take events in file order") -> str:
    options = ", ".join(
        f"--time-column {spelled(names)}" for names in list(dict.fromkeys(ranked))[:20]
    )
    return f"To choose, give one of these, best first: {options}, or --time-column none {untimed}."


def _shortlist(found: list[Candidate], steps: int, ordered: bool) -> list[Candidate]:
    """The candidates that are filled, vary within a case and sit beside it, best first."""
    pool = found

    def prefer(test: Callable[[Candidate], object]) -> list[Candidate]:
        return [each for each in pool if test(each)] or pool

    pool = prefer(lambda c: c.filled)
    pool = prefer(lambda c: c.rank > Rank.OTHER)
    fullest = max(each.filled for each in pool)
    # The start can stand in for an end that is missing.
    started = any(each.meaning.starts and (each.moves or not steps) for each in pool)
    pool = prefer(lambda c: c.filled * 2 >= fullest or (started and c.meaning.ends))
    if ordered:
        # A log has an order column because its times are often equal.
        pool = prefer(lambda c: c.rank >= Rank.PLAIN and c.beside)
    pool = prefer(lambda c: c.rank > Rank.NUMBER and (c.moves or not steps))
    most = max(each.variation for each in pool)
    pool = prefer(lambda c: c.variation * 10 >= most)
    pool = prefer(lambda c: c.beside and (c.clocked or c.rank >= Rank.END))
    fullest = max(each.filled for each in pool)
    full = prefer(lambda c: c.filled >= 0.95 * fullest)
    for each in full:
        if each.rank is Rank.END and each.meaning.plain and each.clocked and each.moves:
            each.rank = Rank.OWN_END
    pool = prefer(lambda c: c in full or c.rank >= Rank.END)
    return sorted(pool, key=lambda each: _merit(each, steps))


def _merit(each: Candidate, steps: int) -> tuple[float, ...]:
    """Smaller is better."""
    # Most exports run forwards or backwards in the time of their events.
    disorder = min(each.steps.count(1), each.steps.count(-1)) / max(each.moves, 1)
    # A row that is an event has its time of creation. One that shows a case has that of its change.
    fitting = each.meaning.created and each.moves if steps else each.meaning.updated
    return -each.rank, not each.clocked, disorder, not fitting, not each.meaning.timely


def _finest(pool: list[Candidate]) -> Candidate:
    """The best, or one that agrees with it and tells more events apart."""
    best = pool[0]
    for each in pool[1:]:
        if each.filled < best.filled or each.contradicts(best):
            continue
        if (each.rank is best.rank and each.moves > best.moves) or (
            each.clocked and not best.clocked and each.is_on_the_days_of(best)
        ):
            best = each
    return best


def _is_equal_rival(best: Candidate, other: Candidate) -> bool:
    if not other.contradicts(best):
        return False
    if other.clocked and not best.clocked:
        return "stamp" not in best.names[0].lower()
    return other.rank is best.rank and other.clocked == best.clocked


def _casts_doubt(best: Candidate, other: Candidate, steps: int) -> bool:
    if not other.filled or (best.meaning.ends and other.meaning.starts):
        return False
    if best.moves and best.meaning.timely:
        passed_over = other.rank is Rank.OTHER or (best.beside > other.beside and not other.moves)
        if passed_over or other.confirms(best):
            return False
    if other.rank > best.rank:
        return other.clocked or not best.is_on_the_days_of(other)
    if not steps:
        return other.rank is best.rank and other.beside == best.beside
    if not best.moves:
        return bool(other.moves)
    settled = best.rank >= Rank.END and (other.rank <= Rank.NUMBER or best.beside > other.beside)
    return not settled and other.contradicts(best)


def _without_candidates(
    table: Table, columns: Columns, options: LogOptions, kinds: dict[str, Kind]
) -> TimeChoice:
    free = event_columns(table.header, columns)
    if usual := find(free, "time", None):
        return TimeChoice(usual)
    firsts = {name: v[0] for name in free if (v := filled_values(table.sample, name))}
    suspects: list[Names] = [(n,) for n in firsts if seems_timed(n, firsts[n], kinds.get(n))]
    if options.time_format is not None:
        if len(suspects) == 1:
            return TimeChoice(suspects[0])
        raise InputError("--time-format is given, but no time column is found. Give --time-column.")
    if not suspects:
        return TimeChoice()
    fault = (
        f"{spelled(suspects[0])} seems to hold times, but no dates in a known format; see "
        f"--time-format. {advise(suspects)}"
    )
    named = [name for (name,) in suspects if seems_timed(name, str(firsts[name])[:1], None)]
    if any(sum(map(str.isdigit, str(firsts[name]))) > 5 and name not in kinds for name in named):
        raise InputError(fault)
    return TimeChoice(warning=f"events are taken in file order. {fault}")
