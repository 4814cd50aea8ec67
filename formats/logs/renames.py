"""The file that --rename names: a CSV of `log,model`."""

import csv
import io
import re
from collections.abc import Mapping, Sequence

from ...alignment.net import normalise_label
from ..csv_rows import body, find_header
from ..files import File
from ..markup import bounded
from ..text import Text
from .values import simplify, to_text

_HEADER = ["log", "model"]
# A spreadsheet would run such a cell as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+@-]")


def read_renames(file: File, encoding: str | None = None) -> dict[str, str]:
    """The model's name for each of the log's. A row with no model name changes nothing."""
    text = Text(file, None if _is_utf8(file) else encoding)
    for _ in bounded(file, text.chunks()):
        pass
    header = find_header(text, None, _is_header)
    if not _is_header(header.cells):
        raise file.fault("--rename needs a CSV file with the header log,model. Add that line.", 1)
    places = [list(map(simplify, header.cells)).index(name) for name in _HEADER]
    found: dict[str, str] = {}
    for line, cells, _ in body(text, header):
        if cells is None or "".join(cells[len(header.cells) :]).strip():
            raise file.fault("the row does not fit the header. Quote names that hold commas.", line)
        try:
            old, new = (_label(cells[place] if place < len(cells) else "") for place in places)
        except ValueError as error:
            raise file.fault(f"a name {error}.", line) from None
        if new and not old:
            raise file.fault(f"the log's name for {new!r} is missing. Add it.", line)
        if new and found.setdefault(old, new) != new:
            raise file.fault(f"{old!r} is already renamed to {found[old]!r}. Keep one row.", line)
    return found


def write_renames(renames: Mapping[str, str]) -> str:
    out = io.StringIO()
    rows = [
        [f"'{name}" if _FORMULA.match(name) else name for name in row] for row in renames.items()
    ]
    csv.writer(out, lineterminator="\n").writerows([_HEADER, *rows])
    return out.getvalue()


def _is_utf8(file: File) -> bool:
    return "\ufffd" not in file.head(1 << 20).decode(errors="replace")[:-1]


def _is_header(cells: Sequence[str]) -> bool:
    return set(_HEADER) <= set(map(simplify, cells))


def _label(cell: str) -> str:
    label = normalise_label(to_text(cell))
    return label.removeprefix("'") if _FORMULA.match(label) else label
