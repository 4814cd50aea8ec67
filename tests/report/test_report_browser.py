"""The report in headless Chromium."""

import re
import shutil
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from alignstream.alignment import Costs, PetriNet, Transition
from alignstream.cli.main import main
from alignstream.formats import read_model
from alignstream.schemas import Event
from alignstream.schemas.event import reject
from tests.support.browser import watch
from tests.support.cli import alignstream
from tests.support.driver import Driver
from tests.support.needs import expected, shared
from tests.support.outputs import ABC, chain, content_of, output_of, send, write_folder
from tests.support.random_nets import net_of

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def sepsis(tmp_path_factory):
    out = tmp_path_factory.mktemp("sepsis") / "out"
    inputs = shared("sepsis", "model.pnml"), shared("sepsis", "log.xes.gz")
    assert alignstream("run", *inputs, "--out", out).returncode == 0
    assert alignstream("report", out).stdout == f"{out / 'report.html'}\n"
    return out


def figure(page, name):
    return page.locator(".tile", has=page.locator(f"dt:text-is('{name}')")).locator(".figure")


def test_totals_equal_those_of_the_expected_costs(sepsis, visit):
    cases = expected("sepsis")
    costs = [cost for cost, _ in cases.values()]
    events = sum(len(prefixes) for _, prefixes in cases.values())
    # The shortest run: ER Registration, ER Triage, ER Sepsis Triage, CRP and Leucocytes.
    fitness = sum(1 - cost / (len(prefixes) + 5) for cost, prefixes in cases.values()) / len(cases)
    page = visit(sepsis)
    expect(page.locator("h1")).to_have_text(
        f"{costs.count(0)} of {len(costs)} cases follow the model"
    )
    expect(figure(page, "Follow the model")).to_have_text(f"{costs.count(0) / len(costs):.1%}")
    expect(page.locator(".tiles")).to_contain_text(f"At a total cost of {sum(costs):,}")
    expect(figure(page, "Average fitness")).to_have_text(f"{fitness:.3f}")
    expect(page.locator(".tiles")).to_contain_text(f"With {events:,} events")

    content = content_of(sepsis / "report.html")
    times = [(d["times"], d["kind"].startswith("too ")) for d in content["deviations"]]
    assert sum(n * (1 + is_pair) for n, is_pair in times) == sum(costs)
    expect(figure(page, "Deviations")).to_have_text(f"{sum(n for n, _ in times):,}")
    assert sum(period["conforming"] for period in content["trend"]["periods"]) == costs.count(0)
    listed = {}
    for case in content["cases"]:
        changes = dict(zip(case["costs"][::2], case["costs"][1::2], strict=True))
        prefixes = [0]
        for position in range(1, case["events"] + 1):
            prefixes.append(changes.get(position, prefixes[-1]))
        listed[case["id"]] = sum(content["moves"][move][2] for move in case["moves"]), prefixes[1:]
    assert listed == cases


def test_from_a_deviation_to_a_case_and_back(sepsis, visit):
    page = visit(sepsis)
    deviation = page.locator(".deviations a").nth(6)
    activity = deviation.locator("bdi").inner_text()
    cases = re.search(r"\d+ cases", deviation.inner_text())[0]
    deviation.scroll_into_view_if_needed()
    deviation.click()
    expect(page.locator("h1")).to_contain_text(f"Cases where “{activity}” was")
    expect(page.get_by_role("status")).to_have_text(cases)
    page.get_by_role("button", name="Show more").click()
    link = page.locator("tbody a").nth(70)
    case = link.inner_text()
    link.click()
    cost, prefixes = expected("sepsis")[case]
    expect(page.locator("h1")).to_have_text(f"Case {case}")
    expect(figure(page, "Cost")).to_have_text(str(cost))
    expect(page.locator(".alignment .log")).to_have_count(len(prefixes))
    marked = page.locator(".alignment :is(.skipped, .unexpected, .moved)")
    expect(marked).to_have_count(cost)
    assert activity in marked.locator("bdi").all_inner_texts()
    expect(page.locator(".cost circle")).to_have_count(len({*prefixes, cost} - {0}))

    for place in (link, deviation):
        page.go_back()
        expect(place).to_be_focused()
        expect(place).to_be_in_viewport()
    page.go_forward()
    expect(page.get_by_role("status")).to_have_text(cases)


def test_searching_by_keyboard_alone(sepsis, visit):
    page = visit(sepsis)
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.type("ng")
    expect(page.locator("tbody a").first).to_have_text("NG")
    assert "NGA" in page.locator("tbody a").all_inner_texts()
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Case NG")
    page.go_back()
    page.reload()
    expect(page.get_by_label("Search")).to_have_value("ng")
    page.get_by_label("Search").fill("no such thing")
    expect(page.get_by_role("status")).to_have_text("No case matches.")
    page.get_by_label("Search").fill("")
    page.get_by_label("Show").select_option("conforming")
    conforming = sum(cost == 0 for cost, _ in expected("sepsis").values())
    expect(page.locator("tbody tr")).to_have_count(conforming)


