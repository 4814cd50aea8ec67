"""The page's data, under the names that its scripts use. page/types.js has the same shapes.

Times are whole seconds since 1970.
"""

from typing import NotRequired, Required, TypeAlias, TypedDict

PackedMove: TypeAlias = tuple[str, str, int, str | None]
"""The kind, activity, cost and transition of a move or a finding."""


class ViolationRow(TypedDict):
    rule: str
    status: str
    first: str
    due: NotRequired[int]
    second: NotRequired[str]
    secondAt: NotRequired[int]
    value: NotRequired[str]


class CaseRow(TypedDict, total=False):
    """Moves and values are places in the page's two tables. What is false or unknown is absent."""

    key: Required[int]
    id: Required[str]
    events: Required[int]
    cost: Required[int]
    moves: Required[list[int]]
    costs: Required[list[int]]
    findings: list[int]
    noticed: tuple[int, int]
    fitness: float
    closedBy: str
    openedAt: str
    """As the page exports it. Absent if it equals `first`, which saves room in most rows."""
    first: int
    last: int
    lastMicros: int
    """The part of a second that `last` leaves out."""
    gaps: list[int]
    values: list[int]
    changing: list[list[int]]
    partial: bool
    costAtLeast: int
    """Present if the cost is not exact."""
    undecided: bool
    stopsEarly: bool
    fitsIfReordered: bool
    stopsEarlyIfReordered: bool
    largeTie: int
    """The first event of a tie that was too large to reorder."""
    moved: list[int]
    """The number and the listed position, in turns, of each event that was reordered."""
    model: int
    process: str
    migrated: bool
    outlook: int
    violations: list[ViolationRow]
    waits: list[tuple[str, int]]
    """The rule and the due time of each deadline that it has yet to meet, soonest first."""


class OutlookData(TypedDict):
    """Activities are named by their place among the model's labels."""

    next: list[int]
    remaining: list[int]
    finishedCost: int
    closingCost: int
    exact: bool


class DataShape(TypedDict):
    kind: str
    name: str
    points: list[dict[str, str]]


class Diagram(TypedDict):
    title: str
    xml: str
    names: list[tuple[str, str]]
    data: list[DataShape]


class ModelData(TypedDict):
    name: str
    net: dict[str, object] | None
    labels: list[str]
    isBpmn: bool
    diagrams: list[Diagram]
    standardCosts: bool
    freeStart: bool


class Shares(TypedDict):
    cases: int
    conforming: int
    undecided: int
    fitness: float | None


class Period(Shares):
    start: int


class Trend(TypedDict):
    unit: str
    leftOut: int
    span: tuple[int, int]
    """The first and the last time that is not left out."""
    periods: list[Period]


class Totals(Shares):
    closed: int
    closedConforming: int
    closedUndecided: int
    stopsEarly: int
    fitIfReordered: int
    stopEarlyIfReordered: int
    largeTies: int
    cancelled: int
    violating: int
    migrated: int
    migratedUndecided: int
    variants: int
    events: int
    cost: int
    """Of the deviating cases."""
    provedCost: int
    inexact: int
    partial: int
    first: int | None
    last: int | None
    deviations: int
    kinds: int
    rejected: int


class DeviationCount(TypedDict):
    kind: str
    activity: str
    cases: int
    times: int


class DeviationRow(DeviationCount):
    duration: float | None
    otherDuration: float | None
    """The median seconds of the closed cases that have the deviation, and of the other ones."""


class RuleRow(TypedDict):
    name: str
    text: str
    cases: int
    statuses: list[tuple[str, int]]
    waiting: int


class ProcessRow(Shares):
    name: str
    open: int
    models: list[int]
    commonest: DeviationCount | None


class HeatStep(TypedDict):
    id: str
    cases: int
    kinds: list[tuple[str, int]]


class Heat(TypedDict):
    cases: int
    steps: list[HeatStep]
    foreign: list[tuple[str, int]]


class RejectedRow(TypedDict):
    source: str
    offset: int | None
    reason: str


class Causes(TypedDict):
    """Without a kind and an activity, they are the causes of deviating at all.

    The kind `rule` has a rule's name as its activity.
    """

    kind: NotRequired[str]
    activity: NotRequired[str]
    causes: list[dict[str, object]]


class LiveState(TypedDict):
    epoch: str
    version: int
    fault: str | None


class PageData(TypedDict, total=False):
    """All that a page holds or, in an answer of the server, the parts that have changed."""

    name: str
    written: int
    period: str
    """What `--since` and `--until` ask of a case's last event, in words."""
    latest: int | None
    latestMicros: int
    totals: Totals
    processes: list[ProcessRow]
    rules: list[RuleRow]
    accepted: list[DeviationCount]
    trend: Trend | None
    deviations: list[DeviationRow]
    heat: list[Heat]
    rejected: list[RejectedRow]
    sentences: list[str]
    models: list[ModelData]
    causes: list[Causes]
    moves: list[PackedMove]
    values: list[tuple[str, str]]
    cases: list[CaseRow]
    outlooks: list[OutlookData | None]
    """Only in a file. A served page asks for each one."""
    live: LiveState
    gone: list[int]
