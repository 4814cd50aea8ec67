"""The readers that query give the answers of those that loaded every record into Python."""

import json
import random
import subprocess
from datetime import timedelta

import pytest

from alignstream.cli.main import main
from alignstream.formats.records.files import FORMATS
from alignstream.schemas.event import reject
from tests.support import company, warm
from tests.support.driver import Driver, event
from tests.support.histories import write_rows
from tests.support.live import abc_model
from tests.support.needs import shared
from tests.support.outputs import ABC, chain, content_of, write_folder
from tests.support.released import LOADING_READERS, released_command, released_python
from tests.support.rules import random_rows, write_rules

pytestmark = pytest.mark.slow

# One process runs them all, since it takes a while to start.
_EARLIER = """
import contextlib, io, json, sys
from alignstream.cli.main import main

def printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        return main(arguments), text.getvalue()

print(json.dumps(list(map(printed, json.load(sys.stdin)))))
"""


def rounded(value):
    """Without what the page has gained since. A mean's last digits depend on the order of sums."""
    if isinstance(value, dict):
        new = ("written", "period", "span", "duration", "otherDuration", "outlook", "outlooks")
        return {name: rounded(each) for name, each in value.items() if name not in new}
    if isinstance(value, list):
        return list(map(rounded, value))
    return round(value, 9) if isinstance(value, float) else value


def check_same(out, capsys, *filters, shown=()):
    lists = [[], *filters, *(["--sort", order] for order in ("fitness", "latest", "idle", "due"))]
    commands = [["cases", str(out), "--format", "json", *each] for each in lists]
    commands += [["cases", str(out), "--format", format] for format in ("table", "csv")]
    commands += [["show", str(out), case] for case in shown]
    commands.append(["report", str(out)])
    python = [released_python(LOADING_READERS), "-c", _EARLIER]
    done = subprocess.run(python, input=json.dumps(commands), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = content_of(out / "report.html")
    capsys.readouterr()
    for command, (status, text) in zip(commands, json.loads(done.stdout), strict=True):
        assert (main(command), capsys.readouterr().out) == (status, text), command
    now = rounded(content_of(out / "report.html"))
    for name, earlier in rounded(page).items():
        assert now[name] == earlier, name
    return page


@pytest.mark.parametrize(
    ("log", "flags"),
    [
        ("sepsis", ["--attributes", "all", "--format", "parquet"]),
        ("sepsis", ["--ties", "any", "--keep-open", "--attributes", "all"]),
        ("receipt", ["--attributes", "all", "--format", "avro", "--max-states", "30"]),
        ("billing", ["--format", "csv", "--free-start"]),
        ("ccc19", ["--attributes", "all"]),
        ("bpic19", ["--format", "parquet"]),
        ("fines", ["--format", "parquet"]),
    ],
)
def test_on_the_public_logs(tmp_path, capsys, log, flags):
    inputs = shared(log, "model.pnml"), shared(log, "log.xes.gz")
    done = warm.alignstream("run", *inputs, "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    if log in ("bpic19", "fines"):  # A list of them all is slow, and tells nothing more.
        out, command = tmp_path / "out", released_command(LOADING_READERS)
        subprocess.run([command, "report", out, "--out", tmp_path / "a.html"], check=True)
        assert main(["report", str(out)]) == 0
        pages = (content_of(path) for path in (tmp_path / "a.html", out / "report.html"))
        earlier, now = map(rounded, pages)
        assert [name for name in earlier if earlier[name] != now[name]] == []
    else:
        check_same(tmp_path / "out", capsys, ["--status", "fits-if-reordered"])


@pytest.mark.parametrize("seed", range(6))
def test_with_revisions_repeats_gaps_and_two_models(tmp_path, capsys, seed):
    rng, newer = random.Random(seed), chain("a", "x", "c")
    options = {"end_activities": ["c"], "ties": rng.choice(["listed", "any"])}
    driver = Driver(ABC, retention=timedelta(days=9), **options)
    for part in range(12):
        if part == 8:
            driver.upgrade(newer, **options)
        for _ in range(90):
            case, second = rng.randrange(240), rng.randrange(6) * 3600
            activity = "abc"[second // 7200] if rng.random() < 0.3 + case / 300 else "x"
            driver.send([event(str(case), activity, second, offset=rng.randrange(10**9))])
        driver.out["rejected"].append(reject("log", part // 2, "row", "why"))
        for record in driver.out["alignments"] + driver.out["cases"]:
            who = "new" if record.get("activity") == "x" else rng.choice("pq")
            own = {"amount": record["case_id"], "half": str(int(record["case_id"]) // 120)}
            record["attributes"] = rng.choice([None, *[own | {"who": who}] * 9])
        # Some records have not been written, and some twice.
        tables = {
            table: [r for r in records for _ in range(rng.choices([0, 1, 2], [1, 30, 3])[0])]
            for table, records in driver.out.items()
        }
        models = [(ABC, None), (newer, None)]
        write_folder(tmp_path, tables, models, rng.choice(FORMATS), f"part-{part:02}")
        for records in driver.out.values():
            records.clear()
    filters = [
        *(["--status", status] for status in ("open", "closed", "deviating", "conforming")),
        *(["--where", text] for text in ("who=new", "who!=new,p", "amount>=99.5", "amont=1")),
        *(["--activity", "x"], ["--kind", "skipped"], ["--min-cost", "2", "--limit", "7"]),
        *(["--idle", "2h"], ["--next"]),
    ]
    page = check_same(tmp_path, capsys, *filters)
    assert page["totals"]["partial"] and len(page["models"]) == 2 and page["causes"]


def test_with_rules(tmp_path, capsys):
    log, out = write_rows(tmp_path / "log.csv", random_rows(1, 600)), tmp_path / "out"
    rules = write_rules(tmp_path)
    rules.write_text(rules.read_text() + '[[accept]]\nunexpected = "d"\n')
    flags = ["--rules", rules, "--end-activity", "z", "--keep-open", "--out", out]
    assert warm.alignstream("run", abc_model(tmp_path), log, *flags).returncode == 0
    filters = ["--status", "due"], ["--status", "violating"], ["--rule", "two"]
    page = check_same(out, capsys, *filters)
    assert all(rule["cases"] for rule in page["rules"]) and page["rules"][0]["waiting"]


def test_with_several_processes(tmp_path, capsys):
    model, rows = company.write_list(tmp_path, with_version_2=True), company.events()
    log, out = write_rows(tmp_path / "log.csv", rows), tmp_path / "out"
    assert warm.alignstream("run", model, log, "--out", out).returncode == 0
    shown = [row["case_id"] for row in rows[:: len(rows) // 5]]
    assert check_same(out, capsys, ["--process", "claim"], shown=shown)["processes"]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
@pytest.mark.parametrize("format", FORMATS)
def test_on_the_folders_of_the_releases(tmp_path, capsys, version, format):
    log, out = write_rows(tmp_path / "log.csv", random_rows(2)), tmp_path / "out"
    flags = ["--out", out, "--format", format, "--max-states", "4"]
    subprocess.run([released_command(version), "run", abc_model(tmp_path), log, *flags], check=True)
    assert check_same(out, capsys, shown=["c1", "c2"])["totals"]["cases"] == 40
