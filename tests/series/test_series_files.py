"""Series from files, in the forms that they are saved in."""

import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik import textfile
from hub_mosaik.cli import app
from hub_mosaik.scenario.loading import load_case

from support import demand, one_hub, period, read_series

CLEAN = "time,kw\n2024-01-13 00:00,1.5\n2024-01-13 01:00,2\n"
TWO_HOURS = period(2, start="2024-01-13")


def berlin(start, end, step="1h"):
    return {"start": start, "end": end, "step": step, "timezone": "Europe/Berlin"}


SPRING, AUTUMN = berlin("2024-03-31", "2024-04-01"), berlin("2024-10-27", "2024-10-28")


def table(times, header="time;kw", values=None):
    """The values count up from 0, unless they are given."""
    return header + "\n" + "".join(f"{t};{v}\n" for t, v in zip(times, values or range(10**6), strict=False))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("series") / "a.csv"


@pytest.fixture(scope="module")
def read(path):
    def read(content=None, time=TWO_HOURS, **keys):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series({"file": str(path), "column": "kw", **keys}, time).tolist()

    return read


def doubts(source, time):
    return "\n".join(map(str, load_case(one_hub({"load": demand(1)}, 1, price=source, time=time)).doubts))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        f"Wärme €\n{CLEAN}".encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", "   ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1.5", '"1,5"'),
        CLEAN.replace("kw", " KW "),
        CLEAN.replace("kw", "kW (mean)"),
        CLEAN.replace("kw\n", "kw\n,kilowatt\n"),
        CLEAN.replace("time", ""),
        "# " + CLEAN,
        "sep=,\n" + CLEAN,
        f"Meter 7, A\n2024-03-05\nFrom,2024-01-13\nHeight,45\n\n{CLEAN}\nTotal,3.5\n(c) 2024\n2024-03-05\n",
        CLEAN.replace("1.5\n", "1.5\n\n,\n# checked\ntime,kw\n"),
        "time,kw\n2024-01-13 01:00,2\n2024-01-13 00:00,1.5\n",
        "kw,time\n2,2024-01-13T02:00+01:00\n1.5,2024-01-13T00:00Z\n",
        "made,time,kw\n2024-05-05 10:00,2024-01-13 00:00,1.5\n2024-05-05 10:00,2024-01-13 01:00,2\n",
        "local,time_utc,kw\n2024-01-13 01:00,2024-01-13 00:00,1.5\n2024-01-13 02:00,2024-01-13 01:00,2\n",
        "hour,kw\n1,1.5\n2,2\n",
        "hour,kw\n2,2\n1,1.5\n",
        "Latitude,45\nLongitude,8\nhour,kw\n1,1.5\n\n2,2\nTotal,3.5\n",
        "kw\n１．５\n2\n",
        "time,kw\n0,1.5\n1,2\n",
        "kw\n1,5\n2\n",
        "Load, house 7\nkw\n1,5\n2,0\n",
        '"MTU","Area","kw"\n"13/01/2024 00:00 - 13/01/2024 01:00","BZN|DE","1.5"\n'
        '"13/01/2024 01:00 - 13/01/2024 02:00","BZN|DE","2"\n',
    ],
)
def test_layouts_of_the_same_file(read, content):
    assert read(content) == [1.5, 2]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "13.01.2024 00:00", "13.01.2024 01:00"),
        ("time", "13.1.24, 0:00 Uhr", "13.1.24, 1:00 Uhr"),
        ("time", "13/01/2024 00.00", "13/01/2024 01.00"),
        ("time", "1/13/2024 12:00 AM", "1/13/2024 1:00 AM"),
        ("time", "2024/01/13", "2024/01/13 01:00:00.000"),
        ("time", "Sat, 13 Jan 2024 00:00:00 GMT", "Sat, 13 Jan 2024 01:00:00 GMT"),
        ("time", "January 13, 2024 12am", "January 13, 2024 1am"),
        ("time", "13-Jan-24 00:00", "13-Jan-24 01:00"),
        ("time", "13 janv. 2024 00h00", "13 janv. 2024 01h00"),
        ("time", "2024-01-12 19:00-05:00", "2024-01-12 20:00-05:00"),
        ("time", "13.01.2024 01:00 (CET)", "13.01.2024 02:00 (CET)"),
        ("time (UTC+1)", "2024-01-13 01:00", "2024-01-13 02:00"),
        ("time", "13.01.2024 00:00 - 13.01.2024 01:00", "13.01.2024 01:00 - 13.01.2024 02:00"),
        ("time", "13.01.2024 00:00-01:00", "13.01.2024 01:00-02:00"),
        ("time", "2024-01-13T00:00Z/2024-01-13T01:00Z", "2024-01-13T01:00Z/2024-01-13T02:00Z"),
        ("MESS_DATUM", "2024011300", "2024011301"),
        ("when", "202401130000", "202401130100"),
        ("time", "20240113T000000Z", "20240113T010000Z"),
        ("time", "20240113:0010", "20240113:0110"),
        ("date", "45304", "45304,04167"),
        ("timestamp", "1705104000", "1705107600"),
        ("ts", "1705104000000", "1705107600000"),
        ("Date/Time", "01/13  00:00:00", "01/13  01:00:00"),
        ("date;time", "13.01.2024;00:00", "13.01.2024;01:00"),
        ("date;time", "13.01.2024;00:00", ";01:00"),
        ("Datum;bis;von", "13.01.2024;01:00;00:00", "13.01.2024;02:00;01:00"),
        ("date;hours", "13.01.2024;00 - 01", "13.01.2024;01 - 02"),
        ("date;hour", "20240113;0", "20240113;1"),
        ("date;hour ending", "2024-01-13;1", "2024-01-13;2"),
        ("date;hour ending", "2024-01-13;01:00", "2024-01-13;02:00"),
        ("Year;Month;Day;Hour;Minute", "2024;1;13;0;0", "2024;1;13;1;0"),
        ("station;YYYYMMDD;hour", "260;20240113;0", "260;20240113;1"),
        ("date;hours", "13-01-2024;00\xa0-\xa001", "13-01-2024;01\xa0-\xa002"),
        ("month;day;hour", "1;13;0", "1;13;1"),
        ("interval_end", "2024-01-13 01:00", "2024-01-13 02:00"),
    ],
)
def test_spellings_of_the_same_times(read, header, first, second):
    assert read(table([first, second], f"{header};kw")) == [0, 1]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "−2"], [1234.5, -2]),
        (["$1.50", "($2.00)"], [1.5, -2]),
        (["1,5 €", "2,5- €"], [1.5, -2.5]),
        (["1,5E+03", "+,5"], [1500, 0.5]),
    ],
)
def test_spellings_of_numbers(read, cells, expected):
    assert read(table(["2024-01-13 00:00", "2024-01-13 01:00"], values=cells)) == expected


