"""A column that was not asked for must not put a correct log out of order."""

import pytest

from tests.formats.logs.reading import as_job
from tests.formats.logs.test_time_columns import STEPS
from tests.support.inputs import write

DAY = "2026-03-13"


def log_of(folder, header, *rows, name="log.csv"):
    return write(folder, "\n".join([f"case,activity,{header}", *rows, ""]), name)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("sequence", ["A,Register,1", "A,Check stock,2", "A,Ship,"]),
        ("seq", ["A,Register,1", "A,Check stock,2", "A,Ship,1"]),
        ("step_no", ["A,Register,10", "A,Ship,30", "A,Check stock,20"]),
        ("sort_order", ["A,Ship,3", "A,Register,1", "B,Register,1", "B,Ship,3"]),
        (
            "start_time,end_time",
            [
                f"A,Register,,{DAY}T10:00:00Z",
                f"A,Check stock,{DAY}T09:10:00Z,{DAY}T10:00:00Z",
                f"A,Ship,{DAY}T10:10:00Z,{DAY}T11:00:00Z",
            ],
        ),
    ],
    ids=["blank", "repeated", "code of a step", "code in several cases", "no start"],
)
def test_a_doubtful_column_leaves_the_order_of_the_rows(tmp_path, header, rows):
    in_file = [row.split(",")[1] for row in rows if row.startswith("A")]
    assert as_job(log_of(tmp_path, header, *rows)).traces["A"] == in_file


@pytest.mark.parametrize(("header", "last"), [("date,seq", f"{DAY},1"), ("date", DAY)])
def test_a_counter_must_run_through_all_files(tmp_path, header, last):
    log_of(tmp_path, "date,seq", f"A,Register,{DAY},1", f"A,Check stock,{DAY},2", name="1.csv")
    log_of(tmp_path, header, f"A,Ship,{last}", name="2.csv")
    assert as_job(tmp_path).traces == {"A": STEPS}


def test_a_blank_deep_in_a_counter_is_pointed_out(tmp_path):
    rows = [f"{n},Ship,{n}" for n in range(1200)]
    assert "--order-column none" in as_job(log_of(tmp_path, "seq", *rows, "1,Ship,")).warnings
