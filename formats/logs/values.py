"""A cell as the text of an id or a label."""

import json
import math
import re
import unicodedata
from datetime import date, time
from decimal import Decimal
from functools import lru_cache
from uuid import UUID

from ...alignment.net import normalise_text
from ...schemas.event import NULLS
from ..limits import MAX_ATTRIBUTE, MAX_FIELD
from ..text import UNDECODED

_DAMAGED = re.compile(f"[\0\ud800-\udfff{UNDECODED}]")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?[eE]\+(\d\d)")


@lru_cache(maxsize=4096)
def simplify(name: str) -> str:
    """A name as it is compared: only its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and value != value)


def is_null(value: object) -> bool:
    """Whether a cell is blank, or holds what databases write for no value. Not for case ids."""
    return value.strip().lower() in NULLS if isinstance(value, str) else is_blank(value)


def is_rounded(text: str) -> bool:
    """Whether an id is a number such as 2.2518E+15, which has fewer digits than places."""
    found = _SCIENTIFIC.fullmatch(text)
    return bool(found and len(found[1] or "") < int(found[2]))


def to_number(value: object) -> float:
    """A finite number that state can store: a whole one stays exact within 64 bits."""
    text = str(value).strip().replace(",", ".").removesuffix(".0")
    if re.fullmatch(r"[+-]?\d{1,19}", text) and abs(int(text)) < 2**63:
        return int(text)
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def to_attribute(value: object, cut: bool = True) -> str:
    """Any value as text, "" for a blank."""
    if not isinstance(value, str):
        try:
            value = value.isoformat() if isinstance(value, date) else _written(value)
        except ValueError:
            value = json.dumps(value, default=str, ensure_ascii=False, skipkeys=True)
    if not (value.isascii() and value.isprintable()):
        value = normalise_text(_DAMAGED.sub("\ufffd", value.rstrip("\0 ")))
    value = value.strip()
    return f"{value[: MAX_ATTRIBUTE - 1]}…" if cut and len(value) > MAX_ATTRIBUTE else value


def to_text(value: object) -> str:
    """Normalised text, "" for a blank. Raises ValueError, whose message follows "the case id"."""
    if type(value) is int and value < 1 << 256:
        return str(value)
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
