"""Output folders in states that a job passes through, from the records of the real DoFn."""

import json
import re
from html.parser import HTMLParser

from alignstream.alignment import Costs, PetriNet, Transition
from alignstream.alignment.fingerprint import describe, fingerprint
from alignstream.formats.records.files import write_records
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


def write_folder(folder, tables, models=((ABC, None),), format="jsonl"):
    (folder / "models").mkdir(parents=True, exist_ok=True)
    for net, costs in models:
        model = (net, costs or Costs())
        (folder / "models" / f"{fingerprint(*model)}.json").write_text(json.dumps(describe(*model)))
    for table, records in tables.items():
        (folder / table).mkdir(exist_ok=True)
        if records:
            with (folder / table / f"part.{format}").open("wb") as stream:
                write_records(stream, table, format, records)
    return folder


def output_of(folder, traces, net=ABC, costs=None, *, close=True, format="jsonl", **options):
    driver = Driver(net, costs, **options)
    for case, activities in traces.items():
        send(driver, case, activities)
    if close:
        driver.advance()
    return write_folder(folder, driver.out, [(net, costs)], format)


def content_of(report):
    """The JSON in a report, as a browser's parser finds it."""

    class Finder(HTMLParser):
        def handle_data(self, data):
            if re.search('id="content"', self.get_starttag_text() or "") and data.strip():
                self.found = json.loads(data)

    finder = Finder()
    finder.feed(report.read_text(encoding="utf-8"))
    return finder.found
