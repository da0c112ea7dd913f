"""Scenario files and objects, and what is said about bad ones."""

import json
import textwrap

import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.devices import Demand, Storage
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import battery, demand, one_hub, problems, total

HEAD = "version: 1\ntime: {start: 2024-01-01, end: 2024-01-01 02:00, step: 1h}\n"


@pytest.fixture
def write(in_tmp):
    def write(text, head=HEAD):
        (in_tmp / "street.yaml").write_text(head + textwrap.dedent(text).lstrip("\n"))
        return "street.yaml"

    return write


def test_every_error_comes_at_once_with_file_line_and_key(write):
    path = write("""
        series:
          spot: {file: nowhere.csv}
        supplies:
          power: {carrier: electricity, buy_price: spott}
        hubs:
          house3:
            gas_node: north
            devices:
              battery: {type: storage, carrier: electricity, capacity_kwh: 10.5, initial_kwh: 14}
              pump: {type: heatpump}
              tank:
                type: storage
                carrier: heat
                capcity_kwh: 5
                charge_efficiency: 95
              lamp: {type: demand, carrier: electricity, power_kw: [1, -2]}
        links:
          pipe: {carrier: heat, from: house3, to: house4}
        dispach: {}
    """)
    lines = problems(path)
    assert lines[0].startswith("street.yaml:4 series.spot: there is no file ")
    assert lines[1:] == [
        "street.yaml:6 supplies.power.buy_price: there is no series 'spott'; did you mean 'spot'?",
        "street.yaml:9 hubs.house3.gas_node: there is no gas node 'north'; there are none",
        "street.yaml:11 hubs.house3.devices.battery.initial_kwh: 14 is above capacity_kwh (10.5)",
        "street.yaml:12 hubs.house3.devices.pump.type: unknown device type 'heatpump'; "
        "did you mean 'heat_pump'?",
        "street.yaml:16 hubs.house3.devices.tank.capcity_kwh: unknown key; did you mean 'capacity_kwh'?",
        "street.yaml:17 hubs.house3.devices.tank.charge_efficiency: 95 must be at most 1",
        "street.yaml:18 hubs.house3.devices.lamp.power_kw: at 2024-01-01T01:00+00:00, -2 must be at least 0",
        "street.yaml:20 links.pipe.to: there is no hub 'house4'; did you mean 'house3'?",
        "street.yaml:21 dispach: unknown key; did you mean 'dispatch'?",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("hubs: {}\nhubs: {}", "street.yaml:4 hubs: this key is given twice, first on line 3"),
        ("hubs: [a,\n  b: : c", "street.yaml:4: not valid YAML"),
        ("series: {a: .nan}", "series.a: nan is not a finite number"),
        ("series: {a: true}", "series.a: must be a number, a list"),
        ("series: {a: b, b: a}", "refer to each other"),
        ("series: {a: [1, 2, 3]}", "the list has 3 entries, but the run has 2 steps"),
        ("series: {a: {flie: x.csv}}", "did you mean 'file'?"),
        ("series: !!python/object/apply:os.getcwd []", "is not allowed: a scenario is plain data"),
        ("x-a: &a [*a]", "an alias holds itself"),
        ("hubs: {a.b: {}}", "is no valid name"),
        ("hubs: {grid: {}}", "give the hub another name"),
        ("hubs: {a: {devices: {exchange: {type: dump, carrier: heat}}}}", "give the device another name"),
        ("hubs: {a: {max_import_kw: {heat: 1}}}", "the hub has no such carrier"),
        ("hubs: {a: {devices: {g: {type: generator, min_kw: 3, max_kw: [4, 2]}}}}", "3 is above max_kw (2)"),
        ("hubs:", "hubs: must be a mapping of keys to values, but is empty"),
        ("hubs: {}", "there is nothing to run"),
        ("dispatch: {horizon: 24}", "24 is no duration"),
        ("dispatch: {horizon: 2h, interval: 3h}", "is longer than the horizon"),
        ("dispatch: {interval: 90min}", "must be a whole number of steps"),
        ("grid: {}", "give exactly one of"),
    ],
)
def test_a_mistake_is_one_clear_line(write, text, expected):
    (line,) = problems(write(text))
    assert expected in line


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (HEAD.replace("version: 1", "version: 2"), "this release reads version 1, not 2"),
        (HEAD.replace("version: 1\n", ""), "version: this key is required"),
        ("version: 1\n", "time: this key is required"),
        (HEAD.replace("1h", "45min"), "no whole number of 45min steps"),
        (HEAD.replace("1h", "10s"), "10s is not between 1min and 24h"),
        (HEAD.replace("1h", "1h, timezone: Europe/Berln"), "did you mean 'Europe/Berlin'?"),
        (HEAD.replace("start: 2024-01-01", "start: 01/02/2024"), "is no date"),
        (HEAD.replace("start: 2024-01-01", "start: 2023-10-29 02:30, timezone: CET"), "add its offset"),
    ],
)
def test_a_bad_head(write, head, expected):
    (line,) = problems(write("series: {a: [1, 2]}", head))
    assert expected in line


