"""A run's summary as text for a terminal."""

from ..results.deviations import Deviation
from ..results.summary import Summary
from .text import printable

_COMMONEST = 5


def summary_text(
    summary: Summary,
    destinations: list[str],
    *,
    open_ended: bool,
    any_order: bool = False,
) -> str:
    """`open_ended` says that cases may be left open, as by a stream.

    The figures of a continued job are in two parts, if some are counted in its folder.
    """
    in_folder = summary.in_folder
    closed, still_open, deviating = (
        summary.closed_cases,
        summary.open_cases,
        summary.deviating_cases,
    )
    cases = f"{closed:,}"
    if summary.cancelled_cases:
        cases += f" closed ({summary.cancelled_cases:,} cancelled), {still_open:,} still open"
    elif open_ended or still_open:
        cases += f" closed, {still_open:,} still open"
    if summary.continued and not in_folder:
        cases = f"{closed:,} closed"
    decided = closed - summary.undecided_cases
    among = " of the decided ones" if summary.undecided_cases else ""
    share = f" ({deviating / decided:.1%}{among})" if decided > 0 else ""
    lines = [
        ("Events", f"{summary.events:,}"),
        ("Cases", cases),
        ("Deviating cases", f"{deviating:,}{share}"),
    ]
    if summary.continued:
        lines.insert(0, ("In the folder:" if in_folder else "By this job:", ""))
    if still_open and in_folder:
        lines.append(("", "among the closed ones; `alignstream report` counts open ones too"))
    if summary.stopped_early and not open_ended:
        stop = "merely stops" if summary.stopped_early == 1 else "merely stop"
        advice = "if such cases are still running, use --keep-open"
        lines.append(("", f"of which {summary.stopped_early:,} {stop} early; {advice}"))
    if not any_order:  # Else they are of an earlier run.
        order = "with their events of equal time in another order; see --ties any"
        if fitting := summary.fit_if_reordered:
            lines.append(("", f"of which {fitting:,} would fit {order}"))
        if fitting := summary.fit_so_far_if_reordered:
            lines.append(("", f"{fitting:,} open or unfinished would fit so far {order}"))
    for place, (name, (count, wrong)) in enumerate(summary.processes.items()):
        text = f"{printable(name, 250)}: {count:,} closed, {wrong:,} deviating"
        lines.append(("" if place else "Processes", text))
    ranked = sorted(summary.deviations.items(), key=lambda item: (-item[1], item[0]))
    for place, (deviation, count) in enumerate(ranked[:_COMMONEST]):
        name = printable(str(Deviation(*deviation)), 250)
        text = f"{name} in {count:,} case{'s' if count > 1 else ''}"
        lines.append(("" if place else "Commonest deviations", text))
    lines += _about_rules(summary)
    large = ", or too many events share a time" if any_order else ""
    if summary.undecided_cases:
        reasons = ["they were migrated"] * bool(summary.migrated_cases)
        reasons += [f"the search ran out of budget{large}"] * bool(summary.inexact or not reasons)
        why = f"{', or '.join(reasons)}; they may follow the model"
        lines.append(("Undecided cases", f"{summary.undecided_cases:,} ({why})"))
    if summary.migrated_cases:
        why = "moved to another version of their process; only what came before can deviate"
        lines.append(("Migrated cases", f"{summary.migrated_cases:,} ({why})"))
    if summary.inexact:
        fix = "raise --max-states" + (", or order large ties with --order-column" * any_order)
        lines.append(("Inexact results", f"{summary.inexact:,} ({fix})"))
    lines.append(("Rejected rows", f"{summary.rejected:,}"))
    if row := summary.first_rejected:
        place = "" if row["offset"] is None else f":{row['offset']}"
        example = f"{row['source']}{place}: {row['reason']}"
        lines.append(("", f"such as {printable(example, 300)}"))
    if summary.continued and in_folder:
        lines.append(("By this job:", ""))
    lines += _about_rows(summary)
    lines.append(("Output", ", ".join(destinations)))
    return "\n".join(f"{name:<22}{value}".rstrip() for name, value in lines)


def _about_rules(summary: Summary) -> list[tuple[str, str]]:
    lines: list[tuple[str, str]] = []
    if (violating := summary.violating_cases) is not None:
        cases = summary.closed_cases + summary.open_cases
        share = f" ({violating / cases:.1%})" if cases else ""
        lines.append(("Violating cases", f"{violating:,}{share}"))
    by_rule: dict[str, list[str]] = {}
    for (rule, status), count in summary.violations.items():
        by_rule.setdefault(rule, []).append(f"{count:,} {status}")
    for place, (rule, counts) in enumerate(by_rule.items()):
        text = f"'{printable(rule, 250)}': {', '.join(counts)}"
        lines.append(("" if place else "Violations", text))
    return lines


def _about_rows(summary: Summary) -> list[tuple[str, str]]:
    lines: list[tuple[str, str]] = []
    if summary.ids_used_again:
        text = f"{summary.ids_used_again:,}, each as a new case (see --retention)"
        lines.append(("Case ids used again", text))
    if summary.repeats:
        lines.append(("Repeats left out", f"{summary.repeats:,} (see --event-id-column)"))
    for place, (reason, count) in enumerate(sorted(summary.filtered.items())):
        lines.append(("" if place else "Filtered rows", f"{count:,} ({printable(reason)})"))
    if summary.rows or summary.continued:
        lines.append(("Rows read", f"{summary.rows:,}"))
    for place, columns in enumerate(summary.columns):
        lines.append(("" if place else "Columns", printable(columns, 500)))
    return lines
