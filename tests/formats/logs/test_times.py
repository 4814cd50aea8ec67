from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.alignment import InputError
from tests.support.inputs import contents, read, write


def log(folder, *times):
    return write(folder, "case;activity;time\n" + "".join(f"A;a;{time}\n" for time in times))


def times(path, **options):
    return [time for _, _, time in contents(path, **options)]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-25T14:05:00Z", "2026-03-25t14:05:00z", "2026-03-25 14:05", "2026/3/25 14:05"),
        *("2026-03-25T19:05:00+05:00", "2026-03-25 19:35:00 +0530", "2026-03-25 09:05:00-05"),
        *("2026-03-25 14:05:00 UTC", "2026-03-25 15:05 GMT+1", "2026-03-25 15:05:00 CET"),
        *("2026-03-25T15:05+01:00[Europe/Berlin]", "2026-03-25 15:05:00 Europe/Berlin"),
        *("2026-03-25 02:05:00 PM", "2026-03-25-14.05.00.000000", "2026.03.25 14:05:00.000"),
        *("25.03.2026 14:05", "25.3.26, 14:05:00", "25/03/2026 14h05", "25-03-2026 14:05:00"),
        *("3/25/2026 2:05 PM", "3/25/26 2:05\u202fp.m.", "03-25-2026 14:05"),
        *("25 Mar 2026 14:05", "25-MAR-26 02.05.00.000000 PM", "25MAR2026:14:05:00"),
        *("March 25th, 2026 at 2:05 pm", "Wed, 25 Mar 2026 14:05:00 GMT", "25. März 2026 14:05"),
        *("Wed Mar 25 15:05:00 CET 2026", "25/Mar/2026:15:05:00 +0100", "2026年3月25日 14:05"),
        "Wed Mar 25 2026 15:05:00 GMT+0100 (Central European Standard Time)",
        *("20260325T140500Z", "20260325140500", "202603251405", "20260325140500000"),
        *("1774447500", "1774447500.0", "1774447500000", "1774447500000000"),
        *("1774447500000000000", "46106.586805555555", "46106,586805555555"),
    ],
)
def test_spellings_of_one_moment(tmp_path, text):
    assert times(log(tmp_path, text)) == [utc(2026, 3, 25, 14, 5)]


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2026-03-25T14:05:00.000001Z", (2026, 3, 25, 14, 5, 0, 1)),
        ("2026-03-25T14:05:00.123456789Z", (2026, 3, 25, 14, 5, 0, 123456)),
        ("25.03.2026 14:05:00,5", (2026, 3, 25, 14, 5, 0, 500000)),
        ("1774447500.000001", (2026, 3, 25, 14, 5, 0, 1)),
        ("3/25/2026 12:05 AM", (2026, 3, 25, 0, 5)),
        ("3/25/2026 12:05 PM", (2026, 3, 25, 12, 5)),
        ("2026-03-25 02:05:00.123456 PM +01:00", (2026, 3, 25, 13, 5, 0, 123456)),
        ("2026-03-25 24:00:00", (2026, 3, 26)),
        ("2016-12-31T23:59:60Z", (2016, 12, 31, 23, 59, 59, 999999)),
        ("2026-03-25+05:00", (2026, 3, 24, 19)),
        ("1701011200123", (2023, 11, 26, 15, 6, 40, 123000)),
        ("01.02.2026", (2026, 2, 1)),
        ("20260325", (2026, 3, 25)),
        ("9999-12-31T23:59:59Z", (9999, 12, 31, 23, 59, 59)),
    ],
)
def test_edges(tmp_path, text, moment):
    assert times(log(tmp_path, text)) == [utc(*moment)]


def test_a_zone_applies_only_to_times_without_one(tmp_path):
    path = log(tmp_path, "2026-01-10 12:00", "2026-07-10 12:00", "2026-07-10 12:00Z")
    assert [time.hour for time in times(path, timezone="Europe/Berlin")] == [11, 10, 12]
    assert [time.hour for time in times(path, timezone="-03:00")] == [15, 15, 12]


def test_an_ambiguous_zone_name_needs_the_option(tmp_path):
    path = log(tmp_path, "2026-01-10 12:00 IST")
    assert times(path, timezone="Asia/Kolkata") == [utc(2026, 1, 10, 6, 30)]
    with pytest.raises(InputError, match="--timezone"):
        read(path)


@pytest.mark.parametrize(("proof", "month"), [("25/03/2026", 2), ("03/25/2026", 1)])
def test_the_last_row_can_settle_the_order_of_all(tmp_path, proof, month):
    found = times(log(tmp_path, *["01/02/2026"] * 3000, proof))
    assert {time.month for time in found[:-1]} == {month}


