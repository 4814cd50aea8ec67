"""The report's totals, which count every case of the period. page/counts.js has their twins for
the cases that pass a filter."""

from collections.abc import Sequence

from ..formats.records.sql import literal
from ..results.case import Model
from ..results.database import Database
from ..results.deviations import Deviation
from ..schemas.records import CANCELLED
from .shapes import DeviationRow, Heat, ProcessRow, Totals

SHARES = """count(*) AS cases, count(*) FILTER (cost = 0) AS conforming,
    count(*) FILTER (undecided) AS undecided, favg(fitness) FILTER (NOT undecided) AS fitness"""

_BY_SHAPE = "(SELECT shape, kind, activity, sum(times) AS times FROM findings GROUP BY ALL)"


def seconds_of(column: str) -> str:
    """Rounded down, also before 1970."""
    return f"(epoch_us(date_trunc('second', {column}::TIMESTAMP)) // 1000000)"


def totals(database: Database) -> Totals:
    (found,) = database.dicts(f"""
        SELECT {SHARES},
            count(*) FILTER (closed) AS closed,
            count(*) FILTER (closed AND cost = 0) AS closedConforming,
            count(*) FILTER (closed AND undecided) AS closedUndecided,
            count(*) FILTER (stops_early) AS stopsEarly,
            count(*) FILTER (fits_if_reordered) AS fitIfReordered,
            count(*) FILTER (stops_early_if_reordered) AS stopEarlyIfReordered,
            count(*) FILTER (large_tie) AS largeTies,
            count(DISTINCT variant) AS variants,
            coalesce(sum(events), 0) AS events,
            coalesce(sum(cost) FILTER (proved > 0), 0) AS cost,
            coalesce(sum(proved), 0) AS provedCost,
            count(*) FILTER (NOT exact AND NOT migrated) AS inexact,
            count(*) FILTER (closed_by = '{CANCELLED}') AS cancelled,
            (SELECT count(DISTINCT key) FROM broken) AS violating,
            count(*) FILTER (migrated) AS migrated,
            count(*) FILTER (migrated AND undecided) AS migratedUndecided,
            count(*) FILTER (is_partial) AS partial,
            {seconds_of("least(min(first_at), min(last_at))")} AS first,
            {seconds_of("greatest(max(first_at), max(last_at))")} AS last,
            coalesce(sum(deviations), 0) AS deviations,
            (SELECT count(DISTINCT (kind, activity)) FROM findings
                SEMI JOIN chosen USING (shape)) AS kinds,
            (SELECT count(*) FROM refusals) AS rejected
        FROM facts""")
    return found


def deviations(database: Database, most: int) -> list[DeviationRow]:
    """The commonest, each with the median duration of the cases that have it, and of the others.

    Durations are those of closed cases whose deviations are known. Of the cases in the order of
    their durations, the mth without a deviation comes after each case with it that has fewer than m
    others before it. So one sort serves all deviations.
    """
    duration = f"{seconds_of('last_at')} - {seconds_of('first_at')}"
    return database.dicts(f"""
        WITH commonest AS (
            SELECT kind, activity, sum(n) AS cases, sum(n * times) AS times
            FROM {_BY_SHAPE}
            JOIN (SELECT shape, count(*) AS n FROM chosen GROUP BY ALL) USING (shape)
            GROUP BY ALL ORDER BY cases DESC, times DESC, kind, activity LIMIT {most}
        ), timed AS MATERIALIZED (
            SELECT shape, {duration} AS duration, row_number() OVER (ORDER BY duration) AS place
            FROM facts WHERE closed AND proved = cost AND duration IS NOT NULL
        ), own AS (
            SELECT kind, activity, duration, place,
                row_number() OVER (PARTITION BY kind, activity ORDER BY place) AS nth,
                count(*) OVER (PARTITION BY kind, activity) AS size,
                (SELECT count(*) FROM timed) - size AS others
            FROM timed
            JOIN (FROM {_BY_SHAPE} SEMI JOIN commonest USING (kind, activity)) USING (shape)
        ), medians AS (
            SELECT kind, activity, others,
                avg(duration) FILTER (nth IN ((size + 1) // 2, (size + 2) // 2)) AS duration,
                (others + 1) // 2 + count(*) FILTER (place - nth < (others + 1) // 2) AS low,
                (others + 2) // 2 + count(*) FILTER (place - nth < (others + 2) // 2) AS high
            FROM own GROUP BY kind, activity, others
        )
        SELECT kind, activity, cases, times, medians.duration,
            if(others > 0, (a.duration + b.duration) / 2, NULL) AS otherDuration
        FROM commonest LEFT JOIN medians USING (kind, activity)
        LEFT JOIN timed a ON a.place = low LEFT JOIN timed b ON b.place = high
        ORDER BY cases DESC, times DESC, kind, activity""")


