"""A batch that is added to a folder withdraws the violations that it has disproved."""

from collections.abc import Collection
from datetime import UTC, datetime

from ..formats.records.files import part_name, write_records
from ..results.case import Key, key_of
from ..results.folder import ResultsFolder
from ..results.reader import keyed_verdict
from ..results.revisions import latest
from ..schemas.event import to_micros
from ..schemas.records import Record
from ..schemas.trace import NO_TIME
from ..schemas.violations import WITHDRAWN
from ..services import storage


def withdraw(folder: str, staged: str, format: str, rules: Collection[str]) -> list[str]:
    """Of the cases that the `staged` files hold. Returns the names of the files that it adds there.

    Among equal revisions the later record holds. So these keep the folder's revisions, and a
    finding of the batch is written again where a stream has left a higher one than its own.
    """
    old, new = (ResultsFolder(path, may_be_empty=True) for path in (folder, staged))
    if not (known := latest(old.read("violations", keyed_verdict))):
        return []
    found = dict(new.read("violations", keyed_verdict))
    cases, judged, present = {key for key, _, _ in known}, set[Key](), NO_TIME
    now = datetime.now(UTC)
    for key, time in new.read("alignments", lambda record: (key_of(record), record["timestamp"])):
        if key in cases:
            judged.add(key)
        if time and time <= now:
            present = max(present, to_micros(time))
    records: list[Record] = []
    for (key, rule, due), (violation, revision) in known.items():
        if again := found.get((key, rule, due)):
            current = again.violation if revision else None
        else:
            # A batch that ends before a due time may only have seen less.
            is_judged = key in judged and rule in rules and (due == NO_TIME or due < present)
            stands = violation.status != WITHDRAWN
            current = violation._replace(status=WITHDRAWN) if is_judged and stands else None
        if current:
            case_id, opened_at, process = key
            opened = to_micros(opened_at) if opened_at else None
            records.append(current.record(case_id, opened, process, revision))
    if not records:
        return []
    name = f"violations/{part_name(format)}"
    with storage.create_whole(storage.join(staged, name)) as stream:
        write_records(stream, "violations", format, records)
    return [name]
