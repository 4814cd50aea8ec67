"""Output folders in states that a job passes through, from the records of the real DoFn."""

import json
import re
from contextlib import contextmanager
from html.parser import HTMLParser
from threading import Thread

from alignstream.alignment import Costs, PetriNet, Transition
from alignstream.alignment.fingerprint import describe, fingerprint
from alignstream.formats.records.files import write_records
from alignstream.report.live import LiveContent
from alignstream.report.server import ReportServer
from tests.support.driver import Driver, event


def chain(*labels):
    """A net that allows only these activities, in this order. None is a silent step."""
    steps = [
        Transition(f"t{n}", label, {f"p{n}": 1}, {f"p{n + 1}": 1}) for n, label in enumerate(labels)
    ]
    places = [f"p{n}" for n in range(len(labels) + 1)]
    return PetriNet(places, steps, {"p0": 1}, [{places[-1]: 1}])


ABC = chain("a", "b", "c")


def send(driver, case, activities, start=0):
    for second, activity in enumerate(activities, start):
        driver.send([event(case, activity, second)], now=second)


def write_folder(folder, tables, models=((ABC, None),), format="jsonl", name="part"):
    (folder / "models").mkdir(parents=True, exist_ok=True)
    for net, costs in models:
        model = (net, costs or Costs())
        (folder / "models" / f"{fingerprint(*model)}.json").write_text(json.dumps(describe(*model)))
    for table, records in tables.items():
        (folder / table).mkdir(exist_ok=True)
        if records:
            with (folder / table / f"{name}.{format}").open("wb") as stream:
                write_records(stream, table, format, records)
    return folder


def output_of(folder, traces, net=ABC, costs=None, *, close=True, format="jsonl", **options):
    driver = Driver(net, costs, **options)
    for case, activities in traces.items():
        send(driver, case, activities)
    if close:
        driver.advance()
    return write_folder(folder, driver.out, [(net, costs)], format)


def with_attributes(tables, attributes):
    """`attributes` gives an event's from its case id and position."""
    last = {}
    for record in tables["alignments"]:
        record["attributes"] = attributes(record["case_id"], record["position"])
        last.setdefault(record["case_id"], {}).update(record["attributes"])
    for record in tables["cases"]:
        record["attributes"] = last[record["case_id"]]
    return tables


def records_of(traces, net=ABC, *, close=True):
    driver = Driver(net)
    for start, (case, activities) in enumerate(traces.items()):
        driver.send([event(case, a, second) for second, a in enumerate(activities, start)])
    if close:
        driver.advance()
    return driver.out


@contextmanager
def serving(folder, host="127.0.0.1", names=()):
    with ReportServer(LiveContent(str(folder)), host, 0, names) as server:
        thread = Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def content_of(report):
    """The JSON in a report, as a browser's parser finds it."""

    class Finder(HTMLParser):
        def handle_data(self, data):
            if re.search('id="content"', self.get_starttag_text() or "") and data.strip():
                self.found = json.loads(data)

    finder = Finder()
    finder.feed(report.read_text(encoding="utf-8"))
    return finder.found
