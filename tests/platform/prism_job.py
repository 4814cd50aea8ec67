"""A user's own pipeline on Prism. Arguments: Prism's binary, and a file for the records."""

import json
import sys
import time

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from alignstream import AlignCases
from alignstream.formats import read_model
from tests.platform import jobs

CASES = 40


class Keep(beam.DoFn):
    """Prism splits a bundle that stands still for a moment, as one with a slow sink does."""

    def __init__(self, path, table):
        self._path, self._table = path, table

    def start_bundle(self):
        self._pause = 0.7

    def process(self, record):
        time.sleep(self._pause)
        self._pause = 0
        with open(self._path, "a", encoding="utf-8") as file:
            file.write(json.dumps([self._table, record], default=str) + "\n")


def main(prism, path):
    options = PipelineOptions(["--streaming", f"--prism_location={prism}"])
    with beam.Pipeline("PrismRunner", options) as pipeline:
        events = pipeline | beam.Create(jobs.sepsis(CASES))
        aligned = events | AlignCases(read_model(jobs.model()))
        for table in ("alignments", "cases"):
            _ = getattr(aligned, table) | table >> beam.ParDo(Keep(path, table))


if __name__ == "__main__":
    main(*sys.argv[1:])
