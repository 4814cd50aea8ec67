"""BPMN diagrams, filters, exports, the served page and a notebook's frame, in headless Chromium."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta
from html import escape

import pytest
from playwright.sync_api import expect

from alignstream import Costs, Event, align, load_results, read_model
from alignstream.alignment.fingerprint import fingerprint
from alignstream.cli.main import main
from tests.support.driver import Driver
from tests.support.live import LiveJob, abc_model, write_log
from tests.support.needs import shared
from tests.support.outputs import (
    ABC,
    chain,
    output_of,
    records_of,
    send,
    serving,
    with_attributes,
    write_folder,
)

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror=alert(1)> &lt;"

# Its author drew it from right to left, which no layout of ours would.
PLACES = {
    "start": (800, 122),
    "t1": (600, 100),
    "t2": (400, 300),
    "t3": (200, 100),
    "end": (99, 122),
}


def bpmn_output(folder, traces, **options):
    names = {"t1": "a", "t2": MARKUP, "t3": "c"}
    nodes = '<startEvent id="start"/><endEvent id="end"/>' + "".join(
        f'<task id="{task}" name="{escape(name)}"><documentation>a password</documentation></task>'
        for task, name in names.items()
    )
    shapes = ""
    for (node, (x, y)), following in zip(PLACES.items(), [*list(PLACES)[1:], None], strict=True):
        size = 'width="160" height="80"' if node in names else 'width="36" height="36"'
        shapes += (
            f'<d:BPMNShape bpmnElement="{node}"><c:Bounds x="{x}" y="{y}" {size}/></d:BPMNShape>'
        )
        if following:
            nodes += (
                f'<sequenceFlow id="to-{following}" sourceRef="{node}" targetRef="{following}"/>'
            )
    path = folder / "model.bpmn"
    path.write_text(
        '<definitions xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL" '
        'xmlns:d="http://www.omg.org/spec/BPMN/20100524/DI" '
        f'xmlns:c="http://www.omg.org/spec/DD/20100524/DC"><process id="p">{nodes}</process>'
        f'<d:BPMNDiagram><d:BPMNPlane bpmnElement="p">{shapes}</d:BPMNPlane></d:BPMNDiagram>'
        "</definitions>"
    )
    net = read_model(path)
    out = output_of(folder / "out", traces, net, **options)
    path.rename(out / "models" / f"{fingerprint(net, Costs())}.bpmn")
    return out


def badges(page):
    return dict(
        page.locator(".spot:has(text)").evaluate_all(
            "(spots) => spots.map((s) => [s.dataset.step, s.querySelector('text').textContent])"
        )
    )


def exported(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Export {name} as CSV").click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_bpmn_model_in_its_own_layout_with_counts_and_a_path(tmp_path, visit):
    traces = {"1": "ac", "2": "ac", "3": ["a", MARKUP, "c"], "4": ["a", "a", MARKUP, "c"]}
    out = bpmn_output(tmp_path, traces)
    page = visit(out)
    expect(page.locator(".viewer.ready .bpmn")).to_be_visible()
    assert badges(page) == {"t1": "×1", "t2": "−2"}
    boxes = {
        t: page.locator(f".bpmn-task[data-bpmn-id={t}] rect").first.bounding_box()
        for t in ("t1", "t2", "t3")
    }
    scale = (boxes["t1"]["x"] - boxes["t3"]["x"]) / 400
    assert scale > 0.8
    assert boxes["t2"]["x"] - boxes["t3"]["x"] == pytest.approx(200 * scale, abs=2)
    assert boxes["t2"]["y"] - boxes["t3"]["y"] == pytest.approx(200 * scale, abs=2)
    assert page.locator("[data-step=t2] .tint").bounding_box() == pytest.approx(boxes["t2"], abs=3)
    drawn = "".join(page.locator(".bpmn [data-bpmn-id=t2] text").all_text_contents())
    assert drawn.replace(" ", "") == MARKUP.replace(" ", "")
    expect(page.locator("img, foreignObject")).to_have_count(0)
    assert "a password" not in (out / "report.html").read_text(encoding="utf-8")

    page.locator("[data-step=t2]").click()
    expect(page.get_by_role("status")).to_have_text("2 cases")
    page.locator("tbody a").first.click()
    expect(page.locator(".case .bpmn")).to_be_visible()
    assert badges(page) == {"t1": "1", "t2": "−", "t3": "2"}


def test_a_damaged_bpmn_file_leaves_the_net(tmp_path, visit):
    out = bpmn_output(tmp_path, {"1": "ac"})
    next(out.glob("models/*.bpmn")).write_text("<definitions")
    page = visit(out)
    expect(page.locator(".viewer.ready .petri")).to_be_visible()
    assert badges(page) == {"t2": "−1"}


@pytest.fixture
def teams(tmp_path):
    """Thirty cases of one team skip b. Sixty of two others do not, or repeat it."""
    traces = {f"={n}": "ac" if n < 30 else "abbc" if n % 10 == 0 else "abc" for n in range(90)}

    def attributes(case, position):
        n = int(case[1:])
        return {"team": [MARKUP, "B", "C"][n // 30], "amount": str(n % 9), "who": f"p{position}"}

    return write_folder(tmp_path, with_attributes(records_of(traces), attributes))


def test_from_a_cause_to_its_cases_filters_and_export(teams, visit):
    page = visit(teams)
    first = page.locator(".causes tbody tr").first
    expect(first).to_contain_text("30 of 30")
    page.locator(".causes a", has_text=MARKUP).first.click()
    expect(page.get_by_role("status")).to_have_text("30 cases")
    page.get_by_label("Attribute").select_option("amount")
    page.get_by_label("Test").select_option(">=")
    page.get_by_label("Value").fill("7")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("6 cases")
    page.reload()
    rows = exported(page, "cases")
    assert [row["case_id"] for row in rows] == [f"'={n}" for n in (16, 17, 25, 26, 7, 8)]
    assert {(row["team"], row["deviations"]) for row in rows} == {(MARKUP, "skipped 'b'")}

    page.locator(".active button", has_text="team").click()
    page.get_by_label("Deviation", exact=True).select_option("repeated")
    expect(page.locator("table.cases tbody a")).to_have_text(["=70", "=80"])
    page.get_by_role("link", name="=70").click()
    expect(page.locator(".facts a")).to_have_text(["C", "7", "p1", "p2", "p3", "p4"])
    expect(page.locator(".after")).to_have_text(["after 1 s"] * 3)
    assert [row["who"] for row in exported(page, "alignment")] == ["p1", "p2", "p3", "p4"]
    expect(page.locator("img")).to_have_count(0)


def test_variants(teams, visit):
    page = visit(teams)
    page.get_by_role("link", name="3 variants").click()
    expect(page.locator("tbody a")).to_have_text(["54 cases", "30 cases", "6 cases"])
    rows = exported(page, "variants")
    assert [(r["activities"], r["median_seconds"]) for r in rows][1] == ("a; c", "1")
    page.get_by_label("Show").select_option("deviating")
    expect(page.get_by_role("status")).to_have_text("2 variants of 36 cases")
    page.get_by_role("link", name="6 cases").click()
    expect(page.locator(".cases tbody tr")).to_have_count(6)


def test_the_served_page_keeps_the_readers_place(tmp_path, visit):
    driver = Driver(ABC)

    def write(name, case, trace, start):
        send(driver, case, trace, start)
        write_folder(tmp_path / "new", driver.out, name=name)
        for path in sorted((tmp_path / "new").glob("*/*"), reverse=True):
            (tmp_path / "out" / path.parent.name).mkdir(parents=True, exist_ok=True)
            path.replace(tmp_path / "out" / path.parent.name / path.name)
        driver.out["alignments"].clear()

    with serving(tmp_path / "out") as server:
        page = visit(server.url)
        expect(page.locator("h1")).to_have_text("No cases yet")
        write("1", "calm", "a", 0)
        expect(page.locator("table.open tbody td").first).to_have_text("b")
        page.get_by_role("button", name="Zoom in").click()
        zoom = page.locator(".net > g").get_attribute("transform")
        write("2", "wild", "aa", 100)
        expect(page.locator("table.open tbody a")).to_have_text(["wild", "calm"])
        assert badges(page) == {"t0": "×1"}
        assert page.locator(".net > g").get_attribute("transform") == zoom
        write("3", "calm", "x", 5)  # An old time, but the latest news.
        expect(page.locator("table.latest tbody a")).to_have_text(["calm", "wild"])

        page.get_by_role("link", name="Cases", exact=True).click()
        page.get_by_label("Search").press_sequentially("wi")
        write("4", "wilder", "a", 200)
        expect(page.locator("tbody a")).to_have_text(["wild", "wilder"])
        expect(page.get_by_label("Search")).to_be_focused()
        page.get_by_role("link", name="wilder").click()
        expect(page.locator(".outlook dd").first).to_have_text("b")
        write("5", "wilder", "b", 201)
        expect(page.locator(".outlook dd").first).to_have_text("c")
        expect(page.locator(".spot.next")).to_have_attribute("data-step", "t2")
        page.close()


def test_an_event_in_a_followed_folder_shows_with_no_reload(tmp_path, visit):
    inbox, out = tmp_path / "inbox", tmp_path / "out"
    write_log(inbox / "1.csv", [("first", "a", 0)])
    with LiveJob(abc_model(tmp_path), "--follow", inbox, "--out", out), serving(out) as server:
        page = visit(server.url)
        expect(page.locator("table.open tbody a")).to_have_text(["first"], timeout=120_000)
        page.evaluate("window.sameLoad = true")
        write_log(tmp_path / "2.csv", [("second", "x", 1)]).rename(inbox / "2.csv")
        expect(page.locator("table.latest tbody tr")).to_have_text(re.compile("^second.*x"))
        assert page.evaluate("window.sameLoad")
        page.close()


def test_the_report_works_in_a_notebooks_frame(teams, visit, tmp_path):
    (tmp_path / "notebook").mkdir()
    cell = load_results(teams).report()._repr_html_()
    (tmp_path / "notebook" / "report.html").write_text(f'<meta charset="utf-8">{cell}', "utf-8")
    frame = visit(tmp_path / "notebook").frame_locator("iframe")
    frame.get_by_role("link", name="Cases", exact=True).click()
    frame.get_by_label("Search").fill("=70")
    frame.get_by_role("link", name="=70").click()
    expect(frame.locator("h1")).to_have_text("Case =70")


def test_each_cause_leads_to_as_many_cases_as_it_counts(tmp_path, visit):
    results = align(
        shared("receipt", "model.pnml"), shared("formats", "receipt.parquet"), attributes="all"
    )
    results.report(tmp_path / "report.html")
    page = visit(tmp_path)
    counts = page.evaluate("""async () => {
        const more = document.querySelector("table.causes + .more");
        while (!more.hidden) more.click();
        const counts = [];
        for (const row of document.querySelectorAll("table.causes tbody tr")) {
            location.hash = row.querySelector("a").hash;
            await new Promise((done) => addEventListener("hashchange", done, { once: true }));
            const [, test] = JSON.parse(new URLSearchParams(location.hash).get("where"));
            const listed = document.querySelector("[role=status]");
            const texts = [row.querySelector(".number .note"), listed];
            counts.push([test, ...texts.map((text) => text.textContent.trim().split(" ")[0])]);
        }
        return counts;
    }""")
    assert {test for test, _, _ in counts} >= {"is", "by", "on"}
    assert [row for row in counts if row[1] != row[2]] == []


@pytest.mark.parametrize("status", ["", "conforming"])
def test_the_export_of_cases_equals_the_commands(tmp_path, visit, capsys, status):
    model = chain("a", None, "b", "c"), Costs(silent=1)
    driver = Driver(*model, end_activities=["c"])
    start = datetime(2026, 3, 11, 9, 30, tzinfo=UTC)
    for case, activity, second in [
        ("late", "b", 5.25),
        ("late", "a", 0),  # Its first event is not the one that opened it.
        ("=closed; whole", "a", 1),
        ("=closed; whole", "x", 2),
        ("=closed; whole", "x", 3),
        ("=closed; whole", "c", 4.000001),
        ("calm", "a", 7.75),
        ("timeless", "a", None),
        ("ruined", "c", 9.5),
    ]:
        time = None if second is None else start + timedelta(seconds=second)
        driver.send([Event(case, activity, time)])

    def attributes(case, position):
        names = ["cost", "attribute:cost", "\uff21", "\U0001f600"] if case == "late" else ["team"]
        return dict.fromkeys(names, f"-{position}")

    out = write_folder(tmp_path, with_attributes(driver.out, attributes), [model])
    assert main(["cases", str(out), "--format", "csv", *["--status", status] * bool(status)]) == 0
    printed = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    page = visit(out)
    page.get_by_role("link", name="Cases", exact=True).click()
    page.get_by_label("Show").select_option(status)
    rows = exported(page, "cases")
    assert rows == printed
    assert list(rows[0]) == list(printed[0])
