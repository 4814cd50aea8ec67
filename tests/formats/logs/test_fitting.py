"""Renaming, filtering and attributes; and rows that must not vanish or merge in silence."""

import pickle

import pandas as pd
import pytest

from alignstream.alignment import InputError
from alignstream.formats import LogOptions
from alignstream.formats.limits import MAX_ATTRIBUTE
from alignstream.formats.logs.log_set import FollowedLogs, Source
from alignstream.formats.logs.renames import write_renames
from tests.formats.logs.reading import EXPORTS, as_job, as_messages
from tests.formats.logs.test_time_columns import as_csv, as_lines
from tests.support.inputs import read, write


def table(header, *rows):
    return [dict(zip(header.split(","), row.split(","), strict=True)) for row in rows]


def everywhere(folder, rows, *flags):
    """The rows read from CSV, from JSON Lines and from messages."""
    files = [as_job(write(folder, text), *flags) for text in (as_csv(rows), as_lines(rows))]
    return [*files, as_messages(rows, *flags)]


def test_rename_ignore_and_where_together(tmp_path):
    rows = table(
        "case,activity,site,kind",
        *("A,Book  in,1,x", "A,Mail sent,1,x", "A,[auto],2,x", "A,Ship,2,x"),
        *("B,Ship,3,x", ",Ship,1,y"),
    )
    names = write(tmp_path, "Log;Model\nBook in;Register\nShip;\n", "names.csv")
    flags = "--rename", names, "--ignore", "Mail *", "--ignore", "[auto]"
    for found in everywhere(tmp_path, rows, *flags, "--where", "Site=1,2", "--where", "kind=x"):
        assert (found.traces, found.rejected) == ({"A": ["Register", "Ship"]}, [])
        assert found.filtered == {"--ignore": 2, "--where": 2}


def test_renames_travel_with_the_options_and_stay_text(tmp_path):
    renames = {"=cmd()": "a, b", "'+1": "-x"}
    text = write_renames(renames)
    assert "\n'=cmd()" in text
    options = LogOptions(rename=write(tmp_path, text))
    (tmp_path / "input").unlink()
    assert pickle.loads(pickle.dumps(options)) == LogOptions(rename=renames)