def model_names(database: Database) -> list[str]:
    """Those in use, the newest first: by their cases' middle time, which no stray date moves."""
    middle = f"quantile_disc(-coalesce({seconds_of('last_at')}, 0), 0.5)"
    return [n for (n,) in database.rows(f"SELECT model FROM facts GROUP BY 1 ORDER BY {middle}, 1")]


def processes(database: Database, models: Sequence[Model]) -> list[ProcessRow]:
    """Those with the most deviating cases come first."""
    rows = database.dicts(f"""
        WITH commonest AS (
            SELECT process, kind, activity, count(*) AS cases, sum(times) AS times
            FROM chosen JOIN {_BY_SHAPE} USING (shape) WHERE process IS NOT NULL GROUP BY ALL
        )
        SELECT {SHARES}, process AS name, count(*) FILTER (NOT closed) AS open,
            list(DISTINCT model) AS models,
            (SELECT {{'kind': kind, 'activity': activity, 'cases': cases, 'times': times}}
                FROM commonest c WHERE c.process = f.process
                ORDER BY cases DESC, kind, activity LIMIT 1) AS commonest
        FROM facts f WHERE process IS NOT NULL GROUP BY process
        ORDER BY count(*) FILTER (cost > 0 AND NOT undecided) DESC, name""")
    places = {model.name: n for n, model in enumerate(models)}
    return [row | {"models": sorted(places[name] for name in row["models"])} for row in rows]


def heat(database: Database, model: Model, named: set[Deviation]) -> Heat:
    """For each step of the model, and each activity that it lacks, the cases that deviate there."""
    own = f"(SELECT shape, count(*) AS n FROM facts WHERE model = {literal(model.name)} GROUP BY 1)"
    steps = database.dicts(f"""
        WITH marks AS (SELECT DISTINCT shape, n, kind, id FROM (
            SELECT shape, n, kind, unnest(elements) AS id FROM findings JOIN {own} USING (shape)
        ))
        SELECT id, cases, list((kind, alike) ORDER BY alike DESC, kind) AS kinds
        FROM (SELECT id, kind, sum(n) AS alike FROM marks GROUP BY ALL)
        JOIN (SELECT id, sum(n) AS cases FROM (SELECT DISTINCT shape, n, id FROM marks) GROUP BY id)
        USING (id) GROUP BY ALL ORDER BY id""")
    foreign: dict[str, int] = {}
    for kind, activity, cases in database.stream(f"""
        SELECT kind, activity, sum(n) FROM {own}
        JOIN (SELECT DISTINCT shape, kind, activity FROM findings WHERE elements = []) USING (shape)
        GROUP BY ALL"""):
        if (kind, activity) in named:
            foreign[activity] = foreign.get(activity, 0) + cases
    return {
        "cases": database.value(f"SELECT coalesce(sum(n), 0) FROM {own}"),
        "steps": steps,
        "foreign": sorted(foreign.items(), key=lambda pair: (-pair[1], pair[0])),
    }
