"""A cell as the text of an id or a label."""

import re
from datetime import date, time
from decimal import Decimal
from uuid import UUID

from ...alignment.net import normalise_text
from ..limits import MAX_FIELD

_DAMAGED = re.compile("[\0\ud800-\udfff]")


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and value != value)


def to_text(value: object) -> str:
    """Normalised text, "" for a blank. Raises ValueError, whose message follows "the case id"."""
    if not isinstance(value, str):
        value = _written(value)
    if len(value) > MAX_FIELD:
        raise ValueError(f"has {len(value):,} characters, and the limit is {MAX_FIELD:,}")
    if value.isascii() and value.isprintable():
        return value.strip()
    value = value.rstrip("\0 ")  # Fixed-width exports pad with zeros.
    if _DAMAGED.search(value):
        raise ValueError("has bytes that are not text in the file's encoding")
    return normalise_text(value.replace("\r\n", "\n").replace("\ufeff", ""))


def _written(value: object) -> str:
    if is_blank(value):
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if abs(value) >= 2**53:
            raise ValueError("is a floating-point number that has lost digits; store it as text")
        # pandas and Excel turn a column of whole numbers into floats.
        return repr(value).removesuffix(".0")
    if isinstance(value, Decimal):
        return str(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, int | UUID | date | time):
        return str(value)
    raise ValueError(f"is a {type(value).__name__}, not text or a number")
