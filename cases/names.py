"""The names under which a stream stores its cases: the id, after the process if there is one."""

from collections.abc import Callable

from ..schemas.state import Header
from ..schemas.trace import StoredEvent
from .choice import origin_of
from .models import JobModels
from .stored import StoredCase

_BETWEEN = "\0"
"""No log's case id holds it."""

Find = Callable[[str], StoredCase | None]


def by_process(
    models: JobModels, case_id: str, events: list[StoredEvent], find: Find
) -> list[tuple[str, str | None, list[StoredEvent]]]:
    """The events of one id, for each of its cases: with the case's name and its process."""
    if models.choice.name is None:
        return [(case_id, None, events)]
    groups: dict[str | None, list[StoredEvent]] = {}
    for event in events:
        groups.setdefault(models.choice.route(event.origin or "").process, []).append(event)
    return [
        (_stored_as(models, process, case_id, own[0].origin or "", find), process, own)
        for process, own in groups.items()
    ]


def case_id_in(name: str, header: Header) -> str:
    return name if header.process is None else id_part(name)


def id_part(name: str) -> str:
    return name.rpartition(_BETWEEN)[2]


def _name(process: str | None, case_id: str) -> str:
    return case_id if process is None else f"{process}{_BETWEEN}{case_id}"


def _stored_as(
    models: JobModels, process: str | None, case_id: str, origin: str, find: Find
) -> str:
    """A case that began while the job had one model, or fewer entries, keeps the name it had."""
    name = _name(process, case_id)
    if find(name):
        return name
    for former in (_name(each, case_id) for each in models.choice.route(origin).former_names):
        case = find(former)
        if case and models.entry_with(case.header.model, origin) is not None:
            events = case.rows.events if case.rows else case.trace.events
            if all(_is_within(event.origin, origin) for event in events[:1]):
                return former
    return name


def _is_within(earlier: str | None, origin: str) -> bool:
    """Whether two rows are alike, but for columns that were not asked for at first."""
    if earlier is None:
        return True
    old, new = origin_of(earlier), origin_of(origin)
    return old.process == new.process and old.values.items() <= new.values.items()