@pytest.mark.parametrize(
    "column",
    [
        ["01/02/2026", "02/01/2026"],
        ["25/03/2026", "03/25/2026", "01/02/2026"],
        ["26/03/11", "26/03/12"],
        ["25/03/2026"] * 1500 + ["03/25/2026", "03/02/2026"] * 100,
    ],
    ids=["day or month", "both", "day or year", "changes late"],
)
def test_a_doubt_about_the_order_is_an_error(tmp_path, column):
    with pytest.raises(InputError, match="--time-format"):
        read(log(tmp_path, *column))


@pytest.mark.parametrize(
    ("name", "text", "moment"),
    [
        ("day-first", "01/02/03", (2003, 2, 1)),
        ("month-first", "01/02/03", (2003, 1, 2)),
        ("year-first", "01/02/03", (2001, 2, 3)),
        ("%Y-%d-%m %H:%M", "2026-01-02 10:00", (2026, 2, 1, 10)),
        ("epoch-ms", "60000", (1970, 1, 1, 0, 1)),
    ],
)
def test_a_given_format_decides(tmp_path, name, text, moment):
    assert times(log(tmp_path, text), time_format=name) == [utc(*moment)]


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("25/03/2026", "03/25/2026"),
        ("1774447500000", "1774447500"),
        ("1774447500000", "1.77445E+12"),
        ("2026-03-25", "0001-01-01T00:00:00+01:00"),
    ],
)
def test_a_row_is_never_read_in_a_format_of_its_own(tmp_path, usual, odd):
    events, (rejected,) = read(log(tmp_path, usual, usual, odd, usual))
    assert (len(events), rejected["offset"]) == (3, 4)


@settings(max_examples=200)
@given(
    st.lists(st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=6),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%Y/%m/%d", "%b %d, %Y"]),
    st.sampled_from(["%H:%M:%S.%f", "%I:%M:%S.%f %p"]),
)
def test_times_are_read_right_or_refused(tmp_path, moments, day, clock):
    moments += [moment + timedelta(days=1) for moment in moments]
    try:
        found = times(log(tmp_path, *(moment.strftime(f"{day} {clock}") for moment in moments)))
    except InputError as error:
        assert "--time-format" in str(error) and day in ("%d/%m/%Y", "%m/%d/%Y", "%m-%d-%y")
    else:
        assert found == [moment.replace(tzinfo=UTC) for moment in moments]


@pytest.mark.parametrize(
    ("texts", "option"),
    [
        (("26.01.31 10:00", "26.02.01 10:00"), "year-first"),
        (("31012026", "01022026"), "%d%m%Y"),
        (("260131", "260201"), "%y%m%d"),
        (("2026013110", "2026020110"), "%Y%m%d%H"),
    ],
)
def test_dates_that_pass_for_something_else_need_their_format(tmp_path, texts, option):
    path = log(tmp_path, *texts)
    with pytest.raises(InputError, match=f"--time-format '?{option}"):
        read(path)
    found = [time.date().isoformat() for time in times(path, time_format=option)]
    assert found == ["2026-01-31", "2026-02-01"]


@pytest.mark.parametrize(
    ("names", "first", "second", "option"),
    [
        ("Date,Time (UTC)", "2026-01-05,09:00", "2026-01-05,10:00", "Date+Time (UTC)"),
        ("Date,Start Time", "2026-01-05,09:00", "2026-01-05,10:00", "Date+Start Time"),
        ("start_time,time", "2026-01-05 09:00,30", "2026-01-05 10:00,5", "start_time"),
        (
            "created,end_date",
            "2026-01-05 09:00,2026-02-01 12:00",
            "2026-01-05 10:00,2026-02-01 12:00",
            "created",
        ),
    ],
)
def test_a_vague_name_does_not_hide_a_better_time(tmp_path, names, first, second, option):
    path = write(tmp_path, f"case,activity,{names}\nA,a,{first}\nA,b,{second}\n")
    assert times(path) == times(path, time_column=option)
    assert times(path, time_column=option) == [utc(2026, 1, 5, 9), utc(2026, 1, 5, 10)]


def test_a_date_of_the_case_is_no_rival_to_the_dates_of_its_events(tmp_path):
    rows = "A,a,2026-01-05,2025-12-01 08:00\nA,b,2026-01-06,2025-12-01 08:00\n"
    path = write(tmp_path, f"case,activity,date,customer since\n{rows}")
    assert times(path) == [utc(2026, 1, 5), utc(2026, 1, 6)]
