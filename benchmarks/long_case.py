"""One event per bundle: what an event costs in a long case and in one ten times as long."""

from collections.abc import Iterator
from itertools import chain, cycle, islice

from benchmarks.common import load, table, timed
from tests.support.driver import Driver, event

LENGTHS = (1_000, 10_000)


def feed_case(driver: Driver, case: str, trace: list[str]) -> tuple[float, float]:
    """µs and state bytes written per event. No runner adds its constant cost to hide a growth."""
    written = driver.requests["bytes"]

    def feed() -> None:
        for n, activity in enumerate(trace):
            driver.send(event(case, activity, n, source="events/0"))

    driver.token = "the runner's"
    seconds, _ = timed(feed)
    assert all(record["exact"] for record in driver.out["alignments"])
    return seconds / len(trace) * 1e6, (driver.requests["bytes"] - written) / len(trace)


def rows() -> Iterator[list[object]]:
    for name in ("sepsis", "bpic19"):
        log = load(name)
        # The log's longest case, round and round; and case after case under one id, which never
        # stops deviating.
        longest = max(log.traces.values(), key=len)
        for kind, source in (("longest", longest), ("chained", [*chain(*log.traces.values())])):
            drivers = {n: Driver(log.net) for n in LENGTHS}
            for memo in ("cold", "warm"):
                short, long = (
                    feed_case(drivers[n], memo, [*islice(cycle(source), n)]) for n in LENGTHS
                )
                ratios = [b / a for a, b in zip(short, long, strict=True)]
                figures = [short[0], long[0], ratios[0], short[1], long[1], ratios[1]]
                yield [f"{name}, {kind}, {memo}", *figures]


if __name__ == "__main__":
    heads = ["Case", "µs at 1,000", "at 10,000", "Ratio", "Bytes at 1,000", "at 10,000", "Ratio"]
    table("Time and state bytes written per event.", heads, rows())
