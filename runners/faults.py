"""Finds a fault that the user can fix in a worker's error.

Runners pass on only the error's text.
"""

import re
from typing import NamedTuple

_FAULT = re.compile(
    r"(?:\b(Input)Error: |\b(?:Delivery|Storage)Error: |Error: \[Errno \d+\] )"
    r"(.*?)(?: \[while running |\n\n|\Z)",
    re.S,
)


class Fault(NamedTuple):
    message: str
    in_the_input: bool
    """If False, the cause is a broker or the system, such as a full disk, and may be temporary."""


def find_fault(error: str) -> Fault | None:
    found = _FAULT.findall(error)
    return Fault(found[-1][1].strip(), bool(found[-1][0])) if found else None
