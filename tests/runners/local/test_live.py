from datetime import timedelta

import apache_beam as beam
import pytest
from apache_beam.coders import VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer

from alignstream.alignment import InputError
from alignstream.formats.records.files import FORMATS, read_records
from alignstream.runners.local.live import ReadLocalFeed, run_live
from alignstream.schemas.event import reject
from alignstream.transforms.sinks.files import WriteFiles

SECOND = 10**6


class Script:
    """A feed of (watermark, elements) turns, in seconds. `between` is called before each."""

    def __init__(self, turns, between=lambda: None):
        self._turns, self._between, self._mark = list(turns), between, None

    def open(self, checkpoint):
        return self

    def poll(self, timeout):
        self._between()
        self._mark, elements = self._turns.pop(0)
        return [(time * SECOND, value) for time, value in elements]

    def watermark(self):
        return self._mark * SECOND

    def finished(self):
        return not self._turns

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
        beam.metrics.Metrics.distribution("test", "seen").update(seen.read())
        seen.clear()


def test_timers_fire_once_and_leave_nothing_behind():
    turns = [(t, [(t, (f"{t // 3}.{n}", 0)) for n in range(100)]) for t in range(1, 91)]
    result = run_live(lambda p: p | ReadLocalFeed(Script(turns)) | beam.ParDo(Expire()), [])
    (seen,) = result.metrics().query()["distributions"]
    assert (seen.result.count, seen.result.sum, seen.result.max) == (3100, 9000, 3)
    context = result._evaluation_context
    assert not any(context._transform_keyed_states.values())
    assert not any(context._heaps.values())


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
    sink = WriteFiles(str(tmp_path), format, timedelta(days=1))
    run_live(lambda p: {"rejected": p | ReadLocalFeed(script)} | sink, [])
    files = []
    for path in sorted((tmp_path / "rejected").iterdir()):
        with path.open("rb") as stream:
            files.append(list(read_records(stream, "rejected", format)))
    assert files == [rows[:3], rows[3:6], rows[6:9], rows[9:]]
