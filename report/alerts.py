"""The lines that a local stream prints as it runs, and the texts of a webhook's alerts."""

from collections.abc import Mapping

from ..alignment.costs import Costs
from ..alignment.moves import Move
from ..results.case import Key, key_of
from ..results.deviations import Deviation
from ..schemas.news import News
from ..schemas.records import REOPENED, Record, Table, proved_cost
from ..schemas.violations import Violation
from .text import cost_text, printable
from .violations import violation_text

_REMEMBERED = 100_000


class Alerts:
    """Tells only what is proved."""

    def __init__(self) -> None:
        self.costs: Mapping[str, Costs] = {}
        """By the model's fingerprint."""
        self._told: dict[Key, int] = {}
        """For open cases, the proved cost that was told last. A bound can rise and stay below the
        previous cost: the case then deviates, though none of its records says `deviates`."""

    def line(self, table: Table, record: Record) -> str | None:
        if table == "alignments":
            return self._event(record)
        if table == "cases":
            self._told.pop(key_of(record), None)
            return _closing(record, self._costs_of(record))
        if table == "violations":
            return f"{_named(record)}  {printable(violation_text(Violation.of(record)), 1000)}"
        place = "" if record["offset"] is None else f":{record['offset']}"
        return f"rejected {printable(record['source'])}{place}: {printable(record['reason'], 1000)}"

    def _costs_of(self, record: Record) -> Costs:
        return self.costs.get(record["model"]) or Costs()

    def _event(self, record: Record) -> str | None:
        if record["exact"] and not record["deviates"]:
            return None
        if not (self._has_risen(record) or record["deviates"]):
            return None
        event = f"event {record['position']} '{printable(record['activity'])}'"
        if record["deviates"]:
            return _line(record, event, _paid(record["moves"], self._costs_of(record)))
        return _line(record, f"has deviated by {event}", [])

    def _has_risen(self, record: Record) -> bool:
        """Whether its proved cost is above what was told. It then counts as told."""
        key, bound = key_of(record), proved_cost(record["cost"], record["cost_at_least"])
        if bound <= self._told.get(key, 0):
            return False
        if len(self._told) >= _REMEMBERED:
            self._told.clear()  # At worst, a case is told once more.
        self._told[key] = bound
        return True


def news_text(costs: Mapping[str, Costs], news: News) -> str:
    record, process = news.record, news.record["process"]
    case = f"Case {printable(record['case_id'])}" + (f" of {printable(process)}" if process else "")
    if news.table == "violations":
        return f"{case}: {printable(violation_text(Violation.of(record)), 1000)}"
    if not (news.turn or 0) % 2:
        return f"{case} no longer deviates: a further event has withdrawn that."
    if news.table == "alignments":
        where = f"at event {record['position']}, '{printable(record['activity'])}'"
    else:
        where = f"as it closes by {record['closed_by'].replace('_', ' ')}"
    moves = _paid(record["moves"], costs.get(record["model"], Costs()))
    return f"{case} deviates {where}: {_cost_and_faults(record, moves)}."


def _closing(record: Record, costs: Costs) -> str | None:
    proved = proved_cost(record["cost"], record["cost_at_least"])
    if record["closed_by"] == REOPENED:
        return None
    if proved > record["prefix_cost"]:
        kinds = [move["kind"] for move in record["moves"]]
        end = max((i for i, kind in enumerate(kinds) if kind in ("sync", "log")), default=-1)
        closed = f"closed unfinished by {record['closed_by']}"
        return _line(record, closed, _paid(record["moves"][end + 1 :], costs))
    if proved and not record["exact"]:
        return _line(record, f"closed by {record['closed_by']}", [])
    return None


def _line(record: Record, what: str, moves: list[Record]) -> str:
    time = record["timestamp"]
    return "".join(
        [
            f"{time.isoformat(' ', 'seconds')[:19]}  " if time else "",
            f"{_named(record)}  {what}: {_cost_and_faults(record, moves)}",
            f" (revision {record['revision']})" if record["revision"] else "",
        ]
    )


def _paid(moves: list[Record], costs: Costs) -> list[Record]:
    """A move that is free, as an accepted one is, is no deviation."""
    prices = {"log": costs.of_log_move, "model": costs.of_model_move}
    return [m for m in moves if m["kind"] in prices and prices[m["kind"]](m["activity"])]


def _named(record: Record) -> str:
    return "  ".join(printable(name) for name in (record["process"], record["case_id"]) if name)


def _cost_and_faults(record: Record, moves: list[Record]) -> str:
    cost, proved = record["cost"], proved_cost(record["cost"], record["cost_at_least"])
    # An alignment that may be too costly may also blame the wrong moves.
    faults = [printable(str(Deviation.of(Move(**move))), 250) for move in moves if proved == cost]
    more = f" and {len(faults) - 5} more" if len(faults) > 5 else ""
    return ", ".join([f"cost {cost_text(cost, proved)}", *faults[-5:]]) + more
