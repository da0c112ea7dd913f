"""Hosting capacities against hand calculations, the study's folder, and its page in a real browser."""

import copy
import json
import math
import pickle
import re
import shutil
from functools import cache
from pathlib import Path

import pandapower
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.studies.hosting.outcome import Service, limit_of
from hub_mosaik.studies.hosting.search import bracket, next_count
from hub_mosaik.studies.hosting.study import PURPOSE
from hub_mosaik.studies.sweep import payload, pool, worker

from support import demand, period

HOMES, R_OHM, MAX_A = 8, 0.1, 62
LINE_KW = (math.sqrt(3) * 400 * MAX_A - 3 * R_OHM * MAX_A**2) / 1000
"""What the full line delivers: 41.8 kW."""
CAR = {
    "type": "ev",
    "capacity_kwh": 60,
    "max_charge_kw": 11,
    "sessions": [{"arrive": "2024-01-01 00:00", "leave": "2024-01-01 04:00", "energy_kwh": 22}],
}
UNHEATED = {
    "type": "building",
    "carrier": "electricity",
    "max_heat_kw": 0,
    "loss_w_per_k": 200,
    "capacity_kwh_per_k": 0.001,
    "outdoor_c": 0,
}
"""It holds no heat of note, so it is 20 K too cold."""
ALONE = {"regimes": "uncontrolled", "placements": 1, "resolution": 0, "workers": 0}


empty_net = cache(pandapower.create_empty_network)


def two_buses(homes=HOMES, max_ka=MAX_A / 1000):
    net = copy.deepcopy(empty_net())
    station, street = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, station)
    pandapower.create_line_from_parameters(net, station, street, 1, R_OHM, 1e-6, 0, max_ka)
    pandapower.create_loads(net, [street] * homes, 0.001)
    return net


def street(devices, net=None, **grid):
    """Each home takes 2 kW in the first hour, and then 1 kW."""
    power = {"carrier": "electricity", "buy_price": [0.4, 0.1, 0.2, 0.3], "sell_price": 0.05, "meter": "hub"}
    return {
        "version": 1,
        "time": period(4),
        "supplies": {"power": power},
        "grid": {"net": net or two_buses(), "load_scale": [2, 1, 1, 1], **grid},
        "populate": {"home": {"devices": devices}},
    }


