"""The lines that a local stream prints as it runs: one per deviation or rejected row."""

from ..alignment.moves import Move
from ..results.deviations import Deviation
from ..schemas.records import Record, Table
from .text import printable


def alert(table: Table, record: Record) -> str | None:
    if table == "rejected":
        place = "" if record["offset"] is None else f":{record['offset']}"
        return f"rejected {printable(record['source'])}{place}: {printable(record['reason'], 1000)}"
    if table == "alignments" and record["deviates"]:
        event = f"event {record['position']} '{printable(record['activity'])}'"
        return _line(record, event, record["moves"])
    if table == "cases" and record["cost"] > record["prefix_cost"]:
        kinds = [move["kind"] for move in record["moves"]]
        end = max((i for i, kind in enumerate(kinds) if kind in ("sync", "log")), default=-1)
        closed = f"closed unfinished by {record['closed_by']}"
        return _line(record, closed, record["moves"][end + 1 :])
    return None


def _line(record: Record, what: str, moves: list[Record]) -> str:
    faults = [
        printable(str(Deviation.of(Move(**move))), 250)
        for move in moves
        if move["kind"] in ("log", "model")
    ]
    time = record["timestamp"]
    return "".join(
        [
            f"{time.isoformat(' ', 'seconds')[:19]}  " if time else "",
            f"{printable(record['case_id'])}  {what}: cost {record['cost']}",
            f", {', '.join(faults[-5:])}" if faults else "",
            f" and {len(faults) - 5} more" if len(faults) > 5 else "",
            f" (revision {record['revision']})" if record["revision"] else "",
        ]
    )
