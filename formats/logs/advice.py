"""Signs that a log and a model are not being read as their owner means them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

from .columns import simplify
from .rows import Log, stage_of
from .values import is_blank

_ROUTING = re.compile(r"(tau|\u03c4|skip|silent|invisible|init_loop|loop)([\W_\d].*)?|t\d+", re.I)


def near_matches(unknown: Iterable[str], known: Collection[str], limit: int = 10) -> dict[str, str]:
    """For the first few unknown labels that resemble a known one, that one."""
    simple = {simplify(label)[:100]: label for label in sorted(known)[:2000]}
    found: dict[str, str] = {}
    for label in list(unknown)[: 5 * limit]:
        for close in get_close_matches(simplify(label)[:100], simple, n=1, cutoff=0.8):
            found[label] = simple[close]
    return dict(list(found.items())[:limit])


def quoted(labels: Iterable[str], limit: int = 5) -> str:
    names = list(labels)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(repr(name[:80]) for name in names[:limit]) + more


def about_labels(labels: frozenset[str], activities: Mapping[str, int]) -> list[str]:
    """Warnings from comparing the model's labels with the log's counts of activities."""
    warnings: list[str] = []
    unknown = [name for name, _ in Counter(activities).most_common() if name not in labels]
    unused = sorted(labels - activities.keys())
    strangers, total = sum(activities[name] for name in unknown), sum(activities.values())
    near = near_matches(unknown, unused)
    pairs = "; ".join(f"{a!r} in the log, {b!r} in the model" for a, b in near.items())
    if strangers * 2 > total:
        message = (
            f"the model and the log share few labels: {strangers / total:.0%} of the events seen "
            f"have an activity that the model lacks, and each will count as a deviation. "
            f"The log has {quoted(unknown)}; the model has {quoted(unused or sorted(labels))}."
        )
        if any(label.rpartition("+")[0] in activities for label in unused):
            message += " Try --activity-column 'concept:name+lifecycle:transition'."
        elif not near:
            message += " Check that they belong together, and see --activity-column."
        warnings.append(f"{message} Near matches: {pairs}." if near else message)
    elif alike := {a: b for a, b in near.items() if re.findall(r"\d+", a) == re.findall(r"\d+", b)}:
        pairs = "; ".join(f"{a!r} in the log, {b!r} in the model" for a, b in alike.items())
        warnings.append(f"labels must match exactly, and these only nearly do: {pairs}.")
    routing = [label for label in unused if _ROUTING.fullmatch(label)]
    if routing and not any(_ROUTING.fullmatch(name) for name in activities):
        warnings.append(
            f"the model's {quoted(routing)} may be meant as silent, but the file does not mark "
            "that. If so, give --silent PATTERN."
        )
    return warnings


def about_reading(log: Log, labels: frozenset[str], activities: Collection[str]) -> list[str]:
    """Warnings about a log whose first events have been read."""
    warnings: list[str] = []
    options, text, times = log.options, log.table.text, log.maker.times
    stages = Counter(stage_of(row[3]) for row in log.sample)
    in_label = set(log.table.columns.lifecycle) & set(log.table.columns.activity)
    if not options.lifecycle and not in_label and stages["start"] * 10 > stages["complete"] > 0:
        warnings.append(
            "it has both start and complete events, and each counts as an event. If the model has "
            "one transition per activity, give --lifecycle complete."
        )
    if options.lifecycle and all(is_blank(row[3]) for row in log.sample):
        warnings.append(
            "--lifecycle is given, but its events show no stage, so all count as complete. "
            "If a column holds the stage, give --lifecycle-column."
        )
    if times and "sorting" in map(simplify, log.table.header):
        warnings.append(
            "events with equal times are taken in file order, not by the sorting column. "
            "Export the rows in that column's order."
        )
    if times and times.zoned and times.zoneless and options.timezone is None:
        warnings.append(
            "some times have a zone and some have none. Those are read as UTC; if that is wrong, "
            "give --timezone."
        )
    if text and text.guessed:
        odd = sorted(name for name in activities if not name.isascii() and name not in labels)
        if odd:
            warnings.append(
                f"it is not Unicode and is read as Windows-1252, which gives {quoted(odd)}. "
                "If that is garbled, give --encoding."
            )
    return [f"{log.name}: {warning}" for warning in warnings]
