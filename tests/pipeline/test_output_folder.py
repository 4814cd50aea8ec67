"""A batch publishes exactly the files that its successful attempt wrote, or nothing."""

import os
from contextlib import ExitStack

import pytest

from alignstream import Costs, InputError, JobSettings, run_job
from alignstream.formats.records.files import part_name
from alignstream.pipeline.command import command_of
from alignstream.pipeline.output_folder import OutputFolder
from alignstream.results import publishing
from alignstream.runners.flink.rest import Unreachable
from alignstream.services import storage
from tests.support.inputs import models_of
from tests.support.live import abc_model, write_log


def batch(tmp_path, staged, written, events):
    folder = OutputFolder(str(tmp_path / "out"), "refuse", streaming=False)
    with folder.writing(models_of(abc_model(tmp_path)), Costs()):
        os.makedirs(f"{folder.target}/alignments")
        for name in staged:
            open(f"{folder.target}/{name}", "w").close()
        folder.expect(written, events)


ONE, TWO = (f"alignments/{part_name('jsonl')}" for _ in range(2))


def test_the_files_of_a_failed_attempt_are_left_out(tmp_path):
    batch(tmp_path, [ONE, TWO], {TWO: 5}, 5)
    assert list((tmp_path / "out").glob("*/part-*")) == [tmp_path / "out" / TWO]


@pytest.mark.parametrize(
    ("staged", "words"), [([ONE], "does not see"), ([ONE, TWO], "would not be whole")]
)
def test_missing_output_is_an_error(tmp_path, staged, words):
    with pytest.raises(InputError, match=words):
        batch(tmp_path, staged, {ONE: 2, TWO: 2}, 5)
    assert not (tmp_path / "out").exists()


def test_another_runner_is_refused_with_what_its_workers_lack(tmp_path):
    settings = JobSettings(model="m.pnml", logs="log.csv", out="gs://b/o", runner="DataflowRunner")
    with pytest.raises(InputError, match=r"--sdk_container_image.*; and log\.csv: use object"):
        run_job(settings)


def test_a_batch_that_loses_its_cluster_leaves_its_files_to_the_next_launcher(tmp_path):
    folder = OutputFolder(str(tmp_path / "out"), "refuse", streaming=False, job="0" * 32)
    with pytest.raises(Unreachable), folder.writing(models_of(abc_model(tmp_path)), Costs()):
        os.makedirs(f"{folder.target}/alignments")
        raise Unreachable("lost contact")
    assert os.path.isdir(f"{folder.target}/alignments")


@pytest.mark.parametrize("existing", ["refuse", "overwrite", "append"])
@pytest.mark.parametrize("moment", ["before its check", "after its check", "halfway"])
def test_two_launchers_of_one_batch_publish_it_once(tmp_path, monkeypatch, existing, moment):
    out, model, written = tmp_path / "out", models_of(abc_model(tmp_path)), {ONE: 1, TWO: 1}
    first, second = (OutputFolder(str(out), existing, streaming=False, job="0" * 32) for _ in "ab")
    with second.writing(model, Costs()), ExitStack() as other:
        other.enter_context(first.writing(model, Costs()))
        os.makedirs(f"{first.target}/alignments")
        for name in written:
            open(f"{first.target}/{name}", "w").close()
        first.expect(written, 2)
        if moment == "before its check":
            other.close()
        second.expect(written, 2)
        if moment == "halfway":
            on_first_move(monkeypatch, other.pop_all().close)
    assert sorted(out.glob("*/part-*")) == sorted(out / name for name in written)
    assert not list(out.glob(".*"))


def on_first_move(monkeypatch, action):
    actions, move = [action], storage.move

    def moving(source, target):
        move(source, target)
        if actions and "/part-" in target:
            actions.pop()()

    monkeypatch.setattr(storage, "move", moving)


def test_a_batch_whose_files_another_run_clears_away_fails(tmp_path, monkeypatch):
    on_first_move(monkeypatch, lambda: publishing.sweep(str(tmp_path / "out"), alone=True))
    with pytest.raises(InputError, match="another run"):
        batch(tmp_path, [ONE, TWO], {ONE: 1, TWO: 1}, 2)
    assert not (tmp_path / "out").exists()


def test_ctrl_c_stops_a_stream_that_is_clearing_its_folder(tmp_path, monkeypatch):
    batch(tmp_path, [ONE], {ONE: 5}, 5)
    folder = OutputFolder(str(tmp_path / "out"), "overwrite", streaming=True)
    interrupts, delete = [KeyboardInterrupt], storage.delete

    def interrupted(path):
        if interrupts:
            raise interrupts.pop()
        delete(path)

    monkeypatch.setattr(storage, "delete", interrupted)
    with pytest.raises(KeyboardInterrupt), folder.writing(models_of(abc_model(tmp_path)), Costs()):
        pass


@pytest.mark.parametrize("name", ["in", "in/*.csv", "in/log.csv"])
def test_a_batch_of_a_changed_file_is_another_batch(tmp_path, name):
    model, found = models_of(abc_model(tmp_path)), []
    settings = JobSettings(model="m", logs=[tmp_path / name], out=tmp_path / "out")
    for modified in (1, 1, 2):
        os.utime(write_log(tmp_path / "in" / "log.csv", [("1", "a", 0)]), (modified, modified))
        found.append(command_of(settings, model, Costs()).settings)
    assert found[0] == found[1] != found[2]
