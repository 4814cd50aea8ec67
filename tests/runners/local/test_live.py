from contextlib import closing
from datetime import timedelta

import apache_beam as beam
import pytest
from apache_beam.coders import VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer

from alignstream.alignment import InputError
from alignstream.formats.records.files import FORMATS, read_records
from alignstream.runners.local import checkpoint
from alignstream.runners.local.live import ReadLocalFeed, run_live
from alignstream.runners.local.store import Store
from alignstream.schemas.event import reject
from alignstream.transforms.coders import Records
from alignstream.transforms.sinks.files import WriteFiles

SECOND = 10**6


class Script:
    """A feed of (watermark, deliveries) polls, in seconds. `between` is called before each."""

    has_listener = False

    def __init__(self, polls, between=lambda: None):
        self._polls, self._between, self._mark = list(polls), between, None

    def open(self, checkpoint):
        return self

    def poll(self, timeout):
        if not timeout:
            return []  # This ends the batch.
        self._between()
        self._mark, elements = self._polls.pop(0)
        return [(time * SECOND, value) for time, value in elements]

    def watermark(self):
        return self._mark * SECOND

    def finished(self):
        return not self._polls

    def counts(self):
        return {}

    lag = counts

    def present(self):
        return None

    def checkpoint(self):
        return b"%d" % len(self._polls)

    def close(self):
        pass


class Expire(beam.DoFn):
    """Counts a key's elements, and forgets the key after 10 s of silence."""

    SEEN = ReadModifyWriteStateSpec("seen", VarIntCoder())
    DUE = TimerSpec("due", TimeDomain.WATERMARK)

    def process(
        self,
        element,
        time=beam.DoFn.TimestampParam,
        seen=beam.DoFn.StateParam(SEEN),  # noqa: B008
        due=beam.DoFn.TimerParam(DUE),  # noqa: B008
    ):
        seen.write((seen.read() or 0) + 1)
        due.set(time + 10)

    @on_timer(DUE)
    def expire(self, seen=beam.DoFn.StateParam(SEEN)):  # noqa: B008
        beam.metrics.Metrics.counter("alignstream", f"seen {seen.read()}").inc()
        seen.clear()


def keyed(batch):
    return [beam.window.TimestampedValue((key, 0), t / SECOND) for t, [key] in batch.steps]


def test_timers_fire_once_and_leave_nothing_behind(monkeypatch):
    left = []
    rows = "SELECT (SELECT count(*) FROM cells) + (SELECT count(*) FROM timers)"
    monkeypatch.setattr(Store, "close", lambda store: left.extend(store._db.execute(rows)))
    polls = [(t, [(t, [f"{t // 3}.{n}"]) for n in range(20)]) for t in range(1, 31)]
    source = ReadLocalFeed(Script(polls))
    counts = run_live(lambda p: p | source | beam.FlatMap(keyed) | beam.ParDo(Expire()), [])
    assert counts == {"seen 1": 20, "seen 2": 20, "seen 3": 180}
    assert left == [(0,)]


def test_no_checkpoint_passes_a_bundle_that_has_failed(tmp_path):
    def sink(batch):
        if batch.steps[0][1] == ["bad"]:
            raise InputError("the sink is broken.")

    source = ReadLocalFeed(Script([(0, [(0, [key])]) for key in ("good", "bad", "c", "d")]))
    with pytest.raises(InputError, match="the sink is broken"):
        run_live(lambda p: p | source | beam.Map(sink), [], str(tmp_path))
    with closing(Store(str(tmp_path / checkpoint.NAME))) as store:
        assert store.get("feed") == b"3"


def test_a_job_that_failed_while_it_closed_its_cases_only_finishes_that(tmp_path):
    class Close(beam.DoFn):
        END = TimerSpec("end", TimeDomain.WATERMARK)

        def process(self, element, end=beam.DoFn.TimerParam(END)):  # noqa: B008
            end.set(beam.utils.timestamp.Timestamp(10**9))

        @on_timer(END)
        def close(self, key=beam.DoFn.KeyParam):
            if not (tmp_path / "works").exists():
                raise InputError("the disk is full.")
            beam.metrics.Metrics.counter("alignstream", key).inc()

    def run(key):
        source = ReadLocalFeed(Script([(0, [(0, [key])])]))
        return run_live(lambda p: p | source | beam.FlatMap(keyed) | beam.ParDo(Close()), [], out)

    out = str(tmp_path / "out")
    with pytest.raises(InputError, match="the disk is full"):
        run("first")
    (tmp_path / "works").touch()
    assert run("second") == {"first": 1}


def test_a_feeds_fault_is_raised_as_it_was():
    def fail():
        raise InputError("log.xes is cut short.")

    with pytest.raises(InputError, match=r"^log\.xes is cut short\.$"):
        run_live(lambda p: p | ReadLocalFeed(Script([(0, [])], fail)) | beam.Map(str), [])


@pytest.mark.parametrize("format", FORMATS)
def test_files_roll_by_size_and_at_the_end_with_late_rows_in_them(format, tmp_path, monkeypatch):
    monkeypatch.setattr("alignstream.transforms.sinks.files.ROLL_BYTES", 1000)
    rows = [reject("s", n, "x" * 300, "why") for n in range(10)]
    # After the first, every row is far behind the watermark.
    script = Script((10**6, [(n, row)]) for n, row in enumerate(rows))
    as_records = beam.Map(lambda batch: Records("rejected", batch.rejected))
    sink = WriteFiles(str(tmp_path), format, timedelta(days=1))
    run_live(lambda p: {"rejected": p | ReadLocalFeed(script) | as_records} | sink, [])
    files = []
    for path in sorted((tmp_path / "rejected").iterdir()):
        with path.open("rb") as stream:
            files.append(list(read_records(stream, "rejected", format)))
    assert files == [rows[:3], rows[3:6], rows[6:9], rows[9:]]
