"""Reading the start of the logs before a job is launched, to find their faults early."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

from ..alignment.net import PetriNet
from ..formats.files import EmptyFile
from ..formats.logs.advice import about_labels, about_reading
from ..formats.logs.options import LogOptions
from ..formats.models.reader import Model
from ..schemas.event import Event
from ..transforms.sources.log_files import LogFile

_PEEKED_FILES = 20
_PEEKED_ROWS = 5000


def options_for(model: Model, options: LogOptions) -> LogOptions:
    """The options with what the model tells about its logs: its labels show their code page."""
    labels = (label for label in model.net.labels if not label.isascii())
    return replace(options, activities=(*options.activities, *labels))


def early_warnings(net: PetriNet, files: Sequence[LogFile], options: LogOptions) -> list[str]:
    """Read the start of the logs, so that their faults are raised before a job is launched."""
    warnings: list[str] = []
    everywhere, empty = Counter[str](), 0
    timed: dict[bool, str] = {}
    for file in islice(files, _PEEKED_FILES):
        try:
            log = file.open(options)
            with closing(log.events()) as rows:
                head = [row for row in islice(rows, _PEEKED_ROWS) if isinstance(row, Event)]
        except EmptyFile as error:
            empty += 1
            if empty == len(files):
                raise
            warnings.append(str(error))
            continue
        activities = Counter(event.activity for event in head)
        everywhere += activities
        timed |= {event.timestamp is not None: file.name for event in head}
        warnings += about_reading(log, net.labels, activities)
    if len(timed) == 2:
        warnings.insert(
            0,
            f"{timed[False]} has events without a time, and {timed[True]} has times. In a case "
            "with both, the former come first; --time-column none takes all in file order.",
        )
    return about_labels(net.labels, everywhere) + warnings[:5] if everywhere else warnings


def columns_used(files: Sequence[LogFile], options: LogOptions) -> list[str]:
    """Which columns the logs are read by, as lines for the summary."""
    lines: dict[str, None] = {}
    for file in islice(files, _PEEKED_FILES):
        with suppress(EmptyFile):
            lines[file.open(options).table.columns.describe()] = None
    return list(lines)
