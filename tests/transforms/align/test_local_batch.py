"""What lets a local batch be of any size: its events wait on disk, and other cores search."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import loky
import psutil
import pytest

from alignstream import Event, InputError, JobSettings, load_results, run_job
from alignstream.alignment.aligner import Aligner
from alignstream.cases.variants import Task
from alignstream.transforms.align import searchers, spill, whole_cases
from alignstream.transforms.coders import from_ipc
from tests.support.live import abc_model, until, write_log
from tests.support.needs import ROOT
from tests.support.notices import notices  # noqa: F401
from tests.support.random_nets import random_problem


def nameless_files():
    paths = (os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd"))
    return sum(path.endswith("(deleted)") for path in paths)


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_only_places_in_a_file_pass_through_the_runner(tmp_path, monkeypatch):
    rows = [(str(n // 3), "abc"[n % 3], n) for n in range(3000) if n != 4]
    write_log(tmp_path / "log.csv", rows)
    sizes, put = [], spill.Spill.put
    monkeypatch.setattr(spill.Spill, "put", lambda *given: sizes.append(p := put(*given)) or p)
    monkeypatch.setattr(whole_cases, "GATHERED", 100)
    opened = nameless_files()
    settings = JobSettings(
        model=abc_model(tmp_path), logs=[tmp_path / "log.csv"], out=tmp_path / "o"
    )
    assert run_job(settings).deviations == {("skipped", "b"): 1}
    assert len(sizes) > 200 and set(map(len, sizes)) == {16}
    assert len(load_results(tmp_path / "o").alignments) == len(rows)
    assert nameless_files() == opened


@pytest.mark.skipif(sys.platform != "linux", reason="it writes to /dev/full")
def test_a_full_disk_is_named():
    with ExitStack() as stack, pytest.raises(InputError, match=r"No space left.*set TMPDIR"):
        spill.Spill(stack.enter_context(open("/dev/full", "wb")).fileno()).put(b"events")


def test_other_processes_find_the_same_and_open_no_port(monkeypatch):
    net, costs, traces = random_problem(3, 40)
    aligner = partial(Aligner, net, costs, None, "lazy", 10_000)
    tasks = [Task(tuple(trace), b"", bool(n % 2)) for n, trace in enumerate(traces) if trace]
    monkeypatch.setattr(searchers, "WORTH_PROCESSES", 0)
    before, found = set(psutil.Process().children()), {}
    for cores in (1, 2):
        each = searchers.Searchers([aligner], cores)
        found[cores] = [(s.prefixes.tolist(), s.tails, s.whole) for s in each.search_all(0, tasks)]
        workers = [
            p for p in set(psutil.Process().children()) - before if "Loky" in str(p.cmdline())
        ]
        assert len(workers) == (cores if cores > 1 else 0)
        assert not any(worker.net_connections() for worker in workers)
        each.stop()
        assert not any(worker.is_running() for worker in workers)
    assert found[1] == found[2]


# As users write one: with no guard against being imported.
SCRIPT = """
import random, sys
from alignstream import JobSettings, run_job
from alignstream.transforms.align import searchers
searchers.WORTH_PROCESSES = 0
print("started", flush=True)
print(run_job(JobSettings(model=sys.argv[1], logs=[sys.argv[2]], out=sys.argv[3], heuristic="lp")))
"""


@pytest.mark.slow
@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGINT])
def test_the_processes_end_with_their_job(tmp_path, end):
    if loky.cpu_count() < 2:
        pytest.skip("one core starts no processes")
    rows = [(str(c), "abc"[c >> n & 1], c * 99 + n) for c in range(4000) for n in range(30)]
    write_log(tmp_path / "log.csv", rows)
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = [
        sys.executable,
        script,
        ROOT / "examples/order.pnml",
        tmp_path / "log.csv",
        tmp_path / "o",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as job:

        def workers():
            return [p for p in psutil.Process(job.pid).children() if "Loky" in str(p.cmdline())]

        until(lambda: len(workers()) > 1 and all(p.cpu_times().user > 1 for p in workers()), 120)
        started = psutil.Process(job.pid).children()
        job.send_signal(end)
        job.wait(30)
        until(lambda: not any(p.is_running() and p.status() != "zombie" for p in started), 30)
        assert job.stdout.read() == b"started\n"


def test_one_core_goes_on_if_a_process_is_killed(monkeypatch, notices):  # noqa: F811
    net, costs, traces = random_problem(3, 40)
    aligner = partial(Aligner, net, costs, None, "lazy", 10_000)
    tasks = [Task(tuple(trace), b"", True) for trace in traces if trace]
    monkeypatch.setattr(searchers, "WORTH_PROCESSES", 0)
    each, before = searchers.Searchers([aligner], 2), set(psutil.Process().children())
    whole = [found.whole for found in each.search_all(0, tasks)]
    started = set(psutil.Process().children()) - before
    next(process for process in started if "Loky" in str(process.cmdline())).kill()
    until(lambda: [found.whole for found in each.search_all(0, tasks)] == whole and notices)
    assert "a search process was killed" in notices[0]


def test_a_piece_carries_only_its_own_names():
    events = [Event(f"c{n}", f"activity {n}", source=f"{n}.csv", offset=1) for n in range(5000)]
    keying = whole_cases.IntoBuckets(None)
    keying.start_bundle()
    assert not list(keying.process(events))
    pieces = [out.value[1] for out in keying.finish_bundle() if not hasattr(out, "tag")]
    assert len(pieces) == whole_cases.BUCKETS
    assert sum(from_ipc(piece).nbytes for piece in pieces) < 200 * len(events)


@pytest.mark.skipif(sys.platform != "linux", reason="others refuse such a name")
def test_names_that_are_not_utf8_are_escaped(tmp_path):
    log = write_log(tmp_path / "pr\udcfcf.csv", [("1", "a", 0)])
    assert run_job(JobSettings(model=abc_model(tmp_path), logs=[log], out=tmp_path / "o")).events
    assert load_results(tmp_path / "o").alignments.source[0].endswith("pr\\udcfcf.csv")
