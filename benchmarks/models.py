"""One model against 50 in one job, on the same events, as a batch and as a local stream.

Each of the 50 is the log's model under other ids, so each has its own fingerprint and memos.
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

import orjson

from benchmarks.common import run_measured, table, write_csv
from benchmarks.stream import OPEN_CASES, Output, check, interleaved
from tests.platform import jobs, services
from tests.support.cli import COMMAND
from tests.support.live import START
from tests.support.needs import DATA

MODELS, ROUNDS, MESSAGES = 50, 2, 200_000
BATCHES = [("fines", 4, False), ("sepsis", 50, False), ("sepsis", 50, True)]
"""The log, its copies, and whether a case's copies go to different models, which each search it."""


def write_list(folder: Path, name: str) -> Path:
    text, entries = (DATA / name / "model.pnml").read_text(encoding="utf-8"), ""
    for n in range(MODELS):
        own = re.sub(r'\b(id|idref|source|target)="', rf'\1="m{n}-', text)
        (folder / f"{n}.pnml").write_text(own, encoding="utf-8")
        entries += f'[[model]]\nfile = "{n}.pnml"\nwhere = {{kind = "{n}"}}\n'
    (folder / "models.toml").write_text(entries)
    return folder / "models.toml"


def batch(folder: Path, name: str, copies: int, is_spread: bool) -> list[object]:
    write_csv(name, folder / "plain.csv", copies)
    header, *lines = (folder / "plain.csv").read_text(encoding="utf-8").splitlines()
    kinds: dict[str, int] = {}
    cases = (row[0 if is_spread else row.index("-") : row.index(",")] for row in lines)
    pairs = zip(lines, cases, strict=True)
    rows = (f"{row},{kinds.setdefault(case, len(kinds) % MODELS)}" for row, case in pairs)
    (log := folder / "log.csv").write_text("\n".join([f"{header},kind", *rows]), encoding="utf-8")
    flags = [log, "--out", folder / "out", "--overwrite", "--format", "parquet"]
    models = DATA / name / "model.pnml", write_list(folder, name)
    rounds = [[run_measured([COMMAND, "run", m, *flags])[0] for m in models] for _ in range(ROUNDS)]
    one, many = (len(lines) / min(times) for times in zip(*rounds, strict=True))
    title = f"Batch, {copies} copies of {name}" + ", spread" * is_spread
    return [title, len(lines), one, many, many / one]


def messages() -> Iterator[tuple[str, bytes]]:
    for n, (case, _, activity) in enumerate(islice(interleaved(OPEN_CASES), MESSAGES)):
        time = START + timedelta(milliseconds=n)
        fields = {"case_id": case, "activity": activity, "timestamp": time}
        yield case, orjson.dumps(fields | {"kind": str(int(case) % MODELS)})


def stream(folder: Path, kafka: services.Kafka) -> list[object]:
    kafka.send(topic := kafka.topic(), messages())

    def rate(model: Path) -> float:
        out = Output(Path(tempfile.mkdtemp(dir=folder)) / "out")
        flags = ["--kafka-servers", kafka.servers, "--kafka-topic", topic, "--out", out.folder]
        job = jobs.Job(out.folder.parent, model, *flags, "--timeout", "30d", "--quiet", env={})
        try:
            job.until(lambda: out.count() >= MESSAGES, "every record")
        finally:
            job.process.kill()
        check(out.records(), MESSAGES)
        return out.rate()

    models = DATA / "sepsis" / "model.pnml", write_list(folder, "sepsis")
    one, many = map(max, zip(*([*map(rate, models)] for _ in range(ROUNDS)), strict=True))
    return ["Local stream from Kafka, sepsis", MESSAGES, one, many, many / one]


def rows(folder: Path, parts: list[str]) -> Iterator[list[object]]:
    if "batch" in parts:
        yield from (batch(folder, *each) for each in BATCHES)
    if "stream" in parts:
        with services.kafka_broker(folder) as kafka:
            yield stream(folder, kafka)


def main() -> None:
    heads = ["Job", "Events", "One model, events/s", f"{MODELS} models, events/s", "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        found = rows(Path(folder), sys.argv[1:] or ["batch", "stream"])
        table(f"The best of {ROUNDS} rounds, taken in turns.", heads, found)


if __name__ == "__main__":
    main()