@given(
    st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]
    ),
    st.sampled_from(["Europe/Berlin", "America/New_York", "Australia/Sydney", "UTC"]),
    st.sampled_from(["2023-03-11", "2023-03-25", "2023-04-01", "2023-10-28", "2023-11-04", "2023-12-30"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
    st.sampled_from([15, 60]),
    st.booleans(),
    st.booleans(),
)
def test_what_pandas_writes_is_read_back(read, spelling, zone, start, marks, step_min, backwards, ends):
    edges = pd.date_range(start, periods=72 * 60 // step_min + 1, freq=f"{step_min}min", tz=zone)
    values = np.random.default_rng(step_min).normal(0, 900, len(edges) - 1).round(2)
    frame = pd.DataFrame({"time": (edges[1:] if ends else edges[:-1]).strftime(spelling), "kw": values})
    text = frame[:: -1 if backwards else 1].to_csv(sep=marks[0], decimal=marks[1], index=False)
    run = {"start": edges[0].isoformat(), "end": edges[-1].isoformat(), "step": f"{step_min}min"}
    assert read(text, run, timezone=zone, labels="end" if ends else None) == values.tolist()


@given(
    st.lists(
        st.sampled_from([*CLEAN.split(","), *',;\n"# -:/.', "24", "1e999", "Jan", "hour", "\t"]), max_size=25
    )
)
def test_no_text_ends_in_a_traceback(read, pieces):
    try:
        assert np.isfinite(read("".join(pieces))).all()
    except hub_mosaik.ScenarioError as error:
        assert "a.csv" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("content", "key", "choices"),
    [
        (
            "time;kw\n2024-01-13 00:00;1,234\n2024-01-13 01:00;2\n",
            "decimal",
            {"point": [1234, 2], "comma": [1.234, 2]},
        ),
        (table(["13.01.2024;1", "13.01.2024;2"], "date;hour;kw"), "labels", {"end": [0, 1]}),
        (
            "time,Мощность\n2024-01-13 00:00,1\n2024-01-13 01:00,2\n".encode("cp1251"),
            "encoding",
            {"cp1251": [1, 2]},
        ),
        ("time,kw\n00:00,1\n01:00,2\n", "time_columns", {(): [1, 2]}),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_key_that_settles_it(read, content, key, choices):
    column = "мощность" if key == "encoding" else "kw"
    with pytest.raises(hub_mosaik.ScenarioError, match=f"set `{key}"):
        read(content, column=column)
    for choice, expected in choices.items():
        assert read(column=column, **{key: choice}) == expected


def test_day_or_month_first_is_settled_by_the_whole_column(read):
    february = period(1, start="2024-02-01")
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"a.csv:2: '01/02/2024 00:00' may .* set `date_order`"
    ):
        read(table(["01/02/2024 00:00", "01/02/2024 01:00"]), february)
    assert read(time=february, date_order="dmy") == [0]
    assert read(time=period(1, start="2024-01-02"), date_order="mdy") == [0]
    # Two days that follow each other in one order only.
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        hours = pd.date_range("2024-02-01", periods=48, freq="h").strftime(spelling)
        assert read(table(hours), period(1, start="2024-02-02")) == [24]
    # Days of one month, or the first of each month?
    with pytest.raises(hub_mosaik.ScenarioError, match="date_order"):
        read(table(f"01/{number:02}/2024" for number in range(1, 13)), february)


def test_utf_8_with_a_stray_letter_of_windows(read):
    assert read(CLEAN.replace("kw", "Wärme").encode() + b"# K\xf6ln", column="Wärme") == [1.5, 2]


def test_other_columns_settle_the_decimal_mark(read):
    assert read("time;kw;c\n2024-01-13 00:00;1.234;0,5\n2024-01-13 01:00;2;7\n") == [1234, 2]


def test_a_file_without_a_header_and_one_without_a_choice(read):
    assert read(CLEAN.partition("\n")[2], column=None) == read(column=2) == [1.5, 2]
    assert read(",time,kw\n0,2024-01-13 00:00,1.5\n1,2024-01-13 01:00,2\n", column=None) == [1.5, 2]
    assert read("time,kw,unit\n2024-01-13 00:00,1.5,kW\n2024-01-13 01:00,2,kW\n", column=None) == [1.5, 2]


def test_scale_offset_and_the_series_own_timezone(read):
    assert read(CLEAN, period(1, start="2024-01-13"), scale=2, offset=1, timezone="Europe/Berlin") == [5]


def test_ranges_of_uneven_length_hold_as_long_as_they_say(read):
    tariff = table(f"13.01.2024 {hours}" for hours in ("00:00 - 06:00", "06:00 - 22:00", "22:00 - 00:00"))
    assert read(tariff, period(24, start="2024-01-13")) == [0] * 6 + [1] * 16 + [2] * 2


def test_a_meter_that_writes_24_00_as_00_00_of_the_same_day(read):
    times = [f"{day}.01.2024;{hour % 24:02}:00" for day in (13, 14) for hour in range(1, 25)]
    assert read(table(times, "date;time;kw"), period(48, start="2024-01-13")) == list(range(48))


def test_a_logger_that_drifts_by_seconds_has_no_gaps(read):
    times = [f"2024-01-13 {clock}" for clock in ("00:00:00", "00:30:00", "01:00:00", "01:30:36")]
    assert read(table(times)) == pytest.approx([0.5, 2.49])


def test_days_and_months(read):
    assert read(table(["2024-10-26", "2024-10-27"]), AUTUMN) == [1] * 25
    for months in (["2024-01", "2024-02"], ["Jan 2024", "Feb 2024"]):
        assert read(table(months), period(60, 1440)) == [0] * 31 + [1] * 29
    assert read(table(["2024-01-31", "2024-02-29"]), period(60, 1440), labels="end") == [0] * 31 + [1] * 29


def clock(day, hours):
    return [f"{day} {hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    ("content", "run"),
    [
        (table(clock("2024-03-31", [0, 1, *range(3, 24)])), SPRING),
        (table(clock("2024-03-31", range(24)), values=[0, 1, "", *range(2, 23)]), SPRING),
        (table(clock("2024-10-27", [0, 1, 2, *range(2, 24)])), AUTUMN),
        (table(clock("2024-10-27", [*range(23, 1, -1), 2, 1, 0]), values=range(24, -1, -1)), AUTUMN),
        # Ends, on the clock that the hour ends with and on the one that it began with.
        (table(clock("2024-03-31", [1, *range(3, 25)])), SPRING),
        (table(clock("2024-03-31", [1, 2, *range(4, 25)])), SPRING),
        (table(clock("2024-10-27", [1, 2, *range(2, 25)])), AUTUMN),
        (table(clock("2024-10-27", [1, 2, 3, *range(3, 25)])), AUTUMN),
        # Hours that are counted, and hours that follow the clock.
        (table((f"2024-10-27;{hour}" for hour in range(1, 26)), "date;hour;kw"), AUTUMN),
        (table((f"2024-10-27;{hour}" for hour in [1, 2, "3A", "3B", *range(4, 25)]), "date;hour;kw"), AUTUMN),
        (table((f"2024-03-31;{hour}" for hour in range(1, 24)), "date;hour ending;kw"), SPRING),
        (table((f"2024-03-31;{hour}" for hour in [1, 2, *range(4, 25)]), "date;hour;kw"), SPRING),
        (table((f"2024-10-27;{n}" for n in range(1, 51)), "date;period;kw"), AUTUMN | {"step": "30min"}),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_clock_changes(read, content, run):
    values = read(content, run)
    assert values == list(range(len(values)))


def test_a_clock_that_never_changes_is_named(read):
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"a.csv:4: 2024-03-31 02:00 does not exist.*Etc/GMT-1"
    ):
        read(table(clock("2024-03-31", range(24))), SPRING)
    assert read(time=SPRING, timezone="Etc/GMT-1") == list(range(23))
    with pytest.raises(hub_mosaik.ScenarioError, match=r"no value for 2024-10-27T02:00\+01:00"):
        read(table(clock("2024-10-27", range(24))), AUTUMN)


def test_a_row_for_each_day(read):
    for labels in ([f"{hour:02}:00" for hour in range(24)], [f"Hour {hour}" for hour in range(1, 25)]):
        rows = [["day", *labels], ["13.01.2024", *range(24)], ["14.01.2024", *range(24, 48)]]
        text = "\n".join(";".join(map(str, row)) for row in rows)
        assert read(text, period(48, start="2024-01-13"), column=None) == list(range(48))


def test_a_typical_year_is_laid_onto_any_calendar(read):
    years = [2018, 2007, 2009, 2013, 2008, 2006, 2011, 2010, 2020, 2006, 2007, 2016]
    days = [
        day.replace(year=years[day.month - 1]).date() for day in pd.date_range("2001-01-01", "2001-12-31")
    ]
    assert read(table(days), period(3, 1440, "2028-02-28")) == [58, 58, 59]
    assert read(time=period(2, 1440, "2030-12-31")) == [364, 0]
    # It keeps to standard time: 1 July begins at 01:00 in summer time.
    assert read(time=berlin("2025-07-01", "2025-07-01 02:00")) == [180, 181]


def test_a_real_year_is_typical_only_on_request(read):
    with pytest.raises(hub_mosaik.ScenarioError, match=r"covers 2016-01-01.*`typical_year: true`"):
        read(
            table(pd.date_range("2016-01-01", "2016-12-31").date), period(2, 1440, "2025-02-28"), fill="hold"
        )
    assert read(time=period(2, 1440, "2025-02-28"), typical_year=True) == [58, 60]


def epw(rows, per_hour=1):
    head = [
        "LOCATION,Town,-,DEU,TMY,1,52.4,13.1,1.0,81",
        *["COMMENTS,"] * 6,
        f"DATA PERIODS,1,{per_hour},Data",
    ]
    return "\n".join(
        head + [f"1999,1,13,{hour},{minute},?,{value}" + ",0" * 28 for hour, minute, value in rows]
    )


def test_epw_hours_end_on_the_stations_standard_time(read):
    hourly = epw([(hour, 60, value) for hour, value in enumerate([1.5, 2.5, 3.5, 99.9], 1)])
    assert read(hourly, column="temperature_c") == read(column="temp_air") == [2.5, 3.5]
    assert read(column="temperature_c", timezone="UTC") == [1.5, 2.5]
    with pytest.raises(hub_mosaik.ScenarioError, match=r"a.csv:12: '99.9' stands for no value"):
        read(time=period(3, start="2024-01-13"), column="temperature_c")
    halves = epw([(2, 30, 1), (2, 60, 2), (3, 30, 3), (3, 60, 4)], per_hour=2)
    assert read(halves, column="temperature_c") == [1.5, 3.5]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_excel_with_titles_typed_cells_and_several_sheets(read, path):
    day = datetime(2024, 1, 13)
    rows = [
        ["Meter 7"],
        [],
        [None, "Time", "kW"],
        [None, day, 1.234],
        [None, day + timedelta(seconds=3599.996), "2,5"],
    ]
    workbook(path, notes=[["made in", 2024]], data=[*rows, [None, "Sum", "=SUM(C4:C5)"]])
    assert read() == [1.234, 2.5]
    workbook(path, a=rows, b=[["date", "time", "kw"], [day.date(), time(0), 7], [day.date(), time(1), 8]])
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"say which `sheet` of a.csv to read; choose from a, b"
    ):
        read()
    assert read(sheet="B") == [7, 8]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-13", periods=2, freq="h"),
        pd.date_range("2024-01-13 01:00", periods=2, freq="h", tz="Europe/Berlin", name="time"),
        pd.period_range("2024-01-13", periods=2, freq="h"),
        pd.RangeIndex(2),
    ],
)
def test_parquet(read, path, index):
    pd.DataFrame({"kw": [1.234, 2e-7]}, index).to_parquet(path)
    assert read(column=None) == [1.234, 2e-7]


