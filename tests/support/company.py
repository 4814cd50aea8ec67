"""Three processes that share their case ids. Orders have a second version from minute 1,000."""

import random

from tests.formats.models.bpmn.drawing import process
from tests.support.histories import in_a_batch, write_rows
from tests.support.live import at

PATHS = {"order-1": "A B C", "order-2": "A C D", "return": "R A", "claim": "K L M"}
CHANGE = 1000
NEW_ENTRY = f"""[[model]]
file = "order-2.bpmn"
where = {{kind = "order"}}
from = {at(CHANGE).isoformat()}
"""


def bpmn(name, path, **elements):
    body = process(f"s {path} e", **elements)
    return f'<definitions><process id="{name}">{body}</process></definitions>'


def write_list(folder, *, with_version_2):
    for name, path in PATHS.items():
        (folder / f"{name}.bpmn").write_text(bpmn("Process_1", path))
    entries = "".join(
        f'[[model]]\nfile = "{name}.bpmn"\nwhere = {{kind = "{name.removesuffix("-1")}"}}\n'
        for name in ("order-1", "return", "claim")
    )
    (folder / "models.toml").write_text(NEW_ENTRY * with_version_2 + entries)
    return folder / "models.toml"


def events(cases=40):
    """By time, each with the name of its model. Many orders are running at the change."""
    rng, rows = random.Random(0), []
    for number in range(cases):
        for kind in ("order", "return", "claim", "other"):
            start = rng.randrange(CHANGE - 300, CHANGE + 200)
            name = f"order-{1 + (start >= CHANGE)}" if kind == "order" else kind
            trace = PATHS.get(name, "X").split()
            trace = trace if rng.random() < 0.7 else rng.choices([*trace, "Z"], k=3)
            rows += (
                {
                    "case_id": f"c{number}",
                    "activity": activity,
                    "timestamp": at(start + 100 * n).isoformat(),
                    "kind": kind,
                    "of": name,
                }
                for n, activity in enumerate(trace)
            )
    return sorted(rows, key=lambda row: row["timestamp"])


def around_the_change(rows):
    """The rows before and after it. Those after it come in a random order."""
    count = sum(row["timestamp"] < at(CHANGE).isoformat() for row in rows)
    return rows[:count], random.Random(0).sample(rows[count:], len(rows) - count)


def separate_batches(folder, rows):
    found = {}
    for name in PATHS:
        log = write_rows(folder / f"{name}.csv", [row for row in rows if row["of"] == name])
        own = in_a_batch(folder / f"{name}.bpmn", log)
        found |= {(name.partition("-")[0], case): verdict for case, verdict in own.items()}
    return found