def test_aliases_that_explode_are_refused_at_once(write):
    levels = "".join(f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
    assert "aliases expand" in problems(write("x-0: &a0 [1]\n" + levels))[0]


def test_anchors_merge_keys_and_overrides_of_one_alias(write):
    path = write("""
        x-load: &load {type: demand, carrier: no, power_kw: 1e1}
        supplies: {power: {carrier: no, buy_price: 010}}
        hubs:
          1: {devices: {load: *load}}
          2: {devices: {load: *load}}
          3: {devices: {load: {power_kw: 2, <<: *load}}}
    """)
    assert total(hub_mosaik.plan(path)) == pytest.approx(2 * 22 * 10)
    assert total(
        hub_mosaik.plan(hub_mosaik.load_scenario(path, {"hubs.1.devices.load.power_kw": 0}))
    ) == pytest.approx(2 * 12 * 10)


def test_json_with_tabs_and_files_relative_to_it(tmp_path):
    (tmp_path / "price.csv").write_text("eur\n1\n3\n")
    (tmp_path / "s.json").write_text(
        json.dumps(one_hub({"load": demand(2)}, 2, price={"file": "price.csv"}), indent="\t")
    )
    assert total(hub_mosaik.plan(tmp_path / "s.json")) == pytest.approx(8)


def test_typed_objects_with_a_pandas_series_also_survive_as_json():
    price = pd.Series([0.1, 0.3, 0.5, 0.7], pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC"))
    scenario = hub_mosaik.Scenario(
        time=hub_mosaik.Time(start="2024-01-01", end="2024-01-01 02:00", step="1h"),
        supplies={"power": hub_mosaik.Supply(carrier="electricity", buy_price=price)},
        hubs={
            "home": hub_mosaik.Hub(devices={"load": Demand(carrier="electricity", power_kw=[1, 3])}),
            "shed": hub_mosaik.Hub(devices={"store": Storage(carrier="electricity", capacity_kwh=2)}),
        },
        links={"wire": hub_mosaik.Link(carrier="electricity", from_hub="home", to_hub="shed")},
    )
    sent = json.loads(json.dumps(to_data(load_case(scenario))))
    assert total(hub_mosaik.run(scenario)) == total(hub_mosaik.run(sent)) == pytest.approx(2 * 0.2 + 2 * 0.6)


def test_typed_objects_are_checked_when_made():
    with pytest.raises(ValueError, match=r"14 is above capacity_kwh"):
        Storage(carrier="heat", capacity_kwh=10, initial_kwh=14)


def test_a_likely_slip_is_a_warning():
    scenario = one_hub(
        {"store": battery(1)}, 1, supplies={"power": {"carrier": "electricty", "buy_price": 1}}
    )
    with pytest.warns(UserWarning, match="no hub uses 'electricty'; did you mean 'electricity'"):
        hub_mosaik.plan(scenario)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x-a: " + "[" * 2000, "nested deeper than 32"),
        ("x-0: &a0 [1]\n" + "".join(f"x-{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 40)), "nested deeper"),
        ("#" * 20_000_001, "the limit is 20 MB"),
        ("series: {" + "".join(f"s{n}: s{n + 1}, " for n in range(400)) + "}", "more than 100 series refer"),
        ("dispatch: {horizon: " + "1h " * 60 + "x}", "is no duration"),
    ],
    ids=["brackets", "aliases", "size", "chain", "duration"],
)
def test_a_file_beyond_the_limits_is_refused_at_once(write, text, expected):
    assert expected in problems(write(text))[0]


def test_a_problem_beyond_the_limits_is_refused_before_its_series_are_made():
    loads = {f"load{n}": demand({"daily": [1]}) for n in range(70)}
    lines = problems(one_hub(loads, 15_000_000, step_min=1, price=1, dispatch={"horizon": "365d"}))
    assert lines[0].startswith("time: 15,000,000 steps of 70 values that vary are more than the limit")
    assert lines[1].startswith("dispatch.horizon: 525,600 steps of 70 devices and links are more than")


def test_json_may_name_its_schema_and_escape_any_character(tmp_path):
    scenario = {"$schema": "scenario.schema.json", **one_hub({"🏠": demand(1)}, 1, price=1)}
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    assert list(hub_mosaik.load_scenario(tmp_path / "s.json").hubs["home"].devices) == ["🏠"]