@pytest.fixture(scope="module")
def cars(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosting")
    options = ALONE | {"regimes": ["uncontrolled", "price-driven", "dimming", "grid-aware"]}
    return hub_mosaik.hosting(street({"car": CAR}), "car", folder, max_unserved_kwh=0.1, **options), folder


def test_on_two_buses_each_regime_hosts_what_a_hand_calculation_gives(cars):
    capacity, room_kw = cars[0].capacity, [LINE_KW - 2 * HOMES, *[LINE_KW - HOMES] * 3]
    expected = {
        "uncontrolled": room_kw[0] // 11,  # all at once, in the first hour
        "price-driven": room_kw[1] // 11,  # all at once, in the cheapest
        "dimming": sum(room_kw[1:]) // 21.9,  # the line is full from then on
        "grid-aware": sum(room_kw) // 22,  # and here throughout
    }
    assert capacity["homes"].to_dict() == expected
    assert list(expected.values()) == [2, 3, 4, 5]
    assert capacity["share"].tolist() == [2 / 8, 3 / 8, 4 / 8, 5 / 8]
    assert capacity["limit"].tolist() == ["loading", "loading", "unserved", "loading"]
    assert set(capacity["element"]) == {"grid.line.0"}
    homes_cost = HOMES * (2 * 0.4 + 0.1 + 0.2 + 0.3)
    assert capacity["cost"].iloc[:2].tolist() == pytest.approx([homes_cost + 22 * 0.5, homes_cost + 33 * 0.3])
    assert capacity.loc["price-driven", "extra_cost"] == pytest.approx(33 * (0.3 - 0.5))


def test_dimming_that_keeps_the_limit_by_leaving_cars_short_says_so(cars):
    beyond = cars[0].curve.query("regime == 'dimming' and homes == 5").iloc[0]
    assert beyond["max_loading_percent"] <= 100
    assert not beyond["hosted"]
    assert beyond["unserved_kwh"] == pytest.approx(5 * 22 - 3 * (LINE_KW - HOMES), abs=0.05)
    assert "kWh more than uncontrolled" in beyond["detail"]


def test_cold_rooms_end_a_capacity():
    """The line gives 26.6 kW, the two homes take 2 to 4 kW, and each pump needs 18 kW."""
    rooms = {"type": "building", "loss_w_per_k": 1800, "capacity_kwh_per_k": 1, "outdoor_c": -10}
    devices = {"pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 60}, "rooms": rooms | {"with": "pump"}}
    scenario = street(devices, two_buses(2, 0.039))
    found = hub_mosaik.hosting(scenario, "pump", **ALONE | {"regimes": "grid-aware"})
    assert found.capacity.iloc[0][["homes", "limit"]].tolist() == [1, "discomfort"]
    assert found.curve["max_loading_percent"].max() <= 100.1


def test_pv_is_limited_by_the_voltage_and_a_cap_reports_what_it_curtails():
    scenario = street(
        {"pv": {"type": "renewable", "power_kw": 10}}, two_buses(max_ka=1), limits={"max_vm_pu": 1.03}
    )
    found = hub_mosaik.hosting(scenario, "pv", **ALONE | {"regimes": ["uncontrolled", "dimming"]}).capacity
    fed_kw = 412 * 12 / R_OHM / 1000
    assert found["homes"].tolist() == [(fed_kw + HOMES) // 10, HOMES]
    assert found.loc["uncontrolled", ["limit", "element"]].tolist() == ["voltage", "grid.bus.1"]
    assert found.loc["dimming", "curtailed_kwh"] == pytest.approx(HOMES * (8 + 3 * 9) - 4 * fed_kw, abs=0.1)


def test_the_spread_is_that_of_the_placements():
    """A car at the weak line's one home overloads it, so the capacity is that home's place in the queue."""
    net = two_buses(3, 1)
    far = pandapower.create_bus(net, 0.4)
    pandapower.create_line_from_parameters(net, 0, far, 1, R_OHM, 1e-6, 0, 0.01)
    pandapower.create_load(net, far, 0.001)
    scenario = street({"car": CAR}, net)
    found = hub_mosaik.hosting(scenario, "car", **ALONE | {"placements": 3})
    for seed, share in found.placements[["seed", "share"]].to_numpy().tolist():
        for more, has_car in ((0, False), (0.25, True)):
            template = {"devices": {"car": CAR}, "shares": {"car": share + more}}
            case = load_case(scenario | {"seed": int(seed), "populate": {"home": template}})
            assert ("car" in case.scenario.hubs["home_3"].devices) == has_car
    shares = sorted(found.placements["share"])
    assert shares[0] < shares[2]
    assert found.capacity.iloc[0][["min_share", "share", "max_share"]].tolist() == shares


def test_a_flow_with_no_solution_is_not_hosted_and_an_unrated_line_is_refused():
    heater = {"type": "demand", "carrier": "electricity", "power_kw": 250}  # the line gives 400 kW at most
    scenario = street({"heater": heater}, two_buses(2, 9), limits={"min_vm_pu": 0})
    found = hub_mosaik.hosting(scenario, "heater", **ALONE).capacity.iloc[0]
    assert (found["homes"], found["limit"]) == (1, "diverged")
    with pytest.raises(hub_mosaik.ScenarioError, match=r"loading not checked at grid\.line\.0"):
        hub_mosaik.hosting(street({"car": CAR}, two_buses(2, math.nan)), "car", **ALONE)


def test_the_critical_weeks_are_those_of_the_highest_import_and_feed_in(tmp_path, monkeypatch):
    monkeypatch.setattr("hub_mosaik.studies.hosting.weeks._SCREENING_DAYS", 4)
    hours = pd.date_range("2024-01-01", "2024-01-09", freq="h", tz="UTC", name="time")
    table = pd.DataFrame({"heater": 0.1, "pv": 0.0}, hours)
    table.loc["2024-01-07 03:00", "heater"], table.loc["2024-01-02 13:00", "pv"] = 60, 30
    table.to_csv(tmp_path / "power.csv")
    column = {name: {"file": str(tmp_path / "power.csv"), "column": name} for name in table}
    devices = {
        "heater": {"type": "demand", "carrier": "electricity", "power_kw": column["heater"]},
        "pv": {"type": "renewable", "power_kw": column["pv"]},
    }
    scenario = street(devices, two_buses(2, 0.15), load_scale=1) | {"time": period(8 * 24)}
    scenario["supplies"]["power"]["buy_price"] = 0.3
    found = hub_mosaik.hosting(scenario, "heater", days=2, **ALONE)
    assert found.weeks.to_numpy().tolist() == [
        ["2024-01-02T12:00+00:00", "2024-01-04T12:00+00:00", "highest feed-in"],
        ["2024-01-06T12:00+00:00", "2024-01-08T12:00+00:00", "highest import"],
    ]
    assert found.capacity["homes"].item() == 1
    quiet = hub_mosaik.hosting(scenario, "heater", weeks="2024-01-04", days=1, **ALONE)
    assert (quiet.weeks["start"].item(), quiet.capacity["homes"].item()) == ("2024-01-04T12:00+00:00", 2)


@given(st.integers(1, 500), st.floats(0, 1.2), st.floats(0, 0.3))
def test_the_search_brackets_any_capacity_in_few_runs(homes, share, resolution):
    capacity, hosted = min(int(share * homes), homes), {}
    while (count := next_count(hosted, homes, resolution)) is not None:
        assert count not in hosted
        assert 1 <= count <= homes
        hosted[count] = count <= capacity
    assert capacity - max(resolution * homes, 1) < bracket(hosted)[0] <= capacity
    assert len(hosted) <= 5 + math.log2(homes)


def test_what_a_hub_loses_uncontrolled_too_is_not_held_against_a_regime():
    def run(**unserved_kwh):
        by_hub = {"unserved_kwh": unserved_kwh, "discomfort_kh": {}}
        return {"status": "complete", "broken": [], "bottleneck": "", "by_hub": by_hub}

    assert limit_of([(run(a=9.5), run(a=9))], Service(1, 1)) is None
    assert limit_of([(run(b=2), run(a=9))], Service(1, 1)).kind == "unserved"


@pytest.mark.parametrize(
    ("devices", "supplies", "words"),
    [
        ({"new": {"type": "renewable", "power_kw": 90}}, True, "`sell_price`, so up to 710.0 kWh"),
        ({"new": {"type": "renewable", "power_kw": 90, "curtailable": False}}, True, "up to 710.0 kWh"),
        ({"new": demand(90)}, False, "home_. has 365.0 kWh unserved in a week even uncontrolled"),
        ({"new": UNHEATED}, True, "home_. has cold rooms, with 80.0 K h in a week even uncontrolled"),
        ({"new": demand(0)}, True, "change nothing in these weeks"),
        ({"new": demand(1) | {"with": "old"}, "old": demand(1)}, True, "'new' comes only with 'old'"),
        ({"new": demand(90)}, True, "not even one home"),
    ],
)
def test_a_capacity_that_would_mislead_comes_with_a_warning(devices, supplies, words):
    scenario = street(devices, two_buses(2))
    del scenario["supplies"]["power"]["sell_price"]
    scenario["populate"]["home"]["shares"] = dict.fromkeys(devices, 0.5)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        hub_mosaik.hosting(scenario if supplies else scenario | {"supplies": {}}, "new", **ALONE)
    assert any(re.search(words, str(warning.message)) for warning in caught)


def test_a_device_whose_leaders_leader_is_nowhere_is_refused():
    scenario = street({"a": demand(1), "b": demand(1) | {"with": "a"}, "c": demand(1) | {"with": "b"}})
    scenario["populate"]["home"]["shares"] = {"a": 0}
    with pytest.raises(hub_mosaik.ScenarioError, match="'c' comes only with 'a', whose share is 0"):
        hub_mosaik.hosting(scenario, "c", **ALONE)


@pytest.fixture(scope="module")
def grid_text():
    return pandapower.to_json(two_buses(4, 0.05))


@pytest.fixture
def command(in_tmp, grid_text):
    (in_tmp / "grid.json").write_text(grid_text)
    scenario = street({"car": CAR}) | {"grid": {"file": "grid.json"}}
    (in_tmp / "street.yaml").write_text(yaml.safe_dump(scenario))
    usual = "hosting street.yaml --device car --regime uncontrolled --placements 1 --workers 0 --out o"
    return lambda *options: CliRunner().invoke(app, [*usual.split(), *options])


def test_the_command_resumes_and_keeps_to_its_own_folder(command, in_tmp, monkeypatch):
    work, made = worker.work, []

    def interrupted(payload, job):
        made.append(job)
        if len(made) == 3:
            raise KeyboardInterrupt
        return work(payload, job)

    monkeypatch.setattr(pool, "work", interrupted)
    assert "To go on" in command().stderr
    assert not (in_tmp / "o/hosting.json").exists()
    done = command()
    assert "After run 2: uncontrolled 50 to 100 %" in done.stderr
    assert "Runs: 3, done before: 2" in done.stdout
    assert "loading at line 0" in done.stdout
    stored = json.loads((in_tmp / "o/hosting.json").read_text())
    assert (stored["format"], stored["capacity"][0]["homes"], stored["warnings"]) == (1, 2, [])
    assert "Runs: 6, done before: 3" in command("--placements=2").stdout
    assert "had other inputs (supplies)" in command("--set=supplies.power.buy_price=1").stderr
    with pytest.raises(hub_mosaik.HubMosaikError, match="the kind of study"):
        hub_mosaik.sweep("street.yaml", {"seed": [0]}, "o", workers=0)


def test_a_failed_run_is_not_hosted_and_is_tried_again(command, in_tmp, monkeypatch):
    def failing(payload, job):
        return (
            worker.failed("no disk")
            if job.settings["populate.home.shares.car"] > 0.3
            else worker.work(payload, job)
        )

    with monkeypatch.context() as patch:
        patch.setattr(pool, "work", failing)
        result = command()
    assert result.exit_code == 1
    assert "a run failed: no disk" in result.stderr
    assert "<li>1 of the shares tried count as not hosted" in (in_tmp / "o/hosting.html").read_text()
    assert command().exit_code == 0


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--device=cat", "no template has a device 'cat'; did you mean 'car'?"),
        ("--regime=smart", "'smart' is none of uncontrolled"),
        ("--placements=0", "placements: must be a whole number"),
        ("--resolution=5", "resolution: must be a share"),
        ("--max-unserved-kwh=nan", "must be 0 or more"),
        ("--week=January", "'January' is no date"),
    ],
)
def test_bad_options_are_named(command, option, words):
    result = command(option)
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_scenario_with_no_template_is_refused():
    with pytest.raises(hub_mosaik.ScenarioError, match="populate: a hosting study"):
        hub_mosaik.hosting("two-hub", "pump")


def test_a_worker_elsewhere_finds_what_to_measure():
    """The sweep's tests cover the processes and the cluster that get this pickle."""
    packer = payload.Packer(hub_mosaik.load_scenario("two-hub"), "run", purpose=PURPOSE)
    assert pickle.loads(pickle.dumps(packer.payload)).purpose == PURPOSE


def test_a_released_folder_goes_on_or_is_refused_and_stays_whole(tmp_path, monkeypatch):
    released = Path(__file__).parents[1] / "released/hosting-1"
    folder = shutil.copytree(released / "results", tmp_path / "results")
    monkeypatch.setattr(pool, "work", None)  # no run is done twice

    def resumed(version):
        monkeypatch.setattr(payload, "version", lambda _: version)
        return hub_mosaik.hosting(released / "scenario.yaml", "heater", folder, **ALONE)

    with pytest.raises(hub_mosaik.HubMosaikError, match="hub-mosaik's version"):
        resumed("99")
    table, answer = pd.read_csv(folder / "table.csv"), json.loads((folder / "hosting.json").read_text())
    assert resumed("0.1.0").capacity["homes"].tolist() == [row["homes"] for row in answer["capacity"]] == [1]
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table.csv")[table.columns], table)
    assert answer.keys() <= json.loads((folder / "hosting.json").read_text()).keys()


def test_the_page_draws_each_regimes_curve(cars, browser):
    context, trouble = browser.new_context(offline=True, viewport={"width": 1100, "height": 800}), []
    page = context.new_page()
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.goto((cars[1] / "hosting.html").as_uri(), timeout=120_000)
    page.wait_for_selector("#curve .legend")
    assert page.locator(".card b").all_inner_texts() == ["25 %", "38 %", "50 %", "62 %"]
    assert "unserved energy, to spare line 0" in page.locator(".card").nth(2).inner_text()
    assert "above the limit of 100 at 2024-01-01 01:00" in page.locator("#placements").inner_text()
    # Where each curve falls from all placements to none, as it is drawn.
    drops = page.evaluate("""() => [...curve.querySelectorAll('.scatterlayer .js-line')].map(line => {
        const axis = curve._fullLayout.xaxis;
        return axis.p2d(+line.getAttribute('d').match(/H([\\d.]+)V/)[1]);
    })""")
    assert drops == pytest.approx([25, 37.5, 50, 62.5], abs=0.1)
    assert page.locator("#max_loading_percent .point").count() == len(cars[0].curve)
    assert page.locator("#max_loading_percent .shapelayer path").count() == 1
    assert page.locator("#unserved_kwh .js-line").count() == 4
    assert page.evaluate("max_loading_percent._fullLayout.width <= max_loading_percent.clientWidth")
    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
    context.close()
    assert trouble == []


def test_the_tutorials_village_is_short_and_reads_a_download_as_it_comes(shared, in_tmp):
    """On a small grid, since SimBench takes seconds to load. The tests of `populate` have that."""
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
    text = re.search(r"```yaml\n(# village.yaml.*?)```", page, re.DOTALL)[1]
    assert len(text.splitlines()) < 30
    Path("village.yaml").write_text(
        re.sub("grid: {simbench: .*", "grid: {network: simple_four_bus_system}", text)
    )
    shutil.copy(shared / "data/downloads/smard_2024_hourly.csv", "prices.csv")
    case = load_case("village.yaml")
    assert (len(case.homes["home"]), case.doubts) == (2, [])
    prices = pd.read_csv(shared / "data/series/price_DE_2024.csv").iloc[24:744, -1]
    assert case.inputs.array(case.scenario.series["spot"]) == pytest.approx(prices.to_numpy() / 1000)
