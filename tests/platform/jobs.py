"""The sepsis log as a stream, a job as a user runs it, and checks of what it wrote."""

import contextlib
import json
import os
import random
import re
import shlex
import signal
import subprocess
from collections import defaultdict
from datetime import UTC, datetime
from functools import cache

import pandas
import pytest

from alignstream import Event, align, load_results
from alignstream.formats import read_log, read_model
from alignstream.schemas.records import KEYS
from tests.platform.services import until
from tests.support.cli import COMMAND, read_jsonl
from tests.support.live import message, write_log
from tests.support.needs import ROOT, expected, shared
from tests.support.replay import check_prefixes, latest, replay

# No sepsis case is silent for this long, and `closing_messages` are later than that.
TIMEOUT = ["--timeout", "1000d"]

LAYOUTS = [pytest.param([], id="by case"), pytest.param(["--shards", 8], id="by shard")]


def model():
    return shared("sepsis", "model.pnml")


@cache
def sepsis(cases=None):
    """The events of the first cases, by time."""
    wanted = set(list(expected("sepsis"))[:cases])
    events = [e for e in read_log(shared("sepsis", "log.xes.gz")) if e.case_id in wanted]
    return sorted(events, key=lambda event: event.timestamp)


def with_late_events(events):
    """Every 20th event changes places with the next of its case, unless their times tie."""
    events, waiting = list(events), {}
    for index, event in enumerate(events):
        before = waiting.pop(event.case_id, None)
        if before is not None and events[before].timestamp < event.timestamp:
            events[before], events[index] = event, events[before]
        elif index % 20 == 0:
            waiting[event.case_id] = index
    return events


def shuffled_sepsis():
    """Some cases, with all events in a random order."""
    return random.Random(0).sample(events := sepsis(250), len(events))


def check_equals_batch(out, events):
    """With ties in any order, a stream's output is that of the events in another order of rows."""
    rows = pandas.DataFrame([e[:3] for e in events[::-1]], columns=Event._fields[:3])
    batch, stream = align(model(), rows, ties="any"), load_results(out)
    assert (stream.alignments.revision > 0).any()
    differ = ["revision", "source", "offset", "listed_position", "opened_at", "closed_by"]
    for name in ("alignments", "cases", "moves"):
        ours, theirs = (
            getattr(each, name).drop(columns=differ, errors="ignore") for each in (stream, batch)
        )
        ours = ours[~ours.case_id.str.startswith("later ")].reset_index(drop=True)
        pandas.testing.assert_frame_equal(ours, theirs)


def messages(events):
    return [(e.case_id, message(e.case_id, e.activity, e.timestamp)) for e in events]


def write_events(path, events):
    return write_log(path, [(e.case_id, e.activity, e.timestamp) for e in events])


def closing_messages():
    """Enough other cases, years on, to move the event clock past every time-out."""
    when = datetime(2020, 1, 1, tzinfo=UTC)
    return [(f"later {n}", message(f"later {n}", "ER Registration", when)) for n in range(60)]


def of_sepsis(records):
    return [record for record in records if not record["case_id"].startswith("later ")]


def written(out, table):
    return of_sepsis(read_jsonl(out, table))


def positions(alignments):
    return len({(record["case_id"], record["position"]) for record in alignments})


def distinct(table, records):
    """By key, having checked that records with one key have one content."""
    found = {}
    for record in records:
        assert found.setdefault(tuple(map(record.get, KEYS[table])), record) == record
    return found


def check_costs(alignments, cases, events):
    """No event is missing, every cost is the published one, and every alignment is valid."""
    net, traces = read_model(model()), defaultdict(list)
    for event in events:
        traces[event.case_id].append(event.activity)
    right = {case: costs for case, costs in expected("sepsis").items() if case in traces}
    prefixes = latest(distinct("alignments", alignments).values())
    assert {c: [r["activity"] for r in records] for c, records in prefixes.items()} == traces
    closed = {r["case_id"]: r for r in sorted(cases, key=lambda record: record["revision"])}
    distinct("cases", cases)
    assert {c: (r["cost"], check_prefixes(net, prefixes[c])) for c, r in closed.items()} == right
    for case, record in closed.items():
        assert replay(net, record["moves"], traces[case])[0] == record["cost"]


def create_views(bigquery, dataset):
    """The views of the manual, as written there."""
    manual = (ROOT / "docs" / "bigquery.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```sql\n(.*?);\n```", manual, re.S)
    for view in script.replace("my-project.conformance", f"{bigquery.PROJECT}.{dataset}").split(
        ";"
    ):
        bigquery.query(view)


def check_costs_by_sql(bigquery, dataset, events):
    create_views(bigquery, dataset)
    found = defaultdict(lambda: (None, []))
    for row in of_sepsis(bigquery.query(f"SELECT case_id, cost FROM {dataset}.latest_cases")):
        assert row["case_id"] not in found
        found[row["case_id"]] = (row["cost"], [])
    sql = f"SELECT case_id, cost FROM {dataset}.latest_alignments ORDER BY case_id, position"
    for row in of_sepsis(bigquery.query(sql)):
        found[row["case_id"]][1].append(row["cost"])
    right = expected("sepsis")
    assert found == {event.case_id: right[event.case_id] for event in events}


class Topic:
    """The records that `--kafka-out` has sent so far."""

    def __init__(self, kafka):
        self.name = kafka.topic()
        self._consumer = kafka.consumer(self.name)
        self._tables = defaultdict(list)

    def records(self, table):
        while batch := self._consumer.consume(5000, 0.2):
            for found in batch:
                if not found.error():
                    name = dict(found.headers())["table"].decode()
                    self._tables[name].append(json.loads(found.value()))
        return self._tables[table] if table == "rejected" else of_sepsis(self._tables[table])

    def close(self):
        self._consumer.close()


class Job(contextlib.AbstractContextManager):
    """`alignstream run`, in a process group of its own as on a terminal."""

    def __init__(self, folder, *arguments, env, command=COMMAND):
        self._log = folder / f"said-{len(list(folder.glob('said-*')))}"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [command, "run", *map(str, arguments)],
                stdout=log,
                stderr=log,
                env={**os.environ, **env},
                start_new_session=True,
            )

    @property
    def said(self):
        return self._log.read_text(encoding="utf-8")

    @property
    def id(self):
        return self.until(lambda: re.search(r"job (\w{32}) is running", self.said), "the job")[1]

    def until(self, condition, what):
        def met():
            ended = self.process.poll() is not None
            found = condition()
            self._check_restarts()
            assert found or not ended, self.said
            return found

        return until(met, what)

    def _check_restarts(self):
        # Restarts slow down, so this is over five minutes of them: enough for a new TaskManager.
        assert self.said.count("restarts from") < 15, self.said

    def wait(self, status=0):
        self.until(lambda: self.process.poll() is not None, "the job to end")
        assert self.process.returncode == status, self.said
        assert "Traceback" not in self.said, self.said

    def interrupt(self):
        """Press Ctrl-C, and return the options that the job says it continues with."""
        os.killpg(self.process.pid, signal.SIGINT)
        self.wait()
        return self.resume()

    def resume(self):
        return shlex.split(re.search(r"--savepoint_path .*", self.said)[0])

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.said)
