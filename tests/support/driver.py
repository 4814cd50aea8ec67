"""Calls the stateful DoFn as a runner would, one element a bundle, on state that tests can see."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

from apache_beam.pvalue import TaggedOutput
from apache_beam.utils.timestamp import Timestamp

from alignstream.schemas import Event
from alignstream.transforms import AlignCases
from alignstream.transforms.align.keys import key_by_case

START = datetime(2026, 1, 1, tzinfo=UTC)
CELLS = ("header", "events", "search", "waiting")


def event(case, activity, second, **fields):
    time = START + timedelta(seconds=second)
    return Event(case, activity, time, **{"source": "log", "offset": second, **fields})


class Bag(list):
    add = list.append

    def read(self):
        return reversed(self)  # Beam promises no order.


class Value(list):
    def read(self):
        return self[0] if self else None

    def write(self, value):
        self[:] = [value]

    set = write


def empty_state():
    return {"header": Value(), "events": Bag(), "search": Bag(), "waiting": Bag(), "timer": Value()}


class Driver:
    def __init__(self, net, costs=None, state=None, **options):
        self.state = defaultdict(empty_state, state or {})
        self.out = {"alignments": [], "cases": [], "rejected": []}
        self.upgrade(net, costs, **options)

    def upgrade(self, net, costs=None, **options):
        self._transform = AlignCases(net, costs, **options)
        self.restart()

    def restart(self):
        self.fn = self._transform._dofn(whole=False)
        self.fn.setup()

    def send(self, events, now=0):
        for case, stored in key_by_case(events):
            self._collect(self.fn.process((case, stored), Timestamp(now), **self.state[case]))

    def advance(self, watermark=float("inf")):
        for case, cells in self.state.items():
            while cells["timer"] and cells["timer"][0].micros <= watermark * 1e6:
                self._collect(self.fn.on_deadline(case, cells["timer"].pop(), **cells))

    def _collect(self, outputs):
        for output in outputs:
            if isinstance(output, TaggedOutput):
                self.out[output.tag].append(output.value)
            else:
                self.out["alignments"].append(output)
