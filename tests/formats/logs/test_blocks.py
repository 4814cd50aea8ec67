"""Reading in columns gives what reading row by row gives: events, rejected rows and warnings."""

import gzip
import random
from collections import Counter
from contextlib import suppress

import pytest

from alignstream import InputError, LogOptions
from alignstream.formats.logs import log
from alignstream.formats.logs.blocks import reading
from alignstream.formats.logs.maker import EventMaker
from alignstream.pipeline import in_memory
from tests.formats.logs import dirty_logs
from tests.formats.logs.reading import logs_of, options_of
from tests.support.both_ways import check_both_ways, unpacked
from tests.support.inputs import INPUTS, write
from tests.support.needs import shared
from tests.support.notices import notices  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:Series.values")  # pandas warns of Arrow's use.

LOGS = "alignstream.formats.logs"


@pytest.fixture
def small_blocks(monkeypatch):
    """So that small logs have many blocks, and most of their rows lie beyond every sample."""
    for name, value in {
        "alignstream.formats.text._CHUNK": 1500,
        f"{LOGS}.readers.delimited_blocks.PIECE": 2500,
        f"{LOGS}.readers.frames.ROWS": 90,
        f"{LOGS}.blocks.block.ROWS": 90,
        f"{LOGS}.event_ids._WATCHED": 150,
    }.items():
        monkeypatch.setattr(name, value)
    for module in (log, reading):
        monkeypatch.setattr(module, "HEAD", 25)


def random_log(seed, form, folder):
    rng = random.Random(seed)
    rows, flags = dirty_logs.dirty_rows(rng, rng.choice([60, 400, 400, 1300]))
    content = getattr(dirty_logs, f"as_{form}")(rng, rows, rng.choice([0, 0.005, 0.05]))
    if form == "xes":
        flags = [
            f.replace("case_id+", "case:kind+").replace("activity+", "concept:name+") for f in flags
        ]
    if form == "frame":
        return in_memory.logs_of(content, options_of(flags))
    return logs_of(write(folder, content), *flags)


SEEDS = [range(12), pytest.param(range(12, 100), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("form", ["csv", "xes", "parquet", "frame"])
def test_both_ways_agree_on_dirty_logs(form, seeds, tmp_path, small_blocks):
    compared = 0
    for seed in seeds:
        print("seed", seed)
        with suppress(InputError):  # Its first rows are refused, before either way is taken.
            compared += "events" in check_both_ways(random_log(seed, form, tmp_path))
    assert compared > len(seeds) * 0.6


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_parts_of_a_file_add_up_to_it(form, seeds, tmp_path, small_blocks):
    split = 0
    for seed in seeds:
        print("seed", seed)
        try:
            logs, filtered, by_parts = random_log(seed, form, tmp_path), Counter(), Counter()
            (source,) = logs.sources
            whole = unpacked(logs.rows(source, filtered))
        except InputError:
            continue
        if len(parts := logs.parts(source, 3000)) > 1:
            found = unpacked(x for part in parts for x in logs.columns(source, by_parts, part))
            assert (found, by_parts) == (whole, filtered)
            split += 1
    assert split > len(seeds) * 0.1


def test_a_file_is_read_whole_if_a_part_could_be_misread(tmp_path, small_blocks):
    def parts(content, *flags):
        logs = logs_of(write(tmp_path, content), *flags)
        return len(logs.parts(logs.sources[0], 3000))

    text = "case_id,activity,event_id\n" + "".join(f"{n // 3},Prüfen,e{n}\n" for n in range(2000))
    named = ("--event-id-column", "event_id")
    assert parts(text, *named) > 5
    assert parts(text) == 0  # Its ids might start again.
    assert parts(text.encode("cp1252"), *named) == parts(gzip.compress(text.encode()), *named) == 0


@pytest.mark.parametrize("form", ["csv", "xes", "parquet", "frame"])
@pytest.mark.parametrize("second_part", ["", "+team"])
def test_few_rows_of_a_clean_log_are_read_one_by_one(form, second_part, tmp_path, monkeypatch):
    rows = [
        {
            "case_id": f"A{n // 5}",
            "activity": "Ship & go",
            "team": "Süd",
            "timestamp": f"2026-03-01T10:{n % 60:02}",
        }
        for n in range(3000)
    ]
    content = getattr(dirty_logs, f"as_{form}")(random.Random(0), rows, 0)
    source = content if form == "frame" else write(tmp_path, content)
    calls, make = [], EventMaker.make
    monkeypatch.setattr(EventMaker, "make", lambda *given: calls.append(1) or make(*given))
    activity = "concept:name" if form == "xes" else "activity"
    logs = in_memory.logs_of(source, LogOptions(activity_column=activity + second_part))
    assert len(unpacked(logs.columns(logs.sources[0]))[0]) == 3000
    assert 0 < len(calls) < 20


def agree_on_all(paths):
    compared = 0
    for path in paths:
        for flags in ((), ("--attributes", "all", "--timezone", "Europe/Berlin")):
            print(path, flags)
            with suppress(InputError):  # A model, or a log that is refused at its first rows.
                compared += "events" in check_both_ways(logs_of(path, *flags))
    return compared


def test_both_ways_agree_on_the_sample_files():
    assert agree_on_all(sorted(path for path in INPUTS.rglob("*") if path.is_file())) > 100


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["data", "engines", "exports", "inputs", "readings"])
def test_both_ways_agree_on_the_shared_files(folder):
    paths = (path for path in shared("..", folder).rglob("*") if path.is_file())
    assert agree_on_all(sorted(path for path in paths if path.suffix not in (".md", ".tsv"))) > 10


def test_a_part_judges_stray_dates_and_zones_by_the_whole_file(tmp_path, notices):  # noqa: F811
    def by_parts(times):
        text = "".join(f"{n},Ship,{time}\n" for n, time in enumerate(times))
        logs = logs_of(write(tmp_path, f"case_id,activity,timestamp\n{text}"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(f"{LOGS}.readers.delimited_blocks.PIECE", 1)
            patch.setattr("alignstream.formats.text._CHUNK", 20_000)
            *_, last = logs.parts(logs.sources[0], 1)
        return unpacked(logs.columns(logs.sources[0], None, last))

    assert len(by_parts(["25/03/2026 10:00"] * 8000 + ["03/25/2026 10:00"] * 60)[1]) > 50
    by_parts(["2026-03-25 10:00"] * 6000 + ["2026-03-25 10:00Z"] * 2000)
    assert any("some times have a zone" in notice for notice in notices)


@pytest.mark.parametrize("flag", ["--where=case:concept:name=A", "--attributes=case:concept:name"])
def test_a_traces_name_as_a_column_is_not_its_case_id(tmp_path, flag):
    name = '<string key="concept:name" value="{}"/>'
    trace = f"<trace>{name.format('A')}<event>{name.format('Ship')}</event></trace>\n"
    found = check_both_ways(logs_of(write(tmp_path, f"<log>{trace * 4}</log>"), flag))
    assert [event[0] for event in found["events"]] == ["A", "A#2", "A#3", "A#4"]
