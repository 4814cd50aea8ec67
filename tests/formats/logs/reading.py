"""Logs read as a job reads them, but in this process and without Beam."""

import argparse
import json
import pickle
from collections import Counter, defaultdict
from typing import NamedTuple

from alignstream.cases.trace import Trace
from alignstream.cli.log_options import add_log_options, log_options_from
from alignstream.formats.logs.log_set import LogSet
from alignstream.formats.logs.messages.decoder import MessageDecoder
from alignstream.pipeline.model import options_for
from alignstream.schemas.event import Event, Sign
from alignstream.schemas.trace import StoredEvent
from alignstream.services.log_files import find_logs
from tests.support.both_ways import check_both_ways
from tests.support.inputs import INPUTS, models_of

EXPORTS = INPUTS / "exports"


class Reading(NamedTuple):
    traces: dict
    events: list
    rejected: list
    filtered: Counter
    columns: list
    warnings: str


def options_of(flags):
    parser = argparse.ArgumentParser()
    add_log_options(parser)
    return log_options_from(parser.parse_args(list(map(str, flags))))


def logs_of(log, *flags, model=EXPORTS / "order.pnml"):
    return LogSet(find_logs([str(log)]), options_for(models_of(model), options_of(flags)))


def as_job(log, *flags, model=EXPORTS / "order.pnml"):
    """`warnings` are those at the launch. Later ones go to `caplog`.

    It also checks that reading in columns gives the same.
    """
    logs, filtered = pickle.loads(pickle.dumps(logs_of(log, *flags, model=model))), Counter()
    check_both_ways(logs)
    rows = [row for source in logs.sources for row in logs.rows(source, filtered)]
    return _sorted(rows, filtered, logs.columns_used, "\n".join(logs.warnings))


def millis(time):
    return round(time.timestamp() * 1000)


def decode(decoder, values, sent_at=None, first=0):
    """One poll of messages."""
    return decoder.decode(
        [
            decoder.parse(v, "t/0", n, sent_at and millis(sent_at))
            for n, v in enumerate(values, first)
        ]
    )


def as_messages(objects, *flags, model=EXPORTS / "order.pnml", sent_at=None, poll=1000):
    """Warnings go to `caplog`."""
    decoder = MessageDecoder(options_for(models_of(model), options_of(flags)))
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in objects]
    starts = range(0, len(values), poll)
    rows = [row for n in starts for row in decode(decoder, values[n : n + poll], sent_at, n)]
    return _sorted(filter(None, rows), decoder.filtered, decoder.columns_used, "")


def _sorted(rows, filtered, columns, warnings):
    events, rejected, cases = [], [], defaultdict(Trace)
    for row in (row for row in rows if not isinstance(row, Sign)):
        (events if isinstance(row, Event) else rejected).append(row)
    for event in events:
        cases[event.case_id].take([StoredEvent.of(event)])
    traces = {case: [event.activity for event in trace.events] for case, trace in cases.items()}
    return Reading(traces, events, rejected, filtered, columns, warnings)
