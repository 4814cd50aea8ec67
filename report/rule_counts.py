"""What the report says about rules: how often each is broken, and what was accepted."""

from collections import Counter, defaultdict

from ..results.database import Database
from ..results.rule_book import RuleBook
from .shapes import DeviationCount, RuleRow
from .violations import accepted, descriptions


def rule_rows(database: Database, book: RuleBook) -> list[RuleRow]:
    """Those of the job, and any earlier ones that cases have broken."""
    texts: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for page in book.pages:
        for name, text in descriptions(page.rules):
            texts[name][text] = None
    statuses: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for rule, status, count in database.rows(
        "SELECT rule, status, count(*) FROM broken GROUP BY ALL"
    ):
        statuses[rule][status] = count
    cases, waiting = (
        Counter(dict(database.rows(f"SELECT rule, {count} GROUP BY rule")))
        for count in (
            "count(DISTINCT key) FROM broken",
            "count(*) FROM waits SEMI JOIN chosen USING (key)",
        )
    )
    return [
        {
            "name": name,
            "text": "; ".join(texts[name]),
            "cases": cases[name],
            "statuses": sorted(statuses[name].items()),
            "waiting": waiting[name],
        }
        for name in dict.fromkeys([*texts, *sorted(statuses)])
    ]


def accepted_rows(database: Database, book: RuleBook) -> list[DeviationCount]:
    rows = database.dicts("""
        SELECT kind, activity, count(DISTINCT key) AS cases, count(*) AS times
        FROM (SELECT key, unnest(accepted, max_depth := 2) FROM facts) GROUP BY ALL""")
    found = {(row["kind"], row["activity"]): row for row in rows}
    listed = dict.fromkeys(each for page in book.pages for each in accepted(page.rules))
    return [
        found.get(d, {"kind": d.kind, "activity": d.activity, "cases": 0, "times": 0})
        for d in listed
    ]
