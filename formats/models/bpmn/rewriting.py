"""Loop markers and collapsed subprocesses, rewritten as scopes of simpler nodes."""

from dataclasses import replace

from ...markup import Element
from .document import flag, whole_number
from .graph import Node, Remarks, Scope, Trigger

MAX_TASK_COPIES = 25
MAX_SCOPE_COPIES = 5
MAX_PARALLEL_COPIES = 3


def with_own_row(contents: Node, label: str, *, hides_throws: bool) -> Node:
    """A subprocess that a log may show as one row, as its contents, or as those and then the row.

    With `hides_throws`, a log that lacks the contents may still take an error's boundary event.
    """
    raises = ("error", "escalation", "cancel") if hides_throws else ()
    whole = Node("task", contents.id, label, raises=raises)
    start = Node("exclusive").to(whole, contents.to(Node("event", contents.id, label)))
    return _around(contents, start, lingers=False)


def with_loop(activity: Node, element: Element, remarks: Remarks) -> Node:
    """The activity, repeated as its loop or multi-instance marker says."""
    if loop := element.first("standardLoopCharacteristics"):
        # Some tools write a maximum of 0 for none.
        most = whole_number(loop.get("loopMaximum")) or None
        return _in_sequence(activity, int(not flag(loop, "testBefore")), most, remarks)
    loop = element.first("multiInstanceLoopCharacteristics")
    if loop is None:
        return activity
    count = whole_number("".join(c.text for c in loop.all("loopCardinality"))) or None
    stops_early = any(condition.text for condition in loop.all("completionCondition"))
    if count is None:
        remarks.approximate(f"{activity.title} may have any number of instances, or none")
    # Only completions are logged, so a task's parallel instances look like a sequence.
    if activity.kind != "scope" or flag(loop, "isSequential"):
        least = 0 if count is None else 1 if stops_early else count
        return _in_sequence(activity, least, count, remarks)
    return _in_parallel(activity, count, stops_early, remarks)


def _in_sequence(activity: Node, least: int, most: int | None, remarks: Remarks) -> Node:
    limit = MAX_SCOPE_COPIES if activity.kind == "scope" else MAX_TASK_COPIES
    if most is not None and most > limit:
        remarks.approximate(f"{activity.title} may repeat without its limit of {most:,}")
        least, most = min(least, 1), None
    end = Node("event")
    stops = [Node("exclusive") for _ in range((most or 1) + 1)]
    for done, stop in enumerate(stops):
        if done < len(stops) - 1:
            stop.to(replace(activity, out=[]).to(stops[done + 1]))
        elif most is None:
            stop.to(stops[0])
        if done >= least:
            stop.to(end)
    return _around(activity, stops[0], lingers=activity.kind == "scope")


def _in_parallel(activity: Node, count: int | None, stops_early: bool, remarks: Remarks) -> Node:
    after = Node("exclusive").to(Node("event"))
    if stops_early:
        after.to(Node("event", throws=(Trigger("terminate"),)))
    if count is not None and count <= MAX_PARALLEL_COPIES:
        copies = [replace(activity, out=[]) for _ in range(count)]
        if not stops_early:
            after = Node("parallel")
        return _around(activity, Node("parallel").to(*(copy.to(after) for copy in copies)))
    if count is not None:
        remarks.approximate(f"{activity.title} may have more or fewer than its {count:,} instances")
    further = Node("event", interrupting=False).to(activity.to(after))
    return replace(activity, out=[], inner=Scope(activity.id, Node("event"), [further]))


def _around(activity: Node, start: Node, *, lingers: bool = True) -> Node:
    inner = Scope(activity.id, start, lingers=lingers)
    return Node("scope", activity.id, title=activity.title, inner=inner)
