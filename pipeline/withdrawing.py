"""A batch that is added to a folder withdraws the violations that it has disproved."""

from collections import defaultdict
from datetime import UTC, datetime

from ..cases.choice import Choice
from ..formats.records.files import part_name, write_records
from ..results.case import Key, Verdict, key_of
from ..results.folder import ResultsFolder
from ..results.reader import Results
from ..schemas.event import to_micros
from ..schemas.records import Record
from ..schemas.trace import NO_TIME
from ..schemas.violations import WITHDRAWN
from ..services import storage


def withdraw(folder: str, staged: str, format: str, choice: Choice) -> list[str]:
    """Of the cases that the `staged` files hold. Returns the names of the files that it adds there.

    Among equal revisions the later record holds. So these keep the folder's revisions, and a
    finding of the batch is written again where a stream has left a higher one than its own.
    """
    known, found = (_verdicts(path) for path in (folder, staged))
    if not known:
        return []
    cases = {key for key, _, _ in known}
    steps, present = _steps(ResultsFolder(staged, may_be_empty=True), cases)
    expected, starts = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for deadline in (each for entry in choice.entries for each in entry.rules.deadlines):
        expected[deadline.name] |= deadline.expect
        starts[deadline.name] |= deadline.after
    records: list[Record] = []
    for (key, rule, due), (violation, revision) in known.items():
        if again := found.get((key, rule, due)):
            current = again.violation if revision else None
        else:
            # A batch that ends before a due time may only have seen less, unless it has the event.
            start, own = violation.first_time, steps.get(key, ())
            is_met = any(
                start <= t <= due and a in expected[rule] and (start < t or a not in starts[rule])
                for t, a in own
            )
            is_judged = (
                own and rule in choice.rule_names and (is_met or due < present or due == NO_TIME)
            )
            stands = violation.status != WITHDRAWN
            current = violation._replace(status=WITHDRAWN) if is_judged and stands else None
        if current:
            records.append(Verdict(current, revision).record(key))
    if not records:
        return []
    name = f"violations/{part_name(format)}"
    with storage.create_whole(storage.join(staged, name)) as stream:
        write_records(stream, "violations", format, records)
    return [name]


def _verdicts(folder: str) -> dict[tuple[Key, str, int], Verdict]:
    """By case, rule and due time."""
    if not ResultsFolder(folder, may_be_empty=True).has("violations"):
        return {}
    verdicts = Results(folder, tables=["violations"]).verdicts()
    return {(key, *verdict.violation[:2]): verdict for key, verdict in verdicts}


def _steps(folder: ResultsFolder, cases: set[Key]) -> tuple[dict[Key, list[tuple[int, str]]], int]:
    """The time and activity of each event of these cases, and the time of the folder's last."""
    steps = defaultdict[Key, list[tuple[int, str]]](list)
    present, now = NO_TIME, to_micros(datetime.now(UTC))
    for record in folder.read("alignments"):
        time = to_micros(record["timestamp"]) if record["timestamp"] else NO_TIME
        if (key := key_of(record)) in cases:
            steps[key].append((time, record["activity"]))
        if present < time <= now:
            present = time
    return steps, present
