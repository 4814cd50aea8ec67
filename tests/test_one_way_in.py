"""The same rows give the same events from a file, a DataFrame, a folder, Kafka and `discover`."""

import json
import random
import re
from collections import defaultdict
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from alignstream import Event
from alignstream.cases.trace import Trace
from alignstream.cli.discover import traces_of
from alignstream.formats.logs.log_set import LogSet
from alignstream.pipeline.in_memory import logs_of
from alignstream.schemas.trace import StoredEvent
from alignstream.services.feeds import follow
from alignstream.services.feeds.kafka import KafkaSource
from alignstream.services.kafka.client import KafkaClient
from alignstream.services.log_files import find_logs
from tests.formats.logs.reading import as_messages, options_of
from tests.formats.logs.test_time_columns import as_csv, as_lines, millis, spelled
from tests.support.inputs import write
from tests.support.live import Broker, until
from tests.support.notices import notices  # noqa: F401

START = datetime(2026, 3, 13, tzinfo=UTC)
EXCEL = datetime(1899, 12, 30, tzinfo=UTC)
ACTIVITIES = ["Register", "Check stock", "Ship", "Reject"]

TIMES = [
    {"timestamp": datetime.isoformat},
    {"timestamp": millis},
    {"ts": lambda t: int(t.timestamp())},
    {"time": lambda t: (t - EXCEL) / timedelta(days=1)},
    {"logged_at": spelled("%d.%m.%Y %H:%M")},
    {"timestamp": spelled("%m/%d/%Y %I:%M %p")},
    {"date": spelled("%Y%m%d"), "time": spelled("%H%M")},
    {"date": spelled("%Y-%m-%d"), "time": lambda t: int(f"{t:%H%M%S}")},
    {"created_at": datetime.isoformat, "updated_at": lambda _: "2026-09-01T10:00:00Z"},
    {
        "start_time": lambda t: (t - timedelta(minutes=1)).isoformat(),
        "end_time": datetime.isoformat,
    },
]
# The column, and its words for the rows of one activity, of which the last completes it.
STAGES = [
    (None, [None]),
    ("lifecycle", ["start", "complete"]),
    ("status", ["Started", "Completed"]),
    ("type", ["scheduled", "TASK_BEGIN", "TASK_END"]),
]
IDS = [None, "unique", "in each case", "of the activity", "of its stages"]


def generated(seed):
    """Rows in the order of time, the flags to read them with, and each case's true events."""
    rng = random.Random(seed)
    times, (stage_column, stages) = TIMES[seed % len(TIMES)], STAGES[seed % len(STAGES)]
    ids, changes = IDS[seed // 2 % len(IDS)], [None, "debezium", "flat"][seed % 3]
    rows, truth = [], defaultdict(list)
    while len(rows) < 1300:
        number = len(truth)
        case = rng.choice([f"A{number}", f"00{number}"])
        time = START + timedelta(minutes=number * 150 + rng.randrange(100))
        for step, activity in enumerate(rng.choices(ACTIVITIES, k=rng.randint(2, 5))):
            for place, stage in enumerate(stages):
                time += timedelta(minutes=rng.randint(2, 300))
                row = {"case_id": case, "activity": activity}
                row |= {name: spell(time) for name, spell in times.items()}
                row |= {stage_column or "status": stage or rng.choice(["pending", "approved"])}
                event_id = {
                    "unique": f"e{len(rows)}",
                    "in each case": step * len(stages) + place + 1,
                    "of the activity": ACTIVITIES.index(activity),
                    "of its stages": f"{case}.{step}",
                }.get(ids)
                rows.append((time, row | ({"event_id": event_id} if ids else {}), "c"))
                if ids not in (None, "of the activity") and rng.random() < 0.05:
                    rows.append(rows[-1])
                if changes and rng.random() < 0.05:
                    rows.append((time, rows[-1][1] | {"activity": "Reject"}, "d"))
            truth[case].append((activity, time))
    rows.sort(key=lambda row: row[0])
    return [recorded(row, op, changes) for _, row, op in rows], ("--lifecycle", "complete"), truth


def recorded(row, op, changes):
    if changes == "debezium":
        return {"before": row if op == "d" else None, "after": None if op == "d" else row, "op": op}
    return row | {"__deleted": str(op == "d").lower()} if changes else row


def by_case(rows):
    traces = defaultdict(Trace)
    for row in rows:
        assert isinstance(row, Event), row
        assert not traces[row.case_id].take([StoredEvent.of(row)]).refused
    return {
        case: [(e.activity, datetime.fromtimestamp(e.time / 1e6, UTC)) for e in trace.events]
        for case, trace in traces.items()
    }


def from_logs(logs):
    return by_case(row for source in logs.sources for row in logs.rows(source))


def from_source(source, count):
    """Reads until each row is an event or left out, and is restored from a checkpoint halfway."""
    rows, position, left_out = [], None, 0
    for goal in (count // 2, count):
        with closing(source.open(position)) as reader:

            def poll(reader=reader, goal=goal - left_out):
                for _, step in reader.read(0.02):
                    rows.extend(step if isinstance(step, list) else [step])
                return len(rows) + reader.filtered.total() >= goal

            until(poll, 60)
            position, left_out = json.loads(json.dumps(reader.position())), reader.filtered.total()
    return by_case(rows)


@pytest.mark.parametrize(
    "seed", [7, 10, *(pytest.param(n, marks=pytest.mark.slow) for n in range(11, 40))]
)
def test_every_way_in_gives_the_true_events(seed, tmp_path, monkeypatch, notices):  # noqa: F811
    monkeypatch.setattr(follow, "SETTLE", 0)
    rows, flags, truth = generated(seed)
    options, save = options_of(flags), as_lines if "op" in rows[0] or seed % 2 else as_csv
    parts = [rows[:500], rows[500:900], rows[900:]]
    (tmp_path / "in").mkdir()
    for number, part in enumerate(parts):
        write(tmp_path / "in", save(part), f"{number}.txt")
    one_file = LogSet(find_logs([str(write(tmp_path, save(rows)))]), options)

    assert from_logs(one_file) == truth
    assert from_logs(LogSet(find_logs([str(tmp_path / "in")]), options)) == truth
    assert from_logs(logs_of(pd.DataFrame(rows), options)) == truth
    assert from_logs(logs_of(list(map(pd.DataFrame, parts)), options)) == truth
    assert from_source(follow.FolderSource(str(tmp_path / "in"), options), len(rows)) == truth
    assert sorted(traces_of(one_file)) == sorted([a for a, _ in own] for own in truth.values())
    with closing(Broker()) as broker:
        broker.send("t", [json.dumps(row).encode() for row in rows])
        source = KafkaSource(KafkaClient(broker.servers), ["t"], options, probe_every=0.05)
        assert from_source(source, len(rows)) == truth

    # One message at a time may not settle what many do. Then the stream must say so.
    notices.clear()
    found = as_messages(rows, *flags, poll=1)
    if found.rejected or by_case(found.events) != truth:
        assert re.search("were not read as later ones show|only one of them counts", str(notices))
