"""Which format a file is in, by its content."""

import re
from collections.abc import Sequence
from contextlib import closing

from .files import EmptyFile, File
from .markup import root_name
from .text import Text, mark_undecoded, opening

MODELS = {"pnml": "PNML", "definitions": "BPMN", "ptml": "PTML"}
_MAGIC = {b"PAR1": "Parquet", b"Obj\x01": "Avro", b"PK\x03\x04": "xlsx"}
_SQLITE = b"SQLite format 3\0"


def kind_of(file: File, encoding: str | None = None, expected: Sequence[str] = ()) -> str:
    """PNML, BPMN, PTML, XES, Parquet, Avro, xlsx, SQLite, JSON, JSON Lines or else CSV."""
    head = file.head(1 << 16)
    if head[:4] in _MAGIC:
        return _MAGIC[head[:4]]
    if head.startswith(_SQLITE):
        return "SQLite"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise file.fault("this is an old or encrypted Excel file. Save it as plain .xlsx or CSV.")
    start = opening(head)
    if not start:
        if len(head) < 1 << 16:
            raise EmptyFile.named(file.name, "the file is empty")
        return "CSV"
    if start.count("\0") * 20 > len(start):
        raise file.fault("this is a binary file in no format that is read. Save it as CSV or XES.")
    if re.match(r"<[?!]|<[\w:.-]+(\s+[\w:.-]+\s*=|\s*/?>\s*(<|$)|\s*$)", start):
        with closing(Text(file, encoding, expected, lenient=True).chunks()) as chunks:
            root = root_name(file, map(mark_undecoded, chunks))
        if root == "log":
            return "XES"
        if root in MODELS:
            return MODELS[root]
        raise file.fault(
            f"this is XML with the root <{root}>. Save a model as PNML, BPMN or PTML, "
            "and a log as XES or CSV."
        )
    if re.match(r"\[\s*(\"?\{|\])|\{\s*[\r\n]\s*\"", start):
        return "JSON"
    named = re.search(r"\.(jsonl?|ndjson)(\.\w+)?$", file.name, re.I)
    if re.match(r'\{\s*["}]|"\{\s*\\"', start) or (named and re.search(r'^\{\s*"', start, re.M)):
        return "JSON Lines"
    return "CSV"
