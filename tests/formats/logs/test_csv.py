import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile

import pytest

from alignstream.alignment import InputError
from alignstream.formats import LogOptions, read_log
from tests.support.inputs import INPUTS, contents, read, traces, write

CLEAN = (INPUTS / "clean.csv").read_text(encoding="utf-8")
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = contents(INPUTS / "clean.csv")


def each_line(change):
    return "".join(f"{change(line)}\n" for line in CLEAN.splitlines())


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", data)
    return buffer.getvalue()


SAVED_AS = {
    "title": f"Export; March, 2026\n,,\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\nA2", "\n\n,,\n  \nA2") + ",,\n\x1a",
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "no last line end": CLEAN.rstrip(),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "padded": each_line(lambda line: f" {line.replace(',', ' , ')} "),
    "padded quotes": each_line(lambda line: '"' + line.replace(",", '" , "') + '"'),
    "zero padding": CLEAN.replace("Ship", "Ship\0\0"),
    "index column": each_line(lambda line: f",{line}"),
    "separators after the rows": "\n".join([HEADER, *(f"{row},," for row in ROWS)]),
    "line breaks in a note": each_line(lambda line: f'"a,\r\n\r\n""b""",{line}'),
    "backslash escapes": each_line(lambda line: f'"5\\" pipe, bent",{line}'),
    "bare inch mark": each_line(lambda line: f'5" pipe,{line}'),
    "long note": each_line(lambda line: f'{line},"{"x" * 200_000}"'),
    "two files joined": "\n".join([HEADER, *ROWS[:4], "\ufeff" + HEADER, *ROWS[4:]]),
    "Excel's text formula": CLEAN.replace("A1", '="A1"'),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "XES keys": CLEAN.replace(HEADER, "case:concept:name,concept:name,time:timestamp"),
    "Disco": CLEAN.replace(HEADER, "Case ID,Activity,Complete Timestamp"),
    "Celonis": CLEAN.replace(HEADER, "_CASE_KEY,ACTIVITY_EN,EVENTTIME"),
    "camel case": CLEAN.replace(HEADER, "caseId,activityName,TimeStamp"),
    "date and time apart": CLEAN.replace("T09", ",09").replace("timestamp", "Date,Time"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, form):
    assert contents(write(tmp_path, SAVED_AS[form])) == EXPECTED


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_separators_and_line_ends(tmp_path, encoding, separator, end):
    data = CLEAN.replace(",", separator).replace("\n", end).encode(encoding)
    assert contents(write(tmp_path, data)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(tmp_path, encoding):
    text = "case,activity\r\n" + "A,Register\r\n" * 60_000 + "A,Prüfe\r\n"
    events, rejected = read(write(tmp_path, text.encode(encoding)))
    assert (events[-1].activity, events[-1].offset, rejected) == ("Prüfe", 60_002, [])


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Отправка", "cp1251"), ("Wysyłka", "cp1250"), ("出荷する", "cp932"), ("Prüfe", "mac_roman")],
)
def test_other_code_pages_are_told_by_the_labels_or_asked_for(tmp_path, label, encoding):
    path = write(tmp_path, f"case,activity\nA,{label}\n".encode(encoding))
    assert traces(path, activities=(label,)) == traces(path, encoding=encoding) == {"A": [label]}
    with pytest.raises(InputError, match="--encoding"):
        read(path)


def test_two_encodings_in_one_file_are_refused(tmp_path):
    data = CLEAN.encode("cp1252") + "B,Prüfe,2026-03-11\n".encode()
    with pytest.raises(InputError, match="mixes UTF-8 and Windows-1252"):
        read(write(tmp_path, data))


