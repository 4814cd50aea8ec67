"""Engines' histories as rows, and what a batch and a stream make of rows."""

import csv
import gzip
import json
from collections import Counter
from typing import NamedTuple

from alignstream import Costs, JobSettings, LogOptions, align, load_results
from alignstream.formats.logs.messages.decoder import MessageDecoder
from alignstream.formats.records.files import part_name, write_records
from alignstream.pipeline.model import job_models, options_for
from tests.support.driver import Driver
from tests.support.inputs import INPUTS, models_of

ENGINES = INPUTS / "engines"
VERSIONS = """
model = [{{file = "{0}/model2.bpmn", version = 2}}, {{file = "{0}/model.bpmn", version = 1}}]
"""


def model_for(folder, tmp_path):
    """That of a folder in ENGINES, which may have two versions."""
    if not (folder / "model2.bpmn").exists():
        return folder / "model.bpmn"
    (tmp_path / "list.toml").write_text(VERSIONS.format(folder))
    return tmp_path / "list.toml"


def rows_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as stream:
        if ".csv" in path.suffixes:
            return list(csv.DictReader(stream))
        reply = json.load(stream)
        return reply["data"] if isinstance(reply, dict) else reply


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def standings(instances):
    """How the rows of ACT_HI_PROCINST say that each case should close."""
    return {
        row["ID_"]: (row["END_TIME_"] or None)
        and ("cancelled" if is_deleted(row) else "end_activity")
        for row in instances
        if not row["SUPER_PROCESS_INSTANCE_ID_"]
    }


def is_deleted(instance):
    """Flowable also gives a reason where a terminate end event has ended the instance."""
    reason = instance["DELETE_REASON_"]
    return bool(reason) and not reason.startswith(("terminate end event", "event subprocess"))


class Verdict(NamedTuple):
    closed_by: str | None
    events: int
    cost: int
    proved: int
    migrated: bool
    model: str


def verdicts(frames):
    """By case id or, with several models, by process and case id."""
    cases = frames.cases.astype(object).where(frames.cases.notna(), None)
    return {
        (case.process, case.case_id) if case.process else case.case_id: Verdict(
            case.closed_by,
            case.events,
            case.cost,
            case.cost if case.exact else case.cost_at_least,
            bool(case.migrated),
            case.model,
        )
        for case in cases.itertuples()
    }


def in_a_batch(model, log, **options):
    return verdicts(align(model, log, **options))


def deviating(found):
    return {key for key, verdict in found.items() if verdict.proved}


class Stream:
    """A job on a topic, without Beam's runner. Each row is a message of its own."""

    def __init__(self, model, shards=None, **settings):
        self.driver, self._shards, self._sent = None, shards, 0
        self.restore(model, **settings)

    def restore(self, model, **settings):
        models = models_of(model)
        given = JobSettings(model=model, logs="unused", out="unused", **settings)
        self.decoder = MessageDecoder(options_for(models, LogOptions()))
        state, out = (self.driver.state, self.driver.out) if self.driver else (None, None)
        self.driver = Driver(job_models(given, models, Costs()), state=state, shards=self._shards)
        self.driver.out = out or self.driver.out

    def send(self, rows, poll=100):
        for start in range(0, len(rows), poll):
            values = [json.dumps(row).encode() for row in rows[start : start + poll]]
            messages = [self.decoder.parse(v, "t/0", n) for n, v in enumerate(values, self._sent)]
            self._sent += len(values)
            for event in filter(None, self.decoder.decode(messages)):
                assert not isinstance(event, dict), event
                self.driver.send([event])
            self.driver.restart()
        return self

    def verdicts(self, folder):
        """After the end of its input, as readers of its output folder see them."""
        self.driver.advance()
        for table, records in self.driver.out.items():
            (folder / table).mkdir(parents=True)
            with (folder / table / part_name("jsonl")).open("wb") as stream:
                write_records(stream, table, "jsonl", records)
        keys = Counter(
            (r["process"], r["case_id"], r["revision"]) for r in self.driver.out["cases"]
        )
        assert set(keys.values()) <= {1}
        return verdicts(load_results(folder))
