"""Which of a table's columns is the time of its events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..columns import Columns, Names, find, only, parent, spelled
from ..options import LogOptions
from ..table import Table
from ..values import simplify
from .calendar import calendar_columns
from .time_candidates import Candidate, candidates_in, event_columns, kinds_in, measure
from .time_kinds import Kind, are_named_as_a_pair, seems_timed
from .time_names import Rank


class TimeChoice(NamedTuple):
    names: Names = ()
    start: Names = ()
    doubt: str = ""
    """Why the choice may be wrong, and how to make another."""
    unclear: bool = False
    """Whether the doubt is so great that a file is refused."""


def choose_time(table: Table, columns: Columns, options: LogOptions) -> TimeChoice:
    for name in table.header:
        if simplify(name) == "timetimestamp" and table.filled(name):
            return TimeChoice((name,))
    kinds = kinds_in(table, columns, options)
    found = candidates_in(table, columns, kinds)
    if not any(each.clocked and each.rank > Rank.NUMBER for each in found):
        parts = calendar_columns(event_columns(table.header, columns), table.filled, kinds)
        if parts and all(each.names[0] in parts or each.rank <= Rank.NUMBER for each in found):
            return TimeChoice(parts)
    if not found:
        return _without_candidates(table, columns, options, kinds)
    ranking = _Ranking(table, columns, found, measure(table, columns, found, options))
    only([name for name in table.header if name == ranking.best.names[0]], "time")
    return ranking.without_time() or ranking.unclear() or ranking.choice()


class _Ranking:
    """Measured candidates. `steps` is how often the sample has two events of one case in a row."""

    def __init__(self, table: Table, columns: Columns, found: list[Candidate], steps: int) -> None:
        self._table, self._steps, self._ordered = table, steps, bool(columns.order)
        self._pool = pool = _shortlist(found, steps, self._ordered)
        self.best = best = _finest(pool)
        others = (each for each in found if each is not best)
        self._others = sorted(others, key=lambda each: (each not in pool, _merit(each, steps)))
        self._advice = _advise(table, [each.names for each in (best, *self._others)])

    def without_time(self) -> TimeChoice | None:
        """Where even the best says less about the order than the rows or the broker do."""
        best, steps = self.best, self._steps
        if self._table.live:
            # An event may happen at midnight, but a bare date is more often about something else.
            written = (str(value) for value in self._table.filled(best.names[0]))
            clocked = best.clocked or any(":" in text or "Date" in text for text in written)
            weak = best.rank <= Rank.NUMBER or not (clocked or best.rank >= Rank.END)
        else:
            weak = best.rank <= Rank.NUMBER and not best.moves
            weak = weak and bool(steps or best.rank is Rank.NUMBER)
        if not weak:
            return None
        harmless = steps and best.rank is Rank.NUMBER and not best.moves
        return TimeChoice(doubt="" if harmless else f"{_untimed(self._table)}. {self._advice}")

    def unclear(self) -> TimeChoice | None:
        """Where several columns would order the events differently, and none is best."""
        best, advice = self.best, self._advice
        for day in () if best.readable else self._others:
            paired = not day.clocked and are_named_as_a_pair(day.names[0], best.names[0])
            if paired and day.contradicts(best):
                fault = (
                    f"{spelled(best.names)} is in no known format. If it counts from midnight, "
                    f"give --time-column {spelled(day.names)} --order-column {spelled(best.names)}."
                )
                return TimeChoice(best.names, doubt=f"{fault} {advice}", unclear=True)
        if best.rank is not Rank.OTHER and not any(_is_equal_rival(best, c) for c in self._pool):
            return None
        if best.rank is Rank.END and not best.clocked:
            # A bare date for an end is more often a term of the case than the time of an event.
            ranked = sorted(
                [best, *self._others], key=lambda c: not (c in self._pool and c.clocked)
            )
            best, advice = ranked[0], _advise(self._table, [each.names for each in ranked])
        fault = "it is not clear which column holds the time of the events."
        return TimeChoice(best.names, doubt=f"{fault} {advice}", unclear=True)

    def choice(self) -> TimeChoice:
        best = self.best
        starts = [each for each in self._pool if each.meaning.starts and best.meaning.ends]
        start = starts[0].names if starts and len(starts[0].names) == len(best.names) else ()
        settled = self._ordered and best.rank is Rank.EVENT and best.beside
        doubtful = (
            best.rank is Rank.NUMBER
            or not (best.meaning.suggests_time or (best.clocked and best.moves))
            or (not settled and any(_casts_doubt(best, c, self._steps) for c in self._others))
        )
        doubt = f"the time is taken from {spelled(best.names)}. {self._advice}"
        return TimeChoice(best.names, start, doubt if doubtful else "")


def _untimed(table: Table) -> str:
    return "the time is taken from the broker" if table.live else "events are taken in file order"


def _advise(table: Table, ranked: Sequence[Names]) -> str:
    options = [f"--time-column {spelled(names)}" for names in dict.fromkeys(ranked)][:20]
    untimed = "to use the broker's time" if table.live else "to take events in file order"
    return (
        f"To choose, give one of these, best first: {', '.join(options)}, "
        f"or --time-column none {untimed}."
    )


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
    return -each.rank, not each.clocked, disorder, not fitting, not each.meaning.suggests_time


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
    if best.moves and best.meaning.suggests_time:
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
    # A message whose time is an unknown object is rejected, and not given the broker's time.
    outer = {parent(name) for name in free if table.live}
    if usual := find(free, "time", None) or find(sorted(outer), "time", None):
        return TimeChoice(usual)
    firsts = {name: values[0] for name in free if (values := table.filled(name))}
    suspects: list[Names] = [(n,) for n in firsts if seems_timed(n, firsts[n], kinds.get(n))]
    if options.time_format is not None:
        if len(suspects) == 1:
            return TimeChoice(suspects[0])
        fault = "--time-format is given, but no time column is found. Give --time-column."
        return TimeChoice(doubt=fault, unclear=True)
    if not suspects:
        return TimeChoice()
    fault = (
        f"{spelled(suspects[0])} seems to hold times, but no dates in a known format; see "
        f"--time-format. {_advise(table, suspects)}"
    )
    named = [name for (name,) in suspects if seems_timed(name, str(firsts[name])[:1], None)]
    if any(sum(map(str.isdigit, str(firsts[name]))) > 5 and name not in kinds for name in named):
        return TimeChoice(doubt=fault, unclear=True)
    return TimeChoice(doubt=f"{_untimed(table)}. {fault}")
