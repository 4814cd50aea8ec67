"""Calls the stateful DoFn as a runner would, one element a bundle, on state that tests can see."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta

from apache_beam.pvalue import TaggedOutput
from apache_beam.utils.timestamp import Timestamp

from alignstream import AlignCases, Event
from alignstream.cases.models import JobModels
from alignstream.transforms.align.align_cases import AlignBatches
from alignstream.transforms.align.dofns import KeyEvents
from alignstream.transforms.coders import decode_news

START = datetime(2026, 1, 1, tzinfo=UTC)
CELLS = ("journal", "heads", "events", "search", "waiting")
LAYOUTS = [None, 2]


def event(case, activity, second, **fields):
    time = START + timedelta(seconds=second)
    return Event(case, activity, time, **{"source": "log", "offset": second, **fields})


class Bag(list):
    def __init__(self):
        self.cache_token, self.requests = None, Counter()

    def add(self, chunk):
        self.requests.update(append=1, bytes=len(chunk))
        self.append(chunk)

    def read(self):
        self.requests["read"] += 1
        return reversed(self)  # Beam promises no order.


class Timers(dict):
    def set(self, time, tag=""):
        self[tag] = time


def empty_state():
    return {**{cell: Bag() for cell in CELLS}, "timer": Timers()}


class Driver:
    """`token` is the runner's cache token, and `requests` counts those for the journal."""

    def __init__(self, net, costs=None, state=None, cache_mb=100, **options):
        self.state = defaultdict(empty_state, state or {})
        self.out = {"alignments": [], "cases": [], "rejected": []}
        self.news = []
        self.token, self.requests, self._cache_mb = None, Counter(), cache_mb
        self.upgrade(net, costs, **options)

    def upgrade(self, net, costs=None, **options):
        if isinstance(net, JobModels):
            self._transform = AlignBatches(net, cache_mb=self._cache_mb, **options)
        else:
            self._transform = AlignCases(net, costs, **options)
        self._keying = KeyEvents(options.get("shards"))
        self.restart()

    def restart(self):
        self.fn = self._transform._stateful(self._cache_mb)
        self.fn.setup()

    def send(self, events, now=0):
        for element in self._keying.process(events, Timestamp(now)):
            self._bundle(self.fn.process, element[0], element)

    def advance(self, watermark=float("inf"), *, once=False):
        for key, cells in self.state.items():
            timers = cells["timer"]
            while due := [tag for tag, time in timers.items() if time.micros <= watermark * 1e6]:
                for tag in due:
                    self._bundle(self.fn.on_deadline, key, key, timers.pop(tag), tag)
                if once:
                    break

    def _bundle(self, method, key, *arguments):
        journal = self.state[key]["journal"]
        journal.cache_token, journal.requests = self.token, self.requests
        self.fn.start_bundle()
        for output in method(*arguments, **self.state[key]):
            records = output.value if isinstance(output, TaggedOutput) else output
            if isinstance(records, bytes):
                self.news += decode_news(records)
            else:
                self.out[records.table] += records
        self.fn.finish_bundle()
