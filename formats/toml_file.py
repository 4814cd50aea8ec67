"""The TOML files that users write: lists of models, and rules."""

import difflib
import tomllib
from collections.abc import Iterable, Sequence

from .files import File
from .limits import MAX_MODEL
from .text import Text


def read_toml(file: File) -> dict[str, object]:
    if len(file.head(MAX_MODEL + 1)) > MAX_MODEL:
        raise file.fault(f"it is larger than the limit of {MAX_MODEL:,} bytes. Split it.")
    try:
        return tomllib.loads("".join(Text(file, None, ()).chunks()).removeprefix("\ufeff"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise file.fault(
            f"it is not valid TOML: {error}. Put text in quotes, and write paths with /."
        ) from None


def unknown_key(given: Iterable[str], known: Sequence[str]) -> str | None:
    """The words for the first key that is not known, if there is one."""
    for key in (key for key in given if key not in known):
        near = difflib.get_close_matches(key, known, 1)
        advice = f"Did you mean {near[0]!r}?" if near else f"The keys are {', '.join(known)}."
        return f"has the unknown key {key!r}. {advice}"
    return None
