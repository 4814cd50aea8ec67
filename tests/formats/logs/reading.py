"""Logs read as a job reads them, but in this process and without Beam."""

import argparse
import json
from collections import Counter, defaultdict
from typing import NamedTuple

from alignstream.cases.trace import Trace
from alignstream.cli.log_options import add_log_options, log_options_from
from alignstream.formats.logs.messages.decoder import MessageDecoder
from alignstream.formats.models.reader import load_model
from alignstream.pipeline.log_checks import columns_used, early_warnings, options_for
from alignstream.schemas.event import Event
from alignstream.schemas.trace import StoredEvent
from alignstream.services.log_files import find_logs
from tests.support.inputs import INPUTS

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


def as_job(log, *flags, model=EXPORTS / "order.pnml"):
    model, files = load_model(model), find_logs([str(log)])
    options, filtered = options_for(model, options_of(flags), files), Counter()
    warnings = "\n".join(early_warnings(model.net, files, options))
    rows = [row for file in files for row in file.rows(options, filtered)]
    return _sorted(rows, filtered, columns_used(files, options), warnings)


def as_messages(objects, *flags, model=EXPORTS / "order.pnml", sent_at=None):
    """Also checks that no message depends on those before it. Warnings go to `caplog`."""
    options = options_for(load_model(model), options_of(flags))
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in objects]
    decoder = MessageDecoder(options)
    rows = [decoder.decode(value, "topic/0", n, sent_at) for n, value in enumerate(values)]
    for number, (value, row) in enumerate(zip(values, rows, strict=True)):
        fresh = MessageDecoder(options)
        fresh._warn = lambda *_: None
        assert fresh.decode(value, "topic/0", number, sent_at) == row
    return _sorted(filter(None, rows), decoder.filtered, decoder.columns_used, "")


def _sorted(rows, filtered, columns, warnings):
    events, rejected, cases = [], [], defaultdict(Trace)
    for row in rows:
        (events if isinstance(row, Event) else rejected).append(row)
    for event in events:
        cases[event.case_id].take([StoredEvent.of(event)])
    traces = {case: [event.activity for event in trace.events] for case, trace in cases.items()}
    return Reading(traces, events, rejected, filtered, columns, warnings)