@pytest.mark.parametrize(
    ("fill", "expected"),
    [("hold", [2, 2, 2, 2, 8, 9, 9]), ("linear", [2, 2, 4, 6, 8, 9, 9]), ("zero", [0, 2, 0, 0, 8, 9, 0])],
)
def test_gaps_are_filled_on_request_and_counted(read, path, fill, expected):
    run = period(7, start="2024-01-13")
    content = table(clock("2024-01-13", [1, 2, 4, 5]), values=[2, -999, 8, 9])
    assert read(content, run, fill=fill, missing=-999) == expected
    said = doubts({"file": str(path), "fill": fill, "missing": -999}, run)
    assert "in 4 of 7 steps, the first at 2024-01-13T00:00" in said


def test_likely_slips_are_warnings(path):
    path.write_text(CLEAN.replace("1.5", "-9999"))
    assert "a.csv:2: -9999 is read as a value" in doubts({"file": str(path)}, TWO_HOURS)
    path.write_text(table(pd.date_range("2024-01-12 01:00", "2024-01-14", freq="h")))
    assert "may be the ends of their intervals" in doubts({"file": str(path)}, TWO_HOURS)
    assert not doubts({"file": str(path), "labels": "start"}, TWO_HOURS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            CLEAN.replace(",2\n", ",n/a\n"),
            "a.csv:3: 'n/a' is no number, so it has no value for 2024-01-13T01:00",
        ),
        (CLEAN.replace("1.5", "1e999"), "'1e999' is no number"),
        (CLEAN.replace("1.5", "15%"), "'15%' is no number"),
        (CLEAN.replace("1.5", "1,5"), "a.csv:2 has 3 fields"),
        (
            CLEAN.replace(",2\n", ',"2,5"\n'),
            "a.csv:3: '2,5' and the earlier '1.5' differ in their decimal mark",
        ),
        (CLEAN.replace("1.5", "1.5 kW").replace(",2\n", ",2 MW\n"), "different units"),
        (CLEAN.replace("kw", "kwh"), "no column 'kw'; did you mean 'kwh'"),
        (CLEAN.replace("kw", "kw,kw"), "has 2 columns named 'kw'"),
        (CLEAN.replace("01:00", "00:00"), "a.csv:3: 2024-01-13 00:00 is given twice"),
        (CLEAN.replace("01:00", "01:00Z"), "some times have an offset and some have none"),
        (CLEAN.replace("-01-13", "-02-30"), "a.csv:2: '2024-02-30 00:00' is no date"),
        (CLEAN.replace("2024-01-13", "week 2"), "is not a time"),
        (CLEAN.replace("1.5\n", "1.5\nnoon,4\n"), "a.csv:3: 'noon' is not a time"),
        (CLEAN.replace("13 00:00", "12 23:00") + "2024-01-13 02:00,1\n", "rows are missing after line 2"),
        ("kw\n1\n\n2\n", "a.csv:3: '' is no number"),
        ("kw\n\n1\n2\n", "a.csv:2: '' is no number"),
        ("kw\nn/a\n1\n2\n", "a.csv:2: 'n/a' is no number"),
        ("kw,b\noops,1\n1,1\n2,1\n", "a.csv:2: 'oops' is no number"),
        ("kw\nca. 1.5\n1\n2\n", "a.csv:2: 'ca. 1.5' is no number"),
        ("data,kw\n13 sty 2024,1\n14 sty 2024,2\n", "a.csv:2: '13 sty 2024' is not a time"),
        ("hour,kw\n1,1\n2,1\n4,1\n", "a.csv:4: 'hour' goes from 2 to 4"),
        ("kw\n1\n", "1 rows, but the run has 2 steps, so it has no value for 2024-01-13T01:00"),
        ("time,kw\n", "no rows of numbers"),
        ("<!DOCTYPE html>\n<p>Log in</p>", "is a web page"),
        (b"\x89PNG\x00\x00", "not a text file"),
        (b"PK\x03\x04 cut short", "is damaged"),
        (b"PAR1\x15 cut short", "is damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    ],
)
def test_what_is_not_certain_is_refused(read, content, expected):
    with pytest.raises(hub_mosaik.ScenarioError, match=expected):
        read(content)


