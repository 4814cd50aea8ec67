"""Signs that a log and a model do not use the same names for their activities."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches

from ..options import LogOptions
from ..values import simplify

_ROUTING = re.compile(r"(tau|\u03c4|skip|silent|invisible|init_loop|loop)([\W_\d].*)?|t\d+", re.I)
_RENAME = "If they mean the same, give --rename; `alignstream check --draft-rename` writes a draft."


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


def likely_meant(
    unknown: Sequence[str], labels: Collection[str], seen: Collection[str], limit: int = 10
) -> dict[str, str]:
    """Near matches among the labels that the log lacks, and other spellings of any label."""
    spellings = {simplify(label): label for label in sorted(labels)}
    same = {name: spellings[simplify(name)] for name in unknown if simplify(name) in spellings}
    near = near_matches(unknown, [label for label in labels if label not in seen], limit)
    return dict(list((near | same).items())[:limit])


def about_labels(options: LogOptions, seen: Mapping[str, int], whole: bool = True) -> list[str]:
    """Warnings from comparing the model's labels with the counts of a log, or of its start."""
    labels = set(options.activities)
    expected = labels | _accepted(options)
    unknown = [name for name, _ in Counter(seen).most_common() if name not in expected]
    unused = _unused(options, seen)
    share = sum(seen[name] for name in unknown) / max(sum(seen.values()), 1)
    if share > 0.5:
        message = (
            f"the model and the log share few labels: {share:.0%} of the events seen "
            f"have an activity that the model lacks, and each will count as a deviation. "
            f"The log has {quoted(unknown)}; the model has {quoted(unused or sorted(labels))}."
        )
        near = likely_meant(unknown, labels, seen)
        if any(label.rpartition("+")[0] in seen for label in unused):
            message += " Try --activity-column 'concept:name+lifecycle:transition'."
        elif not near:
            message += " Check that they belong together, and see --activity-column."
        warnings = [f"{message} Near matches: {_pairs(near)}. {_RENAME}" if near else message]
    else:
        warnings = about_unknown(options, dict.fromkeys([*unknown, *seen]), whole)
    routing = [label for label in unused if _ROUTING.fullmatch(label)]
    if routing and not any(map(_ROUTING.fullmatch, seen)):
        warnings.append(
            f"the model's {quoted(routing)} may be meant as silent, but the file does not mark "
            "that. If so, give --silent PATTERN."
        )
    return warnings


def about_unknown(options: LogOptions, seen: Collection[str], whole: bool = True) -> list[str]:
    """An activity that only the log has may be another name for one of the model's."""
    labels = set(options.activities)
    expected = labels | _accepted(options)
    unknown = [name for name in seen if name not in expected]
    near = likely_meant(unknown, labels, seen)
    alike = {a: b for a, b in near.items() if re.findall(r"\d+", a) == re.findall(r"\d+", b)}
    others = [name for name in unknown if name not in alike]
    unused = [label for label in _unused(options, seen) if label not in alike.values()]
    warnings: list[str] = []
    if alike:
        warnings.append(
            f"labels must match exactly, and these only nearly do: {_pairs(alike)}. {_RENAME}"
        )
    if others and unused:
        warnings.append(
            f"the model lacks the log's {quoted(others)}, and "
            f"{'the log lacks' if whole else 'the first rows lack'} the model's {quoted(unused)}. "
            f"{_RENAME} To leave activities out, give --ignore."
        )
    return warnings


def about_stranger(name: str, labels: Collection[str]) -> str:
    """For a stream, which may yet bring any of the model's activities."""
    near = near_matches([name], labels)
    hint = f" It nearly matches {near[name]!r}." if near else ""
    return (
        f"the model lacks the activity {name[:80]!r}, so it counts as a deviation.{hint} "
        "If it should not, give --rename or --ignore."
    )


def _unused(options: LogOptions, seen: Collection[str]) -> list[str]:
    optional = options.optional_activities
    return [label for label in options.activities if label not in seen and label not in optional]


def _pairs(near: Mapping[str, str]) -> str:
    return "; ".join(f"{a!r} in the log, {b!r} in the model" for a, b in near.items())


def _accepted(options: LogOptions) -> set[str]:
    entries = options.choice.entries if options.choice else ()
    return {activity for entry in entries for activity in entry.rules.unexpected}