def test_the_drawing_zooms_pans_and_leads_to_cases(sepsis, visit):
    page = visit(sepsis)
    box = page.get_by_role("link", name=re.compile("^Admission NC: unexpected in"))
    box.scroll_into_view_if_needed()
    expect(box).to_have_class("spot unexpected heat5")
    before = box.bounding_box()
    page.get_by_role("button", name="Zoom in").click()
    zoomed = box.bounding_box()
    assert zoomed["width"] == pytest.approx(1.4 * before["width"], rel=0.02)
    box.hover()
    x, y = (box.bounding_box()[axis] + 10 for axis in "xy")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, y - 100, steps=4)
    page.mouse.up()
    assert box.bounding_box()["y"] == pytest.approx(y - 10 - 100, abs=1)
    page.keyboard.press("0")
    assert box.bounding_box()["x"] == pytest.approx(before["x"], abs=1)
    cases = f"{box.locator('text').text_content()} cases"
    box.click()
    expect(page.get_by_role("status")).to_have_text(cases)


@pytest.mark.parametrize("name", ["sepsis", "bpic19"])
def test_nothing_in_the_drawing_covers_a_transition(tmp_path, visit, name):
    net = read_model(shared(name, "model.pnml"))
    page = visit(write_folder(tmp_path, {}, [(net, None)]))
    expect(page.locator(".net")).to_be_visible()
    expect(page.locator(".transition, .silent")).to_have_count(len(net.transitions))
    covered = page.evaluate("""() => {
        const boxes = [...document.querySelectorAll(".transition, .silent")].map((node) => {
            const { e, f } = node.transform.baseVal[0].matrix, { width, height } = node.getBBox();
            return { x: e, y: f, width, height };
        });
        const points = [...document.querySelectorAll(".arc")].flatMap((arc) =>
            Array.from({ length: arc.getTotalLength() / 6 }, (_, i) =>
                arc.getPointAtLength(6 * i).matrixTransform(
                    arc.transform.baseVal[0]?.matrix ?? arc.ownerSVGElement.createSVGMatrix())));
        const over = (a, b) => a !== b && 2 * Math.abs(a.x - b.x) < a.width + (b.width ?? -2)
            && 2 * Math.abs(a.y - b.y) < a.height + (b.height ?? -2);
        return boxes.filter((box) => [...boxes, ...points].some((other) => over(box, other)));
    }""")
    assert covered == []


