"""What five rules cost a live job, and how soon a deadline's alert arrives on a silent topic."""

import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any
from zlib import crc32

import orjson

from benchmarks.common import table
from benchmarks.stream import JOBS, OPEN_CASES, Output, check, interleaved, started, to_files
from tests.platform import services
from tests.support.cli import read_jsonl
from tests.support.live import START, message
from tests.support.rules import Receiver, deadline, write_rules

ROUNDS, ALERTS = 3, 12

# A case's events are about 7 s apart, so each of these is kept by some cases and broken by others.
DEADLINES = "".join(
    [
        deadline("Triage", "ER Registration", "ER Triage", "10s"),
        deadline("Antibiotics", "ER Sepsis Triage", "IV Antibiotics", "35s"),
        deadline("Lactate", "ER Sepsis Triage", "LacticAcid", "30s"),
        deadline("Admission", "IV Antibiotics", ["Admission NC", "Admission IC"], "30s"),
    ]
)
FIFTH = [
    '[[four_eyes]]\nname = "Two"\nactivities = ["ER Triage", "IV Liquid"]\nattribute = "who"\n',
    deadline("Liquid", "ER Triage", "IV Liquid", "35s"),
]


def messages(events: int) -> Iterator[tuple[str, bytes]]:
    for n, (case, _, activity) in enumerate(islice(interleaved(OPEN_CASES), events)):
        fields = {"case_id": case, "activity": activity, "who": f"u{crc32(b'%d' % n) % 20}"}
        yield case, orjson.dumps(fields | {"timestamp": START + timedelta(milliseconds=n)})


def rates(folder: Path, kafka: services.Kafka, flags: list[Any], events: int) -> list[object]:
    kafka.send(topic := kafka.topic(), messages(events))
    source, violations = ["--kafka-servers", kafka.servers, "--kafka-topic", topic], [0]

    def rate(*more: object) -> float:
        own = Path(tempfile.mkdtemp(dir=folder))
        output = Output(own / "out")
        with started(own, [*source, *to_files(own), *flags, *more]) as job:
            job.until(lambda: output.count() >= events, "every record")
            time.sleep(5 if more else 0)  # Verdicts on deadlines follow the backlog's end.
        check(output.records(), events)
        violations.append(len(read_jsonl(output.folder, "violations")))
        return output.rate()

    rules = [write_rules(Path(tempfile.mkdtemp(dir=folder)), DEADLINES + each) for each in FIFTH]
    rounds = [(rate(), *(rate("--rules", each) for each in rules)) for _ in range(ROUNDS)]
    plain, *ruled = map(median, zip(*rounds, strict=True))
    return [events, max(violations), plain, *(each / plain for each in ruled)]


def delays(folder: Path, kafka: services.Kafka, flags: list[Any]) -> list[object]:
    """Only the first event of each case is sent, all at once, with deadlines 1.37 s apart."""
    own, topic = Path(tempfile.mkdtemp(dir=folder)), kafka.topic()
    rules = write_rules(own, deadline("Triage", "ER Registration", "ER Triage", "30s"))
    flags = [*flags, "--kafka-servers", kafka.servers, "--kafka-topic", topic, *to_files(own)]
    output = Output(own / "out")
    with Receiver() as receiver:
        flags += ["--rules", rules, "--webhook", receiver.url]
        with started(own, flags) as job:
            kafka.send(topic, [("first", message("first", "ER Registration", START))])
            job.until(output.count, "the first record")
            now = datetime.now(UTC)
            times = {f"{n}": now - timedelta(seconds=25 - 1.37 * n) for n in range(ALERTS)}
            kafka.send(topic, [(c, message(c, "ER Registration", t)) for c, t in times.items()])
            job.until(lambda: len(receiver.told()) > ALERTS, "every alert")
    alerts = [alert for alert in receiver.taken if alert["data"]["case_id"] in times]
    late = [a["at"] - datetime.fromisoformat(a["data"]["due"]).timestamp() for a in alerts]
    return [median(late), max(late)]


def main() -> None:
    parts = sys.argv[1:] or ["rates", "delays"]
    with tempfile.TemporaryDirectory() as name, services.kafka_broker(Path(name)) as kafka:
        folder = Path(name)
        if "rates" in parts:
            heads = [
                "Job",
                "Events",
                "Violations",
                "No rules, events/s",
            ]
            heads += ["Four deadlines and four eyes", "Five deadlines"]
            rows = ([job, *rates(folder, kafka, *each)] for job, each in JOBS.items())
            table(f"The median of {ROUNDS} rounds, taken in turns.", heads, rows)
        if "delays" in parts:
            rows = ([job, *delays(folder, kafka, flags)] for job, (flags, _) in JOBS.items())
            caption = f"Seconds from the due time to the receiver, for {ALERTS} alerts."
            table(caption, ["Job", "Median", "Longest"], rows)


if __name__ == "__main__":
    main()
