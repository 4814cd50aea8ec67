"""The job's own counters, out of all the metrics that a runner reports."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from ..schemas.metrics import NAMESPACE

if TYPE_CHECKING:
    from apache_beam.runners.runner import PipelineResult


def counters_of(result: "PipelineResult") -> Counter[str]:
    """Empty if the runner has no metrics."""
    try:
        return _ours(result.metrics())
    except NotImplementedError:
        return Counter()


def counters_in_json(text: str) -> Counter[str]:
    """From the metrics of a portable runner."""
    from apache_beam.portability.api import beam_job_api_pb2
    from apache_beam.runners.portability.portable_runner import PortableMetrics
    from google.protobuf import json_format

    response = beam_job_api_pb2.GetJobMetricsResponse()
    json_format.Parse(text, response, ignore_unknown_fields=True)
    return _ours(PortableMetrics(response))


def _ours(metrics: Any) -> Counter[str]:
    counts: Counter[str] = Counter()
    for counter in metrics.query()["counters"]:
        if counter.key.metric.namespace == NAMESPACE:
            counts[counter.key.metric.name] += counter.result or 0
    return counts