@pytest.mark.parametrize("view", ["", "#cases", "#variants", "#case=NGA"])
def test_a_phone_need_not_scroll_sideways(sepsis, visit, view):
    page = visit(sepsis, width=360)
    page.goto(page.url + view)
    expect(page.locator(".trend svg, .cost svg, table.cases, table.variants").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_markup_in_names_is_only_ever_text(tmp_path, visit):
    other, case = "<!--<script>${data} &amp;", f"{MARKUP} #&=+%"
    step = Transition("__proto__", MARKUP, {"constructor": 1}, {"__proto__": 1})
    net = PetriNet(["constructor", "__proto__"], [step], {"constructor": 1}, [{"__proto__": 1}])
    driver = Driver(net)
    send(driver, case, [MARKUP, MARKUP, other])
    driver.advance()
    driver.out["rejected"].append(reject(MARKUP, 1, MARKUP, MARKUP))
    page = visit(write_folder(tmp_path / "<img src=y>", driver.out, [(net, None)]))

    drawn = "".join(page.locator(".transition > text").all_text_contents())
    assert drawn.replace(" ", "") == MARKUP.replace(" ", "")
    expect(page.locator(".arc")).to_have_count(2)
    expect(page.locator(".chips bdi")).to_have_text(other)
    expect(page.locator(".rejected bdi")).to_have_text([MARKUP, MARKUP])
    for link, heading in ("a.spot", MARKUP), ("tbody a", case):
        expect(page.locator("img")).to_have_count(0)
        page.locator(link).click()
        expect(page.locator("h1 bdi")).to_have_text(heading)
    expect(page.locator(".alignment .log")).to_have_text([MARKUP, MARKUP, other])
    expect(page.locator("img")).to_have_count(0)


def test_the_policy_stops_a_script_that_is_not_the_reports(tmp_path, browser):
    assert main(["report", str(output_of(tmp_path, {"1": "abc"}))]) == 0
    path = tmp_path / "report.html"
    added = b"<script>document.body.id = 'ran'</script></body>"
    path.write_bytes(path.read_bytes().replace(b"</body>", added))
    with browser.new_page() as page:
        faults = watch(page, path.as_uri())
        page.goto(path.as_uri())
        expect(page.locator("h1")).to_have_text("1 of 1 case follows the model")
        assert page.locator("body").get_attribute("id") is None
        assert "Content Security Policy" in faults[0]


def test_a_running_job_after_an_upgrade(tmp_path, visit):
    options = {"end_activities": ["c"], "retention": timedelta(seconds=1)}
    newer, costs = chain("a", "new", None, "c"), Costs(log=3, silent=2, free_start=True)
    driver = Driver(ABC, **options)
    send(driver, "twice", "ac")
    driver.advance(50)
    driver.upgrade(newer, costs, **options)
    send(driver, "twice", ["new", "c"], start=100)
    send(driver, "open", "ax", start=100)
    driver.out["alignments"][-1].update(exact=False, cost_at_least=1)
    send(driver, "gap", ["a", "new"], start=100)
    del driver.out["alignments"][-2]
    driver.out["rejected"].append(reject("log.csv", 7, "", "it has no case id"))
    page = visit(write_folder(tmp_path, driver.out, [(ABC, None), (newer, costs)]))

    expect(page.locator("h1")).to_have_text("1 of 4 cases follows the model so far")
    expect(page.locator(".notice > b")).to_have_text(
        [
            "2 cases are still open.",
            "1 case is not exact.",
            "1 case is only partly written.",
            "1 row was rejected.",
            "The cases were checked against 2 models.",
            "A missing beginning is no deviation.",
        ]
    )
    expect(page.locator(".transition > text")).to_have_text(["a", "new", "c"])
    page.get_by_role("combobox", name="Model").select_option("1")
    page.get_by_role("link", name="b: skipped in 1 case (100%)").click()
    page.locator("tbody a").click()
    expect(page.locator(".findings")).to_contain_text("'b' was skipped before event 2.")
    page.get_by_role("link", name="The one from").click()
    expect(page.locator(".alignment .gap")).to_have_text(["before the log began", "− skipped"])
    for case, said in ("open", "Not exact."), ("gap", "Only partly written."):
        page.goto(f"{page.url.partition('#')[0]}#case={case}")
        expect(page.locator(".notice > b")).to_have_text(said)
        expect(figure(page, "Idle")).to_have_text("0 s")


def test_no_cases_no_times_or_no_model(tmp_path, visit):
    page = visit(write_folder(tmp_path / "empty", {}))
    expect(page.locator("h1")).to_have_text("No cases yet")
    expect(page.locator(".transition")).to_have_count(3)

    driver = Driver(ABC)
    driver.send([Event("1", "a"), Event("1", "x")])
    shutil.rmtree(write_folder(tmp_path / "bare", driver.out) / "models")
    page = visit(tmp_path / "bare")
    expect(page.locator("main")).to_contain_text("The log has no times.")
    expect(page.locator("main")).to_contain_text("The model cannot be drawn.")
    page.locator(".deviations a").click()
    page.locator("tbody a").click()
    expect(page.locator(".when")).to_have_text(["1", "2"])


def test_a_large_model_is_drawn_only_when_asked(tmp_path, visit):
    labels = [f"step {n}" for n in range(260)]
    page = visit(output_of(tmp_path, {"1": labels[1:]}, chain(*labels)))
    expect(page.locator(".chips bdi")).to_have_text(["step 0"])
    page.get_by_role("button", name="Draw it anyway").click()
    expect(page.locator(".transition")).to_have_count(260)


def test_a_net_runs_from_its_start_to_its_end_in_labels_that_can_be_read(tmp_path, visit, sepsis):
    # As in pm4py's running example: a loop whose way back leads into both of two branches.
    net = net_of(
        *(("register", "i", "ab"), ("examine", "a", "c"), ("check", "b", "d")),
        *(("decide", "cd", "e"), ("again", "e", "ab"), ("pay", "e", "o")),
    )
    page = visit(write_folder(tmp_path, {}, [(net, None)]))
    expect(page.locator(".net")).to_be_visible()
    x = {
        t.label: page.locator(".transition", has_text=t.label).bounding_box()["x"]
        for t in net.transitions
    }
    end = page.locator(".place", has_text="End").bounding_box()["x"]
    assert x["register"] < min(x["examine"], x["check"], x["again"])
    assert max(x["examine"], x["check"]) < x["decide"] < x["pay"] < end
    assert x["again"] < x["pay"]

    page = visit(sepsis)
    expect(page.locator(".viewer.ready:not(.zoomed)")).to_be_visible()
    assert page.locator(".transition text").first.evaluate("(t) => 13 * t.getScreenCTM().a") >= 11
