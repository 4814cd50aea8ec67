"""The schemas of the tables in Delta Lake."""

from collections.abc import Iterable

from ...alignment.moves import Move
from ...schemas.records import Table, avro_schema, plain_type


def delta_schema(table: Table) -> object:
    """As Delta's log has it. Every field may be null: Spark can enforce nothing else in a list."""

    def struct(fields: Iterable[tuple[str, object]]) -> object:
        rest: dict[str, object] = {"nullable": True, "metadata": {}}
        own = [{"name": name, "type": kind, **rest} for name, kind in fields]
        return {"type": "struct", "fields": own}

    move = struct((name, "string") for name in Move._fields)
    kinds = {
        "timestamp-micros": "timestamp",
        "array": {"type": "array", "elementType": move, "containsNull": True},
        "map": {
            "type": "map",
            "keyType": "string",
            "valueType": "string",
            "valueContainsNull": True,
        },
    }
    plain = ((f["name"], plain_type(f["type"])[0]) for f in avro_schema(table)["fields"])
    fields = ((name, kinds.get(kind, kind)) for name, kind in plain)
    return struct([*fields, ("written_at", "timestamp"), ("day", "date")])
