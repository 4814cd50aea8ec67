"""The job as a program runs it."""

import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from alignstream import Costs, InputError, JobSettings, load_results, read_model, run_job
from tests.support.live import abc_model, write_log

ROWS = [("1", "a", 0), ("2", "a", 1), ("1", "b", 2), ("2", "c", 3), ("", "a", 4), ("1", "c", 5)]


def test_a_batch_returns_its_totals_and_prints_nothing(tmp_path, capfd, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("alignstream"), "handlers", [caplog.handler])
    settings = JobSettings(
        model=abc_model(tmp_path),
        logs=write_log(tmp_path / "log.csv", ROWS),
        out=tmp_path / "out",
        costs=Costs(log=9, model=4),
        end_activities="z",
    )
    summary = run_job(settings)
    assert (summary.events, summary.closed_cases, summary.rejected) == (5, 2, 1)
    assert summary.deviations == {("skipped", "b"): 1}
    assert list(load_results(tmp_path / "out").cases.cost) == [0, 4]
    assert "no end activity 'z'" in caplog.text
    assert "type hint" not in caplog.text
    assert capfd.readouterr() == ("", "")


def test_a_stream_runs_on_a_net_and_in_any_thread(tmp_path):
    write_log(tmp_path / "in" / "log.csv", ROWS)
    settings = JobSettings(
        model=read_model(abc_model(tmp_path)),
        follow=tmp_path / "in",
        out=tmp_path / "out",
        stop_when_idle=timedelta(seconds=0.1),
    )
    with ThreadPoolExecutor() as pool:
        summary = pool.submit(run_job, settings).result()
    assert (summary.events, summary.deviating_cases, summary.open_cases) == (5, 1, 0)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"format": "xml"}, "jsonl, avro"),
        ({"follow": "in", "kafka_topics": ["t"]}, "one live source"),
        ({"follow": "in", "stop_when_idle": 5}, "timedelta"),
        ({"overwrite": True, "append": True}, "exclude each other"),
    ],
)
def test_settings_are_checked_when_they_are_made(fields, words):
    with pytest.raises(InputError, match=words):
        JobSettings(model="m.pnml", logs=["log.csv"], out="out", **fields)
