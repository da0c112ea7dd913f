"""Picking rows and columns, rows that repeat, and energy as power."""

import json
from itertools import accumulate

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hub_mosaik import ScenarioError
from hub_mosaik.cli import app
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import demand, one_hub, period

RUN = "2024-01-13", "2024-01-13 02:00"
LONG = "time,zone,id,kw\n" + "".join(
    f"2024-01-13 0{hour}:00,{zone},00{number},{10 * number + hour}\n"
    for hour in range(2)
    for number, zone in enumerate(["North", "South"], 1)
)


def rows(values, header="time,kwh", minutes=30, start="2024-01-13"):
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min")
    return "\n".join([header, *(f"{time},{value}" for time, value in zip(times, values, strict=True))])


@pytest.mark.parametrize(
    "where", [{"zone": "South"}, {"Zone": "south"}, {"id": 2}, {2: ["South"], "id": [1, 2]}]
)
def test_where_picks_rows(load, where):
    assert load(LONG, *RUN, column="kw", where=where) == ([20, 21], "")


def test_a_column_that_picks_holds_no_values(load):
    assert load(LONG, *RUN, where={"id": 2}).values == [20, 21]
    assert load(LONG.replace("South", "TRUE"), *RUN, column="kw", where={"zone": True}).values == [20, 21]


def test_where_picks_among_rows_of_days(load):
    lines = [
        ["date", "kind", *range(1, 25)],
        ["2024-01-13", "in", *range(24)],
        ["2024-01-13", "out", *[7] * 24],
    ]
    content = "\n".join(",".join(map(str, line)) for line in lines)
    assert load(content, *RUN, where={"kind": "out"}).values == [7, 7]
    with pytest.raises(ScenarioError, match=r"`where: \{kind: in\}`"):
        load(content, *RUN)


def test_columns_by_position(load):
    twice = rows(["1,2", "3,4"], "time,use,use", 60)
    assert load(twice, *RUN, column=3).values == [2, 4]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (
            LONG,
            {"column": "kw", "where": {"zone": "Suoth"}},
            "no row with 'Suoth' in 'zone'; did you mean 'South'",
        ),
        (LONG, {"where": {"zone": []}}, "where.zone: needs at least one entry"),
        (LONG, {"column": 5}, "its positions are 1 to 4"),
        (rows(["1,2"] * 4, "time,a,a"), {"column": "a"}, "'a' at 2, 'a' at 3; give the position"),
        (rows(["1,2"] * 4, "time,1,4"), {"column": 2}, "no column '2'"),
        (rows([5, 6, 2, 3, 4]), {"cumulative": True}, "a.csv:4: the register falls from 6 to 2, .*`fill`"),
        (rows([5]), {"cumulative": True}, "at least two readings"),
        (rows([5, 6]), {"cumulative": True, "per_interval": True}, "either"),
        ("100,NEM12,202401140000,A,B\n200,61,E1,E1,E1,,1,KWH,30,\n300,20240113,1,2", {}, "NEM12"),
    ],
)
def test_refusals(load, content, keys, message):
    with pytest.raises(ScenarioError, match=message):
        load(content, *RUN, **keys)


def test_rows_that_are_one_quoted_cell(load):
    content = '"id,""time"",""kw"""\n"A,""2024-01-13 00:00"",""1.5"""\n"A,""2024-01-13 01:00"",""2"""\n'
    assert load(content, *RUN).values == [1.5, 2]
    assert load('"kw"\n"1,5"\n"2,0"\n', *RUN).values == [1.5, 2]


@given(st.lists(st.integers(0, 3), min_size=7, max_size=7), st.integers(0, 6), st.booleans())
def test_equal_rows_are_dropped_also_in_the_repeated_hour(load, values, overlap, each_twice):
    lines = [
        f"2024-10-27 0{hour}:00,{value}" for hour, value in zip([0, 1, 2, 2, 3, 4, 5], values, strict=True)
    ]
    lines = [line for line in lines for _ in range(2)] if each_twice else lines + lines[overlap:]
    read = load("\n".join(["time (CET/CEST),kw", *lines]), "2024-10-27", "2024-10-27 06:00", "Europe/Berlin")
    assert (read.values, "repeat the time and value" in read.warnings) == (values, True)


def test_equal_rows_do_not_hide_a_clock_change(load):
    content = "time,kw\n" + "".join(f"2024-10-27 0{hour}:00,0\n" for hour in (0, 1, 2, 2, 3))
    with pytest.raises(ScenarioError, match=r"02:00 is given twice.*`timezone`, such as Europe/Berlin"):
        load(content, "2024-10-27", "2024-10-27 02:00")


@given(st.lists(st.integers(0, 9000), min_size=24, max_size=24), st.sampled_from([5, 15, 30, 60, 120]))
def test_energy_is_kept(load, used_wh, minutes):
    run = "2024-01-13", str(pd.Timestamp("2024-01-13") + pd.Timedelta(minutes=24 * minutes))
    expected = pytest.approx([wh / 1000 / (minutes / 60) for wh in used_wh], abs=1e-6)
    register = [wh / 1000 for wh in accumulate(used_wh, initial=7_000_000)]
    for values, key in ((register, "cumulative"), ([wh / 1000 for wh in used_wh], "per_interval")):
        assert load(rows(values, minutes=minutes), *run, step=f"{minutes}min", **{key: True}) == (
            expected,
            "",
        )


