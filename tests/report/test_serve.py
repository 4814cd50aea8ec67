"""alignstream serve, over HTTP on loopback."""

import json
import random
import shutil
import signal
import subprocess
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from alignstream.cli.main import main
from alignstream.report import listing, live
from alignstream.report.content import Content, content
from alignstream.results.reader import Results
from alignstream.services import storage
from tests.support.cli import COMMAND
from tests.support.driver import Driver, event
from tests.support.outputs import ABC, output_of, records_of, serving, with_attributes, write_folder


@pytest.fixture(autouse=True)
def always_look(monkeypatch):
    monkeypatch.setattr(live, "_FRESH_SECONDS", -1)


def get(port, path="/", method="GET", **headers):
    connection = HTTPConnection("127.0.0.1", port)
    try:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()
    finally:
        connection.close()


class Page:
    """Takes changes as the page's script does."""

    def __init__(self, folder):
        self.source, self.held = live.LiveContent(str(folder)), {"live": {}}

    def poll(self):
        held = self.held
        known = (held["live"].get(name, 0) for name in ("epoch", "version"))
        lengths = (len(held.get(name, ())) for name in ("moves", "values"))
        changes = self.source.changes(*known, *lengths)
        if changes["live"]["epoch"] != held["live"].get("epoch"):
            held.update(moves=[], values=[], cases=[])
        if "cases" in changes:
            rows = {row["key"]: row for row in held["cases"] + changes["cases"]}
            held.update(
                changes,
                moves=held["moves"] + changes["moves"],
                values=held["values"] + changes["values"],
                cases=[row for key, row in rows.items() if key not in changes["gone"]],
            )
        return changes


def spelt(page):
    return {
        row["id"]: (row["cost"], [page["moves"][m] for m in row["moves"]]) for row in page["cases"]
    }


def test_a_page_that_takes_changes_equals_a_new_report_and_no_file_is_read_twice(
    tmp_path, monkeypatch
):
    rng, driver, page = random.Random(5), Driver(ABC, end_activities=["c"]), Page(tmp_path / "out")
    assert page.poll()["totals"]["cases"] == 0
    opened, as_local = [], storage.as_local
    for part in range(12):
        for _ in range(4):  # Some are late, and some reopen their case.
            driver.send([event(rng.choice("12345"), rng.choice("abcx"), rng.randrange(1000))])
        write_folder(tmp_path / "out", driver.out, name=f"part-{part:02}")
        touched = {record["case_id"] for records in driver.out.values() for record in records}
        for records in driver.out.values():
            records.clear()
        with monkeypatch.context() as patch:
            patch.setattr(storage, "as_local", lambda *a: opened.append(a[0]) or as_local(*a))
            assert {row["id"] for row in page.poll()["cases"]} == touched
            assert list(page.poll()) == ["live"]
        whole = content(Results(tmp_path / "out"))
        assert spelt(page.held) == spelt(whole)
        for name in ("totals", "deviations", "heat", "trend", "latest"):
            assert page.held[name] == whole[name]
    assert len(opened) == len(set(opened)) > 12


def test_cases_leave_a_full_page_and_a_replaced_output_is_read_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "MAX_BYTES", 2000)
    page = Page(write_folder(tmp_path, records_of({f"fine {n}": "abc" for n in range(40)})))
    page.poll()
    write_folder(tmp_path, records_of({f"bad {n}": "xxc" for n in range(3)}), name="second")
    assert page.poll()["gone"] and {"bad 0", "bad 1", "bad 2"} <= spelt(page.held).keys()
    shutil.rmtree(tmp_path)
    write_folder(tmp_path, records_of({"new": "ac"}), name="third")
    page.poll()
    assert list(spelt(page.held)) == ["new"] and page.held["totals"]["cases"] == 1


def test_a_slow_ranking_follows_the_records_that_change_it(tmp_path, monkeypatch):
    clock, rank = SimpleNamespace(now=1.0), Content.causes
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def slowly(content):
        clock.now += 1
        return rank(content)

    def write(team, trace):
        records = records_of({f"{team}{n}": trace for n in range(30)})
        write_folder(tmp_path, with_attributes(records, lambda *_: {"team": team}), name=team)

    monkeypatch.setattr(Content, "causes", slowly)
    write("A", "abc")
    page = Page(tmp_path)
    page.poll()
    write("B", "ac")
    assert len(page.poll()["cases"]) == 30 and page.held["causes"] == []
    clock.now += 11
    assert page.poll()["causes"][0]["causes"][0]["value"] == "B"
    assert ("team", "B") in page.held["values"]


def test_a_damaged_file_is_named_and_holds_up_no_other(tmp_path):
    page = Page(output_of(tmp_path, {"1": "abc"}))
    (tmp_path / "alignments" / "a.jsonl").write_text('{"case_id": ')
    write_folder(tmp_path, records_of({"2": "ac"}), name="z")
    changes = page.poll()
    assert "a.jsonl is damaged" in changes["live"]["fault"] and changes["totals"]["cases"] == 2
    (tmp_path / "alignments" / "a.jsonl").unlink()
    assert page.poll()["live"]["fault"] is None


def test_it_answers_only_to_its_own_names_and_only_reads(tmp_path):
    output_of(tmp_path, {"secret": "a"}, close=False)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    with serving(tmp_path, names=["Proxy.test"]) as server:
        port = server.server_address[1]
        for host in (f"127.0.0.1:{port}", f"localhost:{port}", "[::1]:9", "proxy.test"):
            assert get(port, "/changes", Host=host)[0] == 200
        for host in ("other.test", "localhost.other.test", "a@localhost", "localhost:x", "", "["):
            status, body = get(port, Host=host)
            assert status == 403 and b"secret" not in body
        assert b"secret" in get(port)[1]
        assert json.loads(get(port, "/outlook?key=1")[1])["next"] == [1]
        assert get(port, "/outlook?key=2") == (200, b"null")
        assert get(port, "/changes?version=-1")[0] == 400
        assert get(port, "/alignments/part.jsonl")[0] == 404
        assert get(port, method="POST")[0] == 501
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}


def test_the_command_listens_on_loopback_and_stops_cleanly(tmp_path, capsys):
    command = [COMMAND, "serve", tmp_path / "later", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as p:
        try:
            address, _, port = p.stdout.readline().strip("/\n").rpartition(":")
            assert address == "http://127.0.0.1" and get(int(port))[0] == 200
            assert main(["serve", str(tmp_path), "--port", port]) == 2
            assert "Choose another --host or --port" in capsys.readouterr().err
        finally:
            p.send_signal(signal.SIGTERM)
        assert p.wait() == 0 and "does not exist. Waiting" in p.stderr.read()
    assert not (tmp_path / "later").exists()
    assert main(["serve", __file__]) == 2
