"""Costs per activity, from a CSV file."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal

from ...alignment.costs import MAX_COST
from ..csv_rows import body, find_header
from ..files import File
from ..kinds import kind_of
from ..logs.columns import listing
from ..logs.values import simplify, to_text
from ..markup import bounded
from ..text import Text

_ROLES = {
    **dict.fromkeys(("activity", "activityname", "conceptname", "label"), "activity"),
    **dict.fromkeys(("log", "logcost", "logmove", "logmovecost", "moveonlog"), "log"),
    **dict.fromkeys(("model", "modelcost", "modelmove", "modelmovecost", "moveonmodel"), "model"),
}


def read_costs(file: File, labels: Collection[str]) -> tuple[dict[str, int], dict[str, int]]:
    """Costs of log moves and of model moves. An empty cell leaves the general cost."""
    if (kind := kind_of(file)) != "CSV":
        raise file.fault(f"this is {kind}. Save the costs as CSV: activity,log_cost,model_cost.")
    text = Text(file, expected=sorted(labels))
    for _ in bounded(file, text.chunks()):
        pass
    header = find_header(text, None, _is_header)
    roles = [_ROLES.get(simplify(name)) for name in header.cells]
    if not _is_header(header.cells) or any(roles.count(role) > 1 for role in roles if role):
        raise file.fault(
            f"the header must be activity,log_cost,model_cost. {listing(header.cells)}", header.line
        )
    for name, role in zip(header.cells, roles, strict=True):
        if role is None and re.search("cost|log|model", name, re.IGNORECASE):
            raise file.fault(f"column {name!r} is neither log_cost nor model_cost. Rename it.")
    costs: dict[str | None, dict[str, int]] = {"log": {}, "model": {}}
    for line, cells, _ in body(text, header):
        try:
            if cells is None or "".join(cells[len(roles) :]).strip():
                raise ValueError("the row does not fit the header. Quote names that hold commas.")
            row = dict(zip(roles, cells, strict=False))
            activity = _activity(row.get("activity", ""))
            for kind, known in costs.items():
                if cell := row.get(kind, "").strip():
                    cost = _cost(cell)
                    if known.setdefault(activity, cost) != cost:
                        raise ValueError(f"{activity!r} already has another {kind} cost. Keep one.")
        except ValueError as error:
            raise file.fault(str(error), line) from None
    return costs["log"], costs["model"]


def _is_header(cells: Sequence[str]) -> bool:
    roles = {_ROLES.get(simplify(name)) for name in cells} - {None}
    return "activity" in roles and len(roles) > 1


def _activity(cell: str) -> str:
    try:
        activity = to_text(cell)
    except ValueError as error:
        raise ValueError(f"the activity {error}.") from None
    if not activity:
        raise ValueError("the activity is missing. Add it, or remove the row.")
    return activity


def _cost(cell: str) -> int:
    # 2.0 and 2,00 are how spreadsheets show 2. 2.000 could be two thousand.
    whole = re.fullmatch(r"\+?\d{1,9}([.,]00?)?|\d([.,]\d{1,9})?[eE]\+?0?\d", cell)
    number = Decimal(cell.replace(",", ".")) if whole else None
    if number is None or number > MAX_COST or number % 1:
        raise ValueError(
            f"the cost is {cell[:40]!r}. Use a whole number from 0 to {MAX_COST}, in plain digits."
        )
    return int(number)
