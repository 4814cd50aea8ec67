"""Random logs, mostly plain, with the dirt that real exports have."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone
from xml.sax.saxutils import quoteattr

import pandas as pd

ACTIVITIES = ["Register", "Check stock", "Ship", "Reject", "Prüfen & <zählen>"]
DIRT = [
    *("", " ", "NULL", "nan", "\\N", " x ", "a\tb", "e\u0301", "\ufeffA1", "\xa0", "2.2518E+15"),
    *(
        "a+b",
        'say "so"',
        "a,b;c|d",
        "two\nlines",
        "cr\r\nlf",
        '="007"',
        "---",
        "case_id",
        "x" * 300,
    ),
    *("x" * 10_001, "1e3", "1,5", "-3", str(2**62 + 1), str(2**62), "0", "31.12.2026 10:00"),
    *("2026-02-30T10:00:00", "2026-03-01T24:00:00", "2026-03-01T10:00:60Z", "2026-03-01"),
    *("1970-01-01T00:00:00Z", "9999-12-31 23:59:59", "2026-03-01T10:00+24:00", "12/31/2026 10:00"),
    *("2026-10-25T02:30:00", "2026-03-29 02:30:00", "2026-03-01T10:00:00.123456789+05:30"),
    *("1969-12-31T23:59:59.9999999", "1900-01-01 00:00", "1916-06-03T23:30", "1970-01-02T00:00Z"),
    *("2026-03-01T10:00:00-00:00", "2098-12-31T23:59:59", "1771234567", "640000000000000000"),
]
SPELLINGS = [
    datetime.isoformat,
    lambda t: t.astimezone(timezone(timedelta(hours=-3, minutes=-30))).isoformat(
        " ", "milliseconds"
    ),
    lambda t: f"{t:%Y-%m-%dT%H:%M:%S}",
    lambda t: f"{t:%Y-%m-%d %H:%M}",
    lambda t: f"{t:%Y-%m-%d}",
    lambda t: f"{t:%d/%m/%Y %H:%M}",
    lambda t: str(int(t.timestamp())),
    lambda t: str(int(t.timestamp()) * 1000),
    lambda t: str(int(t.timestamp()) * 10**9 + 999),
]
OPTIONS = [
    ("--timezone", "Europe/Rome"),
    ("--lifecycle", "complete"),
    ("--ignore", "Check*"),
    ("--where", "region=EU"),
    ("--attributes", "all"),
    ("--order-column", "seq"),
    ("--event-id-column", "event_id"),
    ("--time-column", "none"),
]


def dirty_rows(rng, size):
    """Rows of text, and flags to read them with. The first rows are clean, so that it is read."""
    spell, dirt = rng.choice(SPELLINGS), rng.choice([0, 0.002, 0.02, 0.1])
    names = ["lifecycle", "region", "seq", "event_id", "start_time"]
    names = ["case_id", "activity", "timestamp", *rng.sample(names, rng.randint(0, 5))]
    start = datetime(2026, rng.choice([3, 10]), 20, tzinfo=UTC)
    ids = rng.choice([size, size, size * 2 // 3])
    rows = []
    for n in range(size):
        time = start + timedelta(minutes=n * 14_400 // size + rng.choice([0, 0, -300]))
        row = {
            "case_id": f"A{n // 5 + rng.choice([0, 0, 1])}",
            "activity": rng.choice(ACTIVITIES),
            "timestamp": spell(time),
            "lifecycle": rng.choice(["complete", "COMPLETE", "start", ""]),
            "region": rng.choice(["EU", "EU", "US", ""]),
            "seq": str(n),
            "event_id": f"e{n % ids}",
            "start_time": spell(time - timedelta(minutes=5)),
        }
        row["case_id"] = f"A{n % ids // 5}" if ids < size else row["case_id"]
        is_dirty = {name: n > 30 and rng.random() < dirt for name in names}
        rows.append({name: rng.choice(DIRT) if is_dirty[name] else row[name] for name in names})
        if rng.random() < dirt:
            rows.append(rows[-1])
    needs = {"--where": "region", "--order-column": "seq", "--event-id-column": "event_id"}
    usable = [pair for pair in OPTIONS if needs.get(pair[0], "case_id") in names]
    flags = [word for pair in usable if rng.random() < 0.25 for word in pair]
    if "region" in names and rng.random() < 0.4:
        role = rng.choice(["case", "activity", *(["event-id"] if "seq" in names else [])])
        first = {"case": "case_id", "activity": "activity", "event-id": "seq"}[role]
        flags += [f"--{role}-column", f"{first}+region"]
    return rows, flags


def as_csv(rng, rows, dirt):
    separator, end = rng.choice(",,;\t|"), rng.choice(["\n", "\n", "\r\n", "\r" if dirt else "\n"])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def line(cells):
        text = io.StringIO()
        csv.writer(text, delimiter=separator, quoting=quoting).writerow(cells)
        return text.getvalue().removesuffix("\r\n")

    header = line(rows[0])
    lines = [*rng.choice([[], [], ["Export of orders", ""]]), header]
    for n, row in enumerate(rows):
        cells = list(row.values())
        odd = [
            *("", separator * (len(cells) - 1), header, separator.join(["---"] * len(cells))),
            *(line(cells[:-1]), line([*cells, ""]), line([*cells, "more"]), f'"{line(cells)}'),
            *(
                f'{line(cells)}"',
                f"\ufeff{line(cells)}",
                line(cells).replace(separator, f"{separator} "),
            ),
            line(cells).replace("A", "\udce9", 1),
        ]
        lines.append(rng.choice(odd) if n > 30 and rng.random() < dirt else line(cells))
    text = end.join(lines) + rng.choice([end, end, ""])
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return text.encode(encoding, "surrogateescape" if "8" in encoding else "replace")


def as_xes(rng, rows, dirt):
    keys = {
        "activity": "concept:name",
        "timestamp": "time:timestamp",
        "lifecycle": "lifecycle:transition",
    }
    gap = rng.choice(["\n", "\r\n\t", ""])

    def attribute(key, value):
        quoted = quoteattr(value, {'"': "&quot;"})
        return f'<string key="{key}" value={quoted}/>{gap}'

    def event(row):
        own = [attribute(keys.get(k, k), v) for k, v in row.items() if k != "case_id" and v]
        if rng.random() < dirt:
            own += [attribute("concept:name", "Ship")]
        return f"<event>{gap}{''.join(own)}</event>{gap}"

    parts = ['<log><global scope="event">', attribute("lifecycle:transition", "start"), "</global>"]
    for start in range(0, len(rows), 5):
        own = rows[start : start + 5]
        if rng.random() < dirt:
            own = [row | {"timestamp": ""} for row in own]
        name, events = attribute("concept:name", own[0]["case_id"]), "".join(map(event, own))
        trace = name + attribute("kind", rng.choice("xy")) + events
        if start > 30 and rng.random() < dirt:
            nested = '<list key="l" value=""><int key="concept:name" value="1"/></list>'
            trace = rng.choice(
                [name, events, events + name, nested + trace, f"<!-- </trace> -->{trace}"]
            )
        parts.append(f"<trace>{gap}{trace}</trace>{gap}")
    return "".join([*parts, rng.choice(["</log>"] * 19 + ["<trace><event></trace>"])]).encode()


def as_frame(rng, rows, _):
    """Some columns get the types that a database would give them."""
    frame = pd.DataFrame(rows).replace("", None)
    if rng.random() < 0.6:
        times = pd.to_datetime(frame["timestamp"], format="ISO8601", utc=True, errors="coerce")
        if times.notna().mean() > 0.5:
            frame["timestamp"] = times.dt.tz_convert(rng.choice([None, "UTC", "Asia/Kolkata"]))
    if rng.random() < 0.4:
        numbers = pd.to_numeric(frame["case_id"].str.extract(r"^A(\d+)$")[0])
        frame["case_id"] = numbers.astype(rng.choice(["float64", "Int64"]))
    if "seq" in frame and rng.random() < 0.5:
        frame["seq"] = pd.to_numeric(frame["seq"], errors="coerce")
    return frame.astype({"activity": rng.choice(["category", object, "string"])})


def as_parquet(rng, rows, dirt):
    return as_frame(rng, rows, dirt).to_parquet(row_group_size=rng.choice([70, 10_000]))
