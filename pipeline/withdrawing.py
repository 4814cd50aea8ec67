"""A batch that is added to a folder withdraws the violations that it has disproved."""

from collections.abc import Collection

from ..formats.records.files import part_name, write_records
from ..results.case import key_of
from ..results.folder import ResultsFolder
from ..results.reader import keyed_verdict
from ..results.revisions import latest
from ..schemas.event import to_micros
from ..schemas.records import Record
from ..schemas.violations import WITHDRAWN
from ..services import storage


def withdraw(folder: str, staged: str, format: str, rules: Collection[str]) -> list[str]:
    """Of the cases that the `staged` files hold. Returns the names of the files that it adds there.

    A withdrawal keeps its revision: among equals the later record holds, as a later batch's must.
    """
    old, new = (ResultsFolder(path, may_be_empty=True) for path in (folder, staged))
    known = latest(old.read("violations", keyed_verdict))
    for key, _ in new.read("violations", keyed_verdict) if known else ():
        known.pop(key, None)
    if not known:
        return []
    judged = {key for key, _, _ in known}.intersection(new.read("alignments", key_of))
    records: list[Record] = []
    for (key, rule, _), (violation, revision) in known.items():
        if key in judged and rule in rules and violation.status != WITHDRAWN:
            case_id, opened_at, process = key
            opened = to_micros(opened_at) if opened_at else None
            withdrawn = violation._replace(status=WITHDRAWN)
            records.append(withdrawn.record(case_id, opened, process, revision))
    if not records:
        return []
    name = f"violations/{part_name(format)}"
    with storage.create_whole(storage.join(staged, name)) as stream:
        write_records(stream, "violations", format, records)
    return [name]