def test_ids_are_text():
    assert list(traces(INPUTS / "text-ids.csv")) == ["NA", "007", "7", "null"]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (b'A1,"Ship,2026-03-20', "quotation mark"),
        (b"A1,Check, then ship,2026-03-20", "4 fields"),
        (b"A1,Ship", "2 fields"),
        (b"A1,,2026-03-20", "activity is missing"),
        (b"A1,Ship,", "time is missing"),
        (b"A1,Ship,2026-02-30", "day is out of range"),
        (b"A1,Ship,01/02/2026", "--time-format"),
        (b"A1,Ship,1773219600", "is a number"),
        (b"A1,Sh\xffip,2026-03-20", "not text"),
        (b"A1," + b"x" * 10_001 + b",2026-03-20", "limit is 10,000"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_row_is_rejected_alone(tmp_path, row, reason):
    lines = CLEAN.replace("Reject", '"Reject"').encode().splitlines()
    path = write(tmp_path, b"\n".join([*lines[:3], row, *lines[3:]]))
    events, (rejected,) = read(path)
    assert [event[:3] for event in events] == EXPECTED
    assert [event.offset for event in events] == [2, 3, *range(5, 14)]
    assert (rejected["source"], rejected["offset"]) == (str(path), 4)
    assert reason in rejected["reason"] and rejected["raw"].startswith("A1,")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("\ufeff \n", "empty"),
        (HEADER, "no events"),
        (f"{HEADER}\nA,Ship,soon\n", "no row is a usable event. At line 2, the time 'soon'"),
        ("\n".join(ROWS), "--case-column"),
        ("case,Case,activity\n1,2,a\n", "'case' or 'Case'"),
        ("case,activity,due\n1,a,2026-03-11\n", "--time-column 'due'"),
        ("case,activity,created_at\n1,a,2026-070\n", "--time-column 'created_at'"),
        ((INPUTS / "order.pnml").read_bytes(), "model first"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save it as plain .xlsx"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_of_the_whole_file_names_it(tmp_path, content, words):
    with pytest.raises(InputError, match=rf"^\S*orders\.csv.*{words}"):
        read(write(tmp_path, content, "orders.csv"))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


def test_columns_can_be_named_and_joined(tmp_path):
    path = write(tmp_path, "Order,Item,Step,Due\n7,1,b,2026-03-12\n7,1,a,2026-03-11\n")
    named = {"case_column": "order+item", "activity_column": "STEP"}
    assert traces(path, **named, time_column="Due") == {"7+1": ["a", "b"]}
    assert traces(path, **named, time_column="none") == {"7+1": ["b", "a"]}
    with pytest.raises(InputError, match=r"--time-column is 'When'.*'Order', 'Item'"):
        read(path, **named, time_column="When")


def test_a_time_column_that_starts_empty_is_still_the_time(tmp_path):
    path = write(tmp_path, "case,activity,time\n" + "A,a,\n" * 1500 + "A,b,2026-03-11\n")
    events, rejected = read(path)
    assert (len(events), len(rejected)) == (1, 1500)
    assert contents(write(tmp_path, "case,activity,time\nA,a,\n")) == [("A", "a", None)]


def test_an_event_id_is_detected_only_where_it_tells_events_apart(tmp_path):
    def ids(rows, **options):
        path = write(tmp_path, f"case,activity,event_id\n{rows}")
        return [event.event_id for event in read(path, **options)[0]]

    assert ids("A,a,1\nA,b,2\nA,b,2\n") == ["1", "2", "2"]
    assert ids("A,a,1\nA,b,2\n", event_id_column="none") == [None, None]
    assert ids("A,a,1\nB,a,1\n") == [None, None]
    assert ids("A,a,1\nB,a,1\n", event_id_column="event_id") == ["1", "1"]


def test_lifecycle(tmp_path):
    path = write(tmp_path, "case,activity,Lifecycle\nA,a,START\nA,b,Complete\nA,c,\n")
    assert traces(path) == {"A": ["a", "b", "c"]}
    assert traces(path, lifecycle=("complete",)) == {"A": ["b", "c"]}
    with pytest.raises(InputError, match=r"leaves no event. The log has: complete, start"):
        read(path, lifecycle=("done",))


def test_an_opener_supplies_the_bytes():
    files = {"gs://bucket/log": gzip.compress(CLEAN.encode())}
    events = list(read_log("gs://bucket/log", opener=lambda p: io.BytesIO(files[p]), rank=3))
    assert [event[:3] for event in events] == EXPECTED
    assert events[0][4:] == ("gs://bucket/log", 2, 3)


@pytest.mark.parametrize(
    "option",
    [
        {"timezone": "Mars/Olympus"},
        {"timezone": "+25:00"},
        {"encoding": "base64"},
        {"separator": ";;"},
        {"time_format": "dd/MM/yyyy"},
        {"time_format": "%d/%m/%Y %I:%M"},
        {"time_format": "%Y-%m-%d %H:%M %Z"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        LogOptions(**option)


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("case;activity;\nA;a;\nA;b", 2),
        ("case;activity;note\nA;a\nA;b", 2),
        ("case;activity;note\nA;a;\nA;b", 1),
    ],
)
def test_a_short_last_row_counts_unless_the_file_looks_cut(tmp_path, text, events):
    assert tuple(map(len, read(write(tmp_path, text)))) == (events, 2 - events)
