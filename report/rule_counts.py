"""What the report says about rules: how often each is broken, and what was accepted."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from ..results.deviations import Deviation
from ..results.rule_book import RuleBook
from .digest import Digest
from .shapes import DeviationCount, RuleRow
from .violations import accepted, descriptions


def rule_rows(digests: Sequence[Digest], book: RuleBook) -> list[RuleRow]:
    """Those of the job, and any earlier ones that cases have broken."""
    texts: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for page in book.pages:
        for name, text in descriptions(page.rules):
            texts[name][text] = None
    statuses: defaultdict[str, Counter[str]] = defaultdict(Counter)
    cases, waiting = Counter[str](), Counter[str]()
    for case in (digest.case for digest in digests if digest.case.verdicts or digest.waits):
        for violation in case.violations:
            statuses[violation.rule][violation.status] += 1
        cases.update({violation.rule for violation in case.violations})
        waiting.update(wait.rule for wait in case.waits)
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


def accepted_rows(digests: Sequence[Digest], book: RuleBook) -> list[DeviationCount]:
    cases, times = Counter[Deviation](), Counter[Deviation]()
    for digest in (digest for digest in digests if digest.accepted):
        cases.update(set(digest.accepted))
        times.update(digest.accepted)
    listed = dict.fromkeys(each for page in book.pages for each in accepted(page.rules))
    return [
        {"kind": d.kind, "activity": d.activity, "cases": cases[d], "times": times[d]}
        for d in listed
    ]