@pytest.mark.parametrize(
    ("text", "words"),
    [("a,b\n", "header log,model"), ("log,model\na,b\na,c\n", "line 3: 'a' is already renamed")],
)
def test_a_faulty_rename_file(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        LogOptions(rename=write(tmp_path, text))


@pytest.mark.parametrize(
    "flags",
    [
        ("--where", "site"),
        ("--where", "case!=A"),
        ("--where", "plant=1"),
        ("--attributes", "plant"),
        ("--order-column", "plant"),
        ("--object-type", "order"),
    ],
)
def test_an_option_that_does_not_fit_is_named(tmp_path, flags):
    with pytest.raises(InputError, match=flags[0]):
        as_job(write(tmp_path, "case,activity\nA,Ship\n"), *flags)


def test_attributes(tmp_path):
    rows = table("case,activity,Team,amount,note", f"A,Ship, EU ,12.50,{'x' * 999}", "A,Ship,,7,")
    note = "x" * (MAX_ATTRIBUTE - 1) + "…"
    for flags, expected in (
        ((), [None, None]),
        (("--attributes", "team"), [{"team": "EU"}, None]),
        (
            ("--attributes", "all"),
            [{"Team": "EU", "amount": "12.50", "note": note}, {"amount": "7"}],
        ),
    ):
        for found in everywhere(tmp_path, rows, *flags):
            assert [event.attributes for event in found.events] == expected


def test_attributes_of_a_trace_and_of_typed_columns(tmp_path):
    xes = (
        '<log><trace><string key="team" value="EU"/><event><int key="n" value="3"/>'
        '<string key="concept:name" value="a"/></event></trace></log>'
    )
    path = write(tmp_path, xes)
    assert read(path, attributes="team")[0][0].attributes == {"team": "EU"}
    assert read(path, attributes="all")[0][0].attributes == {"n": "3", "case:team": "EU"}
    frame = pd.DataFrame({"case": 1, "activity": "a", "n": [3.0], "rush": True, "tags": [["x"]]})
    for source in (frame, write(tmp_path, frame.to_parquet())):
        (event,), _ = read(source, attributes="all")
        assert event.attributes == {"n": "3", "rush": "true", "tags": '["x"]'}


@pytest.mark.parametrize(
    ("column", "start", "end"),
    [("lifecycle_id", "Started", "Completed"), ("eventType", "TASK_BEGIN", "TASK_END")],
)
def test_stages_in_other_words(tmp_path, caplog, column, start, end):
    rows = table(f"case,activity,{column}", f"A,Ship,{start}", f"A,Ship,{end}")
    for found in everywhere(tmp_path, rows, "--lifecycle", "complete"):
        assert (found.traces, found.filtered) == ({"A": ["Ship"]}, {"--lifecycle": 1})
    assert "--lifecycle complete" in everywhere(tmp_path, rows)[0].warnings
    assert "--lifecycle complete" in caplog.text


def test_stages_in_unknown_words_are_told_by_their_pairs(tmp_path):
    pairs = [f"{case},Ship,{word}" for case in "AB" for word in ("Opened", "Closed")]
    path = write(tmp_path, as_csv(table("case,activity,state", *pairs)))
    assert "'state' has the stages 'opened', 'closed'" in as_job(path).warnings
    assert as_job(path, "--lifecycle", "Closed").traces == {"A": ["Ship"], "B": ["Ship"]}


def test_an_activity_that_an_unknown_stage_hides_is_pointed_out(tmp_path):
    path = write(tmp_path, "case,activity,lifecycle\nA,Register,complete\nA,Ship,klaar\n")
    assert "'klaar'" in as_job(path, "--lifecycle", "complete").warnings


def test_null_is_no_activity_and_no_event_id(tmp_path):
    rows = table("case,activity,event_id", "A,NULL,1", "A,Ship,NULL", "A,Ship,NULL")
    for found in everywhere(tmp_path, rows):
        assert found.traces == {"A": ["Ship", "Ship"]}
        assert "written as NULL" in found.rejected[0]["reason"]
    assert read(write(tmp_path, "case,activity\nA,None\n"), activities=("None",))[1] == []


def test_rounded_ids(tmp_path):
    rows = table("case,activity", "2.2518E+15,Ship", "12E45,Ship", "1.234E+03,Ship")
    for found in everywhere(tmp_path, rows):
        assert list(found.traces) == ["12E45", "1.234E+03"]
        assert "2.2518E+15 was rounded" in found.rejected[0]["reason"]
    path = write(tmp_path, "case,activity\n2251799813685250,Ship\n")
    assert "15th digit" in as_job(path).warnings


def test_a_float_id_in_a_message_keeps_its_digits():
    values = [
        b'{"case": %s, "activity": "Ship", "time": 1773393300}' % n for n in (b"1.1", b"1.10")
    ]
    assert list(as_messages(values).traces) == ["1.1", "1.10"]


def test_ids_that_start_again_in_each_case(tmp_path):
    text = "case,activity,event_id\nA,Register,1\nA,Ship,2\nA,Ship,2\nB,Ship,1\nB,Ship,2\n"
    assert as_job(write(tmp_path, text)).traces == {"A": ["Register", "Ship"], "B": ["Ship"] * 2}


def test_ids_that_start_again_deep_in_a_file(tmp_path):
    rows = [f"A,Ship,{n % 1200},{1773393300 + n}\n" for n in range(1300)]
    found = as_job(write(tmp_path, "case,activity,event_id,time\n" + "".join(rows + rows[-1:])))
    assert len(found.traces["A"]) == 1300 and "--event-id-column" in found.warnings


def test_exports_that_overlap_still_count_an_event_once(tmp_path):
    rows = table("case,activity,event_id,time", "A,Register,1,2026-03-01", "A,Ship,2,2026-03-02")
    write(tmp_path, as_csv(rows), "a.csv")
    write(tmp_path, as_csv(rows[1:]), "b.csv")
    found = as_job(tmp_path)
    assert (found.traces, found.events[0].event_id) == ({"A": ["Register", "Ship"]}, "1")


def test_ids_that_start_again_in_a_followed_folder_are_pointed_out(tmp_path, caplog):
    logs = FollowedLogs("in", LogOptions(), None)
    for month in ("march.csv", "april.csv"):
        path = str(write(tmp_path, (EXPORTS / "monthly" / month).read_bytes(), month))
        assert list(logs.rows(Source(path)))
    (warning,) = caplog.messages
    assert "april.csv" in warning and "--event-id-column none" in warning


@pytest.mark.parametrize("first", ["", "Started", "Completed"])
def test_stages_that_first_differ_deep_in_a_file(tmp_path, caplog, first):
    last = "Completed" if first == "Started" else "Started"
    rows = [f"{n},Ship,{stage}" for stage in (first, last) for n in range(1200)]
    path = write(tmp_path, as_csv(table("case,activity,status", *rows)))
    assert "--lifecycle complete" in as_job(path).warnings + caplog.text
    assert as_job(path, "--lifecycle", "complete").filtered == {"--lifecycle": 1200}


def test_a_stage_in_a_field_that_first_appears_deep_in_a_file(tmp_path):
    rows = [{"case": n, "activity": "Ship"} for n in range(1200)]
    path = write(tmp_path, as_lines([*rows, {**rows[0], "status": "start"}]))
    assert "--lifecycle-column 'status'" in as_job(path).warnings
    flags = "--lifecycle-column", "status", "--lifecycle", "complete"
    assert as_job(path, *flags).filtered == {"--lifecycle": 1}


def test_a_counter_under_any_name_is_pointed_out_if_it_would_change_the_order(tmp_path):
    def warnings(*numbers):
        rows = [f"A,{name},{n}" for name, n in zip(("Register", "Ship"), numbers, strict=True)]
        return as_job(write(tmp_path, as_csv(table("case,activity,lfd", *rows)))).warnings

    assert "--order-column 'lfd'" in warnings(2, 1)
    assert warnings(1, 2) == warnings(70, 15) == ""


def test_the_option_that_is_advised_for_identical_rows_counts_each_once():
    path = EXPORTS.parent / "readings" / "joined-twice.csv"
    assert "--event-id-column 'activity+timestamp'" in as_job(path).warnings
    assert len(as_job(path, "--event-id-column", "activity+timestamp").traces["A1"]) == 3
