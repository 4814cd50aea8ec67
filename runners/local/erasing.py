"""Erasing cases from the checkpoint of a local stream that is stopped."""

import uuid
from collections.abc import Callable, Collection
from dataclasses import asdict
from typing import cast

import orjson
import zstandard

from ...cases.names import id_part
from ...schemas.journal import Journal, head_of
from ...schemas.records import Record, Table
from ...services import storage
from ...services.delta import rolling
from ...services.delta.table import LOG, Delta
from ...transforms.sinks.outbox import Outbox
from ...transforms.sinks.targets import unpacked
from . import checkpoint as checkpoints
from .store import Cell, Store


def erase_from_checkpoint(
    folder: str, case_ids: Collection[str], is_erased: Callable[[Record], bool]
) -> list[str]:
    """The cases, and the records and alerts that wait. Returns the id of each case that it held."""
    if not storage.match(storage.join(folder, checkpoints.NAME)):
        return []
    from ...transforms.align.news import held_without  # It takes seconds to import Beam.

    with checkpoints.opened(folder) as checkpoint:
        store = checkpoint.store
        if not checkpoint.started:
            return []
        held = [each for cell in store.cells("header") for each in _journal(store, cell, case_ids)]
        for cell in store.cells("lines_v1"):
            _waiting_records(store, cell, folder, is_erased)
        for cell in store.cells("held_v1"):
            store.write(cell, True, held_without(store.read(cell), case_ids))
        for cell in store.cells("outbox_v1"):
            outbox, messages = Outbox(**orjson.loads(*store.read(cell))), cell.beside("messages_v1")
            store.write(messages, True, outbox.erase(case_ids, store.read(messages)))
            store.write(cell, True, [orjson.dumps(asdict(outbox))])
        if position := store.get("feed"):
            store.commit(feed=_without_voters(position, case_ids))
        store.scrub()
        checkpoint.save(changed=True, urgent=True, final=True)
    return held


def _without_voters(position: bytes, case_ids: Collection[str]) -> bytes:
    """The clocks name the latest cases. Their votes stay, under names that say nothing."""
    stored = orjson.loads(position)
    for clock in filter(None, map(stored.get, ("clock", "present"))):
        votes = clock["votes"].items()
        clock["votes"] = {uuid.uuid4().hex if name in case_ids else name: t for name, t in votes}
    return orjson.dumps(stored)


def _journal(store: Store, cell: Cell, case_ids: Collection[str]) -> list[str]:
    """It is always written anew: entries of a case that has expired stay until a compaction."""
    journal = Journal.read(cell.key.decode(), store.read(cell), store.read(cell.beside("heads")))
    names = [name for name in journal.names() if id_part(name) in case_ids]
    for name in names:
        journal.remove(name)
        store.clear_tagged(cell, f"case:{name}".encode())
    chunks = journal.compacted()
    store.write(cell, True, chunks)
    store.write(cell.beside("heads"), True, map(head_of, chunks[-1:]))
    return list(map(id_part, names))


def _waiting_records(
    store: Store, cell: Cell, folder: str, is_erased: Callable[[Record], bool]
) -> None:
    chunks = store.read(cell)
    table = cast(Table, cell.step.rpartition(" ")[2])
    if storage.list_files(storage.join(folder, table, LOG)):
        # Once they are changed, a replay could not tell that it has committed them.
        chunks = rolling.uncommitted(Delta(folder, table), cell.key.decode(), chunks)
    lines = (line for chunk in unpacked(chunks) for line in chunk.splitlines(keepends=True))
    kept = b"".join(line for line in lines if not is_erased(orjson.loads(line)))
    store.write(cell, True, [zstandard.compress(kept, 1)] if kept else [])
    if not kept:
        store.write(cell.beside("size_v1"), True, [])