def test_days_of_25_hours_and_files_without_times(load):
    days = "date,kwh\n2024-10-26,48\n2024-10-27,75\n"
    assert (
        load(days, "2024-10-26", "2024-10-28", "Europe/Berlin", per_interval=True)[0] == [2] * 24 + [3] * 25
    )
    assert load("kwh\n1\n2\n", *RUN, step="1h", per_interval=True).values == [1, 2]
    assert load("kwh\n5\n6\n8\n8\n9\n", *RUN, step="30min", cumulative=True).values == [2, 4, 0, 2]


def test_a_register_with_gaps_and_drop_outs(load):
    values, warnings = load(rows([10, 11, "", 15, 16]), *RUN, step="30min", cumulative=True)
    assert (values, "spread evenly" in warnings) == ([2, 4, 4, 2], True)
    assert load(rows([10, 11, 0, 13, 14]), *RUN, step="30min", cumulative=True, fill="hold")[0] == [2] * 4
    ends = "from,to,kwh\n" + "".join(f"2024-01-13 0{h}:00,2024-01-13 0{h + 1}:00,{h * h}\n" for h in range(3))
    assert load(ends, "2024-01-13 01:00", "2024-01-13 03:00", cumulative=True).values == [1, 3]


@pytest.mark.parametrize("readings", [[10, 11, 0, 0, 14], [10, 11, 9999, 13, 14], [10, 11, 0, 1, 2]])
def test_stray_readings_are_no_consumption(load, readings):
    assert load(rows(readings), *RUN, step="30min", cumulative=True, fill="hold").values == [2] * 4


def test_a_fall_outside_the_run_and_a_leap_are_pointed_out(load):
    values, warnings = load(rows([10, 11, 12, 13, 14, 0, 1]), *RUN, cumulative=True)
    assert (values, "a.csv:7: the register falls from 14 to 0" in warnings) == ([2, 2], True)
    assert "leaps from 0 to 501" in load(rows([0, 501, 502, 503, 504]), *RUN, cumulative=True).warnings
    assert "`cumulative: true`" in load(rows([*range(5000, 5030), 0, 1]), *RUN).warnings


def test_a_log_of_several_sensors(load):
    power = [("00:00:00.1", 1), ("00:59:59.9", 9), ("01:00:00.2", 2), ("02:00:00.0", 0)]
    other = [("00:07:11.0", 20), ("00:41:05.0", 21), ("01:13:00.0", 22)]
    lines = [
        f"{name},{value},2024-01-13T{time}Z"
        for name, log in (("a", power), ("b", other))
        for time, value in log
    ]
    content = "\n".join(["entity_id,state,last_changed", *lines])
    with pytest.raises(ScenarioError, match=r"a.csv:6: the times start again.*`where: \{entity_id: a\}`"):
        load(content, *RUN, fill="hold")
    assert load(content, *RUN, where={"entity_id": "a"}).values == [1, 2]
    polled = [f"{name},{n + h},2024-01-13T0{h}:00:00.{n}Z" for h in (0, 1) for n, name in enumerate("ab")]
    with pytest.raises(ScenarioError, match=r"given twice.*`where: \{entity_id: a\}`"):
        load("\n".join(["entity_id,state,time", *polled]), *RUN)


def test_periods_that_include_their_last_day(load):
    bills = "from,to,kwh\n2024-01-01,2024-01-02,48\n2024-01-03,2024-01-07,240\n2024-01-08,2024-01-08,72\n"
    assert load(bills, "2024-01-01", "2024-01-09", step="24h", per_interval=True)[0] == [1, 1, *[2] * 5, 3]


def test_energy_that_is_used_as_a_power_is_pointed_out(load, tmp_path):
    assert "only ever rises" in load(rows(range(100, 110)), *RUN).warnings
    assert "`per_interval: true`" in load(rows([2, 1, 2, 1]), *RUN).warnings
    assert not load(rows([2, 1, 2, 1]), *RUN, scale=2).warnings
    (tmp_path / "a.csv").write_text(rows(range(100, 110), start="2024-01-01"))
    series = {"a": {"file": str(tmp_path / "a.csv")}}
    assert not load_case(one_hub({"load": demand(1)}, 2, price="a", series=series)).doubts
    assert load_case(one_hub({"load": demand("a")}, 2, price=1, series=series)).doubts


def test_the_keys_work_wherever_a_file_does(in_tmp):
    # Two registers, which rise by 1 and by 3 kWh in each half hour.
    meters = [
        rows([f"{name},{rise * n}" for n in range(289)], "time,meter,kwh")
        for name, rise in (("a", 1), ("b", 3))
    ]
    (in_tmp / "a.csv").write_text("\n".join(meters))
    a, b = ({"file": "a.csv", "where": {"meter": name}, "cumulative": True} for name in "ab")
    series = {"x": a | {"forecast": b}, "y": {"distribution": "empirical", "history": b}}
    here = load_case({"time": period(2, start="2024-01-13"), "series": series})
    for case in (here, load_case(json.loads(json.dumps(to_data(here))))):
        x, y = case.scenario.series.values()
        assert [case.inputs.array(value).tolist() for value in (x, x.forecast, y)] == [[2, 2], [6, 6], [6, 6]]
    shown = CliRunner().invoke(app, ["series", "a.csv", "--set", "where.meter=b", "--set", "cumulative=true"])
    assert "6 to 6, mean 6" in shown.stdout
    assert "`where: {meter: a}`" in CliRunner().invoke(app, ["series", "a.csv"]).stderr
