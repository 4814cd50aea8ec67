"""Which attribute values the report names for a deviation."""

import random
from math import comb, log

import pytest

from alignstream.report.content import content
from alignstream.results.causes import _surprise
from alignstream.results.reader import Results
from tests.support.outputs import records_of, with_attributes, write_folder

DEPARTMENTS = ["Sales", "Legal", "Export", "Retail", "Service"]


def causes(folder, seed, plant=lambda case: None, size=400):
    """A log in which every kind of case deviates now and then. `plant` may give a case's trace."""
    rng, cases = random.Random(seed), {}
    for n in range(size):
        case = {
            "department": "Tiny" if n < 3 else rng.choice(DEPARTMENTS),
            "amount": str(rng.randrange(10_000)),
            "order": f"order {n}",
            "resources": [f"R{rng.randrange(4)}" for _ in range(9)],
            "chance": rng.random(),
        }
        usual = rng.choices(["abc", "ac", "abxxxxc", "abbc", "acb"], [20, 2, 4, 1, 1])[0]
        cases[str(n)] = case | {"trace": plant(case) or usual}

    def attributes(case_id, position):
        case = cases[case_id]
        fixed = {name: case[name] for name in ("department", "amount", "order")}
        return fixed | {"resource": case["resources"][position]}

    records = records_of({case_id: case["trace"] for case_id, case in cases.items()})
    write_folder(folder, with_attributes(records, attributes))
    found = content(Results(folder))["causes"]
    return {(e.get("kind"), e.get("activity")): e["causes"] for e in found}, cases.values()


def test_a_planted_department_ranks_first_and_one_of_three_cases_is_not_named(tmp_path):
    def plant(case):
        skips = {"Export": 0.5, "Tiny": 1}.get(case["department"], 0)
        return "ac" if case["chance"] < skips else None

    found, cases = causes(tmp_path, 1, plant)
    (first,) = found["skipped", "b"]
    assert (first["attribute"], first["test"], first["value"]) == ("department", "is", "Export")
    inside = [case["trace"] == "ac" for case in cases if case["department"] == "Export"]
    outside = [case["trace"] == "ac" for case in cases if case["department"] != "Export"]
    assert (first["deviating"], first["cases"]) == (sum(inside), len(inside))
    assert (first["other_deviating"], first["other_cases"]) == (sum(outside), len(outside))
    assert {cause["value"] for named in found.values() for cause in named} == {"Export"}


@pytest.mark.parametrize("seed", range(4))
def test_with_no_plant_no_cause_is_named(tmp_path, seed):
    assert causes(tmp_path, seed)[0] == {}


def test_a_large_amount_is_named_as_a_range(tmp_path):
    found, _ = causes(tmp_path, 2, lambda case: "ac" if int(case["amount"]) > 7500 else None)
    (first,) = found["skipped", "b"]
    assert (first["attribute"], first["test"]) == ("amount", ">=")
    assert 7000 < int(first["value"]) < 8000


def test_the_resource_of_the_deviating_event_is_named(tmp_path):
    def plant(case):
        return "abbc" if case["resources"][2] == case["resources"][3] == "R1" else None

    found, _ = causes(tmp_path, 3, plant, size=800)
    first = found["repeated", "b"][0]
    assert (first["attribute"], first["test"], first["value"]) == ("resource", "by", "R1")


def test_a_skip_is_put_down_to_who_had_the_case_and_not_to_who_came_last(tmp_path):
    traces = {str(n): "ab" if n % 2 else "abc" for n in range(200)}

    def ranked(first):
        def attributes(case, position):
            return {"who": [first(int(case)), "packer", "driver"][position - 1]}

        write_folder(tmp_path, with_attributes(records_of(traces), attributes))
        entries = content(Results(tmp_path))["causes"]
        return {(c["test"], c["on"], c["value"]) for entry in entries for c in entry["causes"]}

    assert ranked(lambda n: f"clerk {n % 3}") == set()
    assert ranked(lambda n: f"clerk {n % 2}") == {("on", "a", "clerk 1")}


@pytest.mark.parametrize("table", [(5, 5, 5, 12), (9, 20, 30, 200), (60, 100, 400, 1000)])
def test_the_chance_is_that_of_fishers_exact_test(table):
    hits, size, group, total = table
    ways = sum(comb(group, k) * comb(total - group, size - k) for k in range(hits, size + 1))
    assert _surprise(*table) == pytest.approx(-log(ways / comb(total, size)))
