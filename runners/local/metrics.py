"""A local stream's metrics, served to Prometheus."""

import logging
import time
from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...alignment.errors import InputError
from ...schemas.metrics import FILTERED, NAMESPACE, named, violations_in
from ...services.progress import AWAY

if TYPE_CHECKING:
    from prometheus_client import Metric

_COUNTERS = {
    "events": "Events aligned.",
    "repeats": "Repeated events left out.",
    "rejected": "Rows that could not be used.",
    "deviations": "Events that are proved to have raised their case's cost.",
    "revisions": "Positions emitted again after a late event.",
    "inexact": "Results for which the search ran out of its budget.",
    "opened": "Cases opened.",
    "reopened": "Cases reopened.",
    "closed": "Cases closed.",
    "deviating_cases": "Cases closed with a cost that is proved to be above 0.",
    "undecided": "Cases closed before the search could tell whether they deviate.",
    "fit_if_reordered": "Deviating cases closed that would fit in another order of their ties.",
    "alerts_sent": "Messages that the webhook's receiver has taken.",
    "alerts_lost": "Messages that it has refused, or not taken by the end of the input.",
}


@dataclass(eq=False)
class Status:
    """What the job last noted. It replaces each field whole, so another thread may read it."""

    counts: Counter[str] = field(default_factory=Counter[str])
    lag: Mapping[str, int] = field(default_factory=dict[str, int])
    checkpoint_at: float = field(default_factory=time.time)

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client import core

        counter, gauge, counts = core.CounterMetricFamily, core.GaugeMetricFamily, self.counts
        for name, meaning in _COUNTERS.items():
            yield counter(f"{NAMESPACE}_{name}", meaning, counts[name])
        still_open = counts["opened"] + counts["reopened"] - counts["closed"]
        yield gauge(f"{NAMESPACE}_open_cases", "Cases that are open.", still_open)
        age, meaning = time.time() - self.checkpoint_at, "Time since the last checkpoint."
        yield gauge(f"{NAMESPACE}_checkpoint_age_seconds", meaning, age)
        for kind, name, meaning, label, values in (
            (counter, "filtered", "Rows left out on purpose.", "reason", named(counts, FILTERED)),
            (gauge, "lag_messages", "Messages not yet read.", "partition", self.lag),
            (gauge, "away", "1 while a source or sink cannot be reached.", "service", dict(AWAY)),
        ):
            family = kind(f"{NAMESPACE}_{name}", meaning, labels=[label])
            for key, value in sorted(values.items()):
                family.add_metric([key], value)
            yield family
        meaning = "Violation records, revisions included."
        family = counter(f"{NAMESPACE}_violations", meaning, labels=["rule", "status"])
        for labels, value in sorted(violations_in(counts).items()):
            family.add_metric(labels, value)
        yield family


@contextmanager
def serving(status: Status, host: str, port: int) -> Generator[None]:
    import prometheus_client as client

    registry = client.CollectorRegistry()
    registry.register(status)
    client.ProcessCollector(registry=registry)
    try:
        server, _ = client.start_http_server(port, host, registry)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot serve metrics on {host}:{port} ({getattr(error, 'strerror', None) or error}). "
            "Change --metrics-port or --metrics-host."
        ) from None
    logging.getLogger(__name__).info(f"Metrics are at http://{host}:{server.server_port}/metrics.")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