def test_a_file_beyond_the_limit_is_refused_unread(read, path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(501_000_000)
    with pytest.raises(hub_mosaik.ScenarioError, match=r"a.csv has 501 MB; the limit is 500 MB"):
        read()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2_000_000))
    monkeypatch.setattr(textfile.check_size, "__defaults__", (1,))
    with pytest.raises(hub_mosaik.ScenarioError, match="unpacked, has 2 MB"):
        read()


def test_the_series_command_shows_how_a_file_was_read(in_tmp):
    content = table(clock("27.10.2024", [0, 1, 2, 2, 3, 5]), "Zeit;<b>Preis", ["1,5", 2, 3, 4, 5, "8,5"])
    (in_tmp / "a.csv").write_text(content)
    refused = CliRunner().invoke(app, ["series", "a.csv"])
    assert (refused.exit_code, "give the series its `timezone`" in refused.stderr) == (2, True)
    arguments = ["series", "a.csv", "--timezone", "Europe/Berlin", "--set", "scale=2", "--plot", "a.html"]
    shown = CliRunner().invoke(app, arguments).stdout
    for fact in ("semicolons", "day first", "decimal comma", "every 1h", "3 to 17, mean 8", "17 |"):
        assert fact in shown
    assert "gaps  2024-10-27T04:00+01:00 to 2024-10-27T05:00+01:00" in shown
    page = (in_tmp / "a.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Preis" in page
    assert (
        "did you mean 'decimal'" in CliRunner().invoke(app, ["series", "a.csv", "--set", "decimals=1"]).stderr
    )
