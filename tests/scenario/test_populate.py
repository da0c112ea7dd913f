"""Hubs that are made from a grid's loads."""

import json

import numpy as np
import pandapower
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.scenario.document import Document, to_yaml
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.scenario.model import Template
from hub_mosaik.scenario.placement import owners
from hub_mosaik.scenario.shipped import examples

from support import battery, demand, period, problems

PV = {"type": "renewable", "carrier": "electricity", "power_kw": 2}
CAR = {
    "type": "ev",
    "capacity_kwh": {"between": [40, 80]},
    "max_charge_kw": {"one_of": [3.7, 11]},
    "sessions": {"weekly": [{"arrive": "01:00", "leave": "03:00", "energy_kwh": 3, "spread": "30min"}]},
}


def feeder(count=4):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 0.4)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_lines(net, [0, 1], [1, 2], 0.2, "NAYY 4x50 SE")
    at = np.arange(count)
    names = [f"{'shop' if index == 3 else 'house'} {index}" for index in at]
    pandapower.create_loads(net, 1 + at % 2, 0.002 + at / 1e3, 0.002 - at / 1e3, scaling=0.5, name=names)
    return net


NET, LONG = feeder(), feeder(20)


def street(grid=None, **template):
    return {
        "time": period(4),
        "supplies": {"power": {"carrier": "electricity", "buy_price": 0.3, "meter": "hub"}},
        "grid": {"net": NET, **(grid or {})},
        "populate": {"home": template},
    }


def voltages(results):
    return results.series.filter(regex=r"vm_pu$").to_numpy()


@pytest.mark.parametrize("operate", [hub_mosaik.plan, hub_mosaik.run])
@pytest.mark.parametrize("scale", [2.0, [1, 3, 0, 2]])
def test_homes_draw_what_their_loads_drew(operate, scale):
    p_kw, q_kvar = [1, 7, 3, 0], [2, -2, 0, 5]
    grid = {"load_scale": scale, "loads": {"house 1": {"p_kw": p_kw}, 2: {"q_kvar": q_kvar}, 3: {"p_kw": 4}}}
    scenario = street(grid, loads="house *", power_factor=0.9)
    assert load_case(scenario).networks.net.load.name.tolist() == ["shop 3"]
    results = operate(scenario)
    net, stored = feeder(), feeder().load[["p_mw", "q_mvar"]] * 0.5
    for step, factor in enumerate(np.broadcast_to(scale, 4)):
        net.load[["p_mw", "q_mvar"]], net.load["scaling"] = stored, factor
        net.load.loc[[1, 3], "p_mw"] = p_kw[step] / 1000, 0.004
        net.load.loc[2, "q_mvar"] = q_kvar[step] / 1000
        pandapower.runpp(net, numba=False)
        assert voltages(results)[step] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        assert results.series["home_1.load.electricity_kw"].iloc[step] == pytest.approx(-factor * p_kw[step])


def test_a_populated_simbench_grid_gives_its_own_power_flow():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    scenario = street({"net": net, "profiles": True})
    scenario["supplies"]["power"]["meter"] = "community"
    time = {"start": "2016-06-20", "end": "2016-06-21", "step": "15min", "timezone": "Europe/Berlin"}
    case = load_case(scenario | {"time": time})
    assert (len(case.scenario.hubs), len(case.networks.net.load)) == (len(net.load), 0)
    results = hub_mosaik.run(case, dispatch=False)
    net.load[net.load.filter(like="const_").columns] = 0.0
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first = net.profiles["load"].time.tolist().index("20.06.2016 00:00")
    for step in range(0, 96, 12):
        for (table, key), values in profiles.items():
            if len(values.columns):
                net[table][key] = values.iloc[first + step]
        pandapower.runpp(net, numba=False)
        assert voltages(results)[step] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    households = load_case(scenario | {"time": time, "populate": {"home": {"profiles": "H0*"}}})
    assert households.homes["home"] == [
        f"home_{at}" for at in net.load.index[net.load.profile.str[:2] == "H0"]
    ]


@pytest.mark.parametrize("voltage_dependent", [False, True], ids=["fast", "runpp"])
def test_the_dispatcher_allows_for_the_homes_reactive_power(voltage_dependent):
    net = feeder()
    net.load.loc[3, "const_z_p_percent"] = 50.0 * voltage_dependent
    grid = {"net": net, "loads": {1: {"q_kvar": [30, 0]}}, "limits": {"min_vm_pu": 0.97}}
    scenario = street(grid, loads=1, devices={"store": battery(100, initial_kwh=0, final_kwh=20)})
    scenario["supplies"]["power"]["buy_price"] = [0.1, 0.3]
    results = hub_mosaik.plan(scenario | {"time": period(2)})
    assert voltages(results)[0].min() == pytest.approx(0.97, abs=2e-4)


def test_a_load_that_feeds_in_does_so_as_a_hub():
    net = feeder()
    net.load["profile"], net.load.loc[[0, 1], "p_mw"] = ["a", None, "a", "b"], -0.004
    shares = {"a_pload": [1, -0.5, 0, 2], "a_qload": [-1, 1, 0, 0], "b_pload": [1, -1e-5, 1, 1], "b_qload": 1}
    net["profiles"] = {"load": pd.DataFrame(shares)}
    scenario = street({"net": net, "profiles": True}, power_factor=0.9)
    scenario["time"] = period(4, 15, "2015-12-31 23:00")
    (doubt,) = map(str, load_case(scenario).doubts)
    assert doubt.startswith("populate.home: its load feeds in, and no supply of electricity has a `sell_")
    assert doubt.endswith("(in home_0 and 2 more)")
    scenario["supplies"]["power"]["sell_price"] = 0
    assert not load_case(scenario).doubts
    results, stored = hub_mosaik.run(scenario), net.load.copy()
    assert results.series["home_2.load_feed_in.electricity_kw"].tolist() == [0, 1, 0, 0]
    assert "home_3.load_feed_in.electricity_kw" not in results.series
    for step, row in net.profiles["load"].iterrows():
        net.load["p_mw"] = stored.p_mw * [row.a_pload, 1, row.a_pload, row.b_pload]
        net.load["q_mvar"] = stored.q_mvar * [row.a_qload, 1, row.a_qload, row.b_qload]
        pandapower.runpp(net, numba=False)
        assert voltages(results)[step] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


def test_a_hubs_uncertain_reactive_power_keeps_a_margin():
    def lowest_pu(confidence):
        kvar = {"daily": [20], "forecast": {"absolute_error": 5, "lead": "1h"}}
        devices = {"store": battery(100, initial_kwh=0, final_kwh=30)}
        scenario = street({"limits": {"min_vm_pu": 0.97}}, loads=1, reactive_kvar=kvar, devices=devices)
        scenario["supplies"]["power"]["buy_price"] = [0.1, 0.2, 0.3, 0.4]
        return voltages(hub_mosaik.plan(scenario | {"dispatch": {"confidence": confidence}}))[0].min()

    def far_end_pu(kvar):
        net = feeder()
        net.load.loc[1, ["p_mw", "q_mvar", "scaling"]] = 0.012, kvar / 1000, 1.0
        pandapower.runpp(net, numba=False)
        return net.res_bus.vm_pu.min()

    # At 97.7 % the margin is two standard deviations, or 10 kvar.
    assert lowest_pu(0.977) - lowest_pu(0.5) == pytest.approx(far_end_pu(20) - far_end_pu(30), rel=0.1)


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 60), st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_a_higher_share_only_adds_homes_and_moves_no_other_device(seed, count, shares):
    devices = {"pv": PV, "store": battery(5) | {"with": "pv"}, "other": PV}

    def placed(pv, store):
        template = Template(devices=devices, shares={"pv": pv, "store": store, "other": shares[4]})
        return owners(template, range(count), seed)

    (pv, more_pv), (store, more_store) = sorted(shares[:2]), sorted(shares[2:4])
    low, high = placed(pv, store), placed(more_pv, more_store)
    assert low["store"] <= low["pv"] <= high["pv"]
    assert low["store"] <= high["store"]
    assert low["other"] == high["other"]
    assert abs(len(low["pv"]) - pv * count) <= 0.5 + 1e-6
    assert abs(len(low["store"]) - store * len(low["pv"])) < 3
    assert placed(pv, 1)["store"] == low["pv"]


def test_a_home_keeps_its_sizes_and_sessions_whatever_the_shares():
    scenario = street({"net": LONG}, devices={"car": CAR, "pv": PV}, shares={"car": 0.3, "pv": 0.5})

    def cars(*changes):
        case = load_case(json_free(scenario), changes)
        return {
            name: (hub.devices["car"], case.timetables.actual[f"{name}.car"].spans)
            for name, hub in case.scenario.hubs.items()
            if "car" in hub.devices
        }

    few, many = cars(), cars("populate.home.shares.car=1", "populate.home.shares.pv=0")
    assert (len(few), len(many)) == (6, 20)
    assert few == {name: many[name] for name in few}
    assert len({str(spans) for _, spans in many.values()}) == 20
    capacities = {car.capacity_kwh for car, _ in many.values()}
    assert len(capacities) == 20
    assert 40 <= min(capacities) < 50 < 70 < max(capacities) <= 80
    assert {car.max_charge_kw for car, _ in many.values()} == {3.7, 11}
    assert cars("populate.home.seed=1").keys() == cars("seed=1").keys() != few.keys()


def json_free(scenario):
    """A copy that overrides can change."""
    return scenario | {"populate": json.loads(json.dumps(scenario["populate"]))}


def test_what_belongs_together_comes_together():
    size = {"between": [1, 2], "draw": "roof"}
    devices = {
        "pv": PV | {"power_kw": size},
        "store": battery({"between": [10, 20], "draw": "roof"}) | {"with": "pv"},
        "inverter": {"type": "shared_limit", "devices": ["pv", "store"], "max_kw": 3},
        "lights": demand({"vdi4655": "electricity", "annual_kwh": 900, "size": {"between": [1, 3]}}),
        "tap": demand(0, "heat") | {"with": "pv"},
    }
    keys = {"max_apparent_kva": {"pv": 3}, "max_import_kw": {"electricity": 30, "heat": 0}}
    scenario = street({"net": LONG}, devices=devices, shares={"pv": 0.5, "store": 0.5}, **keys)
    hubs = load_case(scenario).scenario.hubs.values()
    kinds = {tuple(hub.devices["inverter"].devices) if "inverter" in hub.devices else () for hub in hubs}
    assert kinds == {(), ("pv",), ("pv", "store")}
    assert {hub.devices["lights"].power_kw.size for hub in hubs} == {1, 2, 3}
    for hub in hubs:
        assert ("pv" in hub.devices) == ("pv" in hub.max_apparent_kva) == ("heat" in hub.max_import_kw)
        if "store" in hub.devices:
            assert hub.devices["store"].capacity_kwh == pytest.approx(10 * hub.devices["pv"].power_kw)


def test_templates_share_out_the_loads_that_draw_power():
    net = feeder()
    net.load.loc[0, "in_service"] = False
    scenario = street({"net": net}, loads="house*", load_forecast="persistence")
    scenario["populate"]["shop"] = {"loads": 3, "keep_load": False, "devices": {"load": demand(9)}}
    case = load_case(scenario)
    assert case.homes == {"home": ["home_1", "home_2"], "shop": ["shop_3"]}
    assert case.scenario.hubs["home_1"].devices["load"].power_kw.forecast is not None
    assert case.scenario.hubs["shop_3"].reactive_kvar == 0
    assert hub_mosaik.run(case).summary["cost"]["total"] == pytest.approx(4 * 0.3 * (1.5 + 2 + 9))


def changed_load(**cells):
    net = feeder()
    net.load.loc[1, list(cells)] = list(cells.values())
    return {"net": net}


def controlled():
    net = feeder()
    ConstControl(
        net, "load", "p_mw", [1], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [0] * 4}))
    )
    return {"net": net}


@pytest.mark.parametrize(
    ("grid", "template", "expected"),
    [
        (None, {"loads": "huose 1"}, "loads: no load in service has a name like 'huose 1'; did you mean"),
        (None, {"loads": [1, 9]}, "loads: no load in service has the index 9"),
        (None, {"profiles": "H0*"}, "profiles: no load in service has a profile like 'H0*'"),
        (None, {"bus": 1}, "bus: each hub is at its load's bus"),
        (None, {"shares": {"cra": 1}, "devices": {"car": CAR}}, "shares.cra: the template has no device"),
        (
            None,
            {"shares": {"car": 30}, "devices": {"car": CAR}},
            "shares.car: must be less than or equal to 1",
        ),
        (None, {"devices": {"load": PV}}, "devices.load: this is the name of the grid's own load"),
        (None, {"devices": {"pv": PV | {"share": 0.3}}}, "devices.pv.share: a share of the homes goes into"),
        (None, {"devices": {"pv": PV | {"with": "pv"}}}, "devices.pv.with: pv -> pv is a circle"),
        (None, {"devices": {"pv": PV | {"with": "roof"}}}, "devices.pv.with: the template has no device"),
        (None, {"devices": {"a": battery({"between": [9, 5]})}}, "between: 9 is above 5"),
        (None, {"devices": {"a": battery({"between": [1, "2h"]})}}, "two numbers or two durations"),
        (None, {"devices": {"a": battery({"between": [1, 2, 3]})}}, "two numbers or two durations"),
        (None, {"devices": {"a": battery({"one_of": []})}}, "one_of: must be a list of at least one"),
        (
            None,
            {"devices": {"a": battery({"betwen": [1, 2]})}},
            "betwen: unknown key; did you mean 'between'",
        ),
        (None, {"devices": {"a": battery({"one_of": [5, -1, 3]})}}, "devices.a.capacity_kwh: "),
        (None, {"devices": {"a": battery({"between": [1, 9]}, initial_kwh=2)}}, "devices.a.initial_kwh: "),
        (None, {"devices": {"a": demand("sun")}}, "no series 'sun'; there are none (in home_0 and 3 more)"),
        (None, {"devices": {"a": demand("sun")}, "shares": {"a": 0}}, "a.power_kw: there is no series 'sun'"),
        (lambda: changed_load(p_mw=np.nan), {}, "load 1 lacks its p_mw"),
        (lambda: {"loads": {1: {"p_kw": [1, -2, 1, 1]}}}, {}, "-2 must be at least 0 (in home_1)"),
        (lambda: changed_load(const_z_p_percent=40.0), {}, "load 1 depends on the voltage"),
        (controlled, {}, "load 1 is set by the grid's"),
    ],
)
def test_a_mistake_is_told_once_and_at_the_template(grid, template, expected):
    (line,) = problems(street(grid and grid(), **template))
    assert line.startswith("populate.home")
    assert expected in line


@pytest.mark.parametrize("seed", range(4))
def test_a_missing_file_is_found_whichever_entry_the_homes_draw(seed):
    lights = demand({"one_of": [1, 2, {"file": "missing.csv"}]})
    (line,) = problems(street(loads=1, seed=seed, devices={"lights": lights}))
    assert line.startswith("populate.home.devices.lights.power_kw: there is no file")


def test_homes_on_a_heat_network_draw_from_it_at_any_share():
    main = {"from": "plant", "to": "street", "length_m": 100, "diameter_m": 0.03, "loss_w_per_m_k": 0.2}
    nodes = {"plant": {"source": True}, "street": {}}
    network = {"supply_c": 50, "return_c": 30, "ground_c": 10, "nodes": nodes, "pipes": {"main": main}}
    pump = {"type": "carnot_heat_pump", "source_c": 5, "follows_network": True, "max_heat_kw": 50}
    devices, shares = {"rooms": demand(9, "heat"), "pump": pump}, {"rooms": 0.5, "pump": 0}
    scenario = street(devices=devices, shares=shares, heat_node="street")
    scenario |= {"heat_network": network, "hubs": {"works": {"bus": 0, "heat_node": "plant"}}}
    scenario["hubs"]["works"]["devices"] = {"pump": pump}
    results = hub_mosaik.run(scenario, dispatch=False)
    assert results.series["heat_network.delivered_kw"].tolist() == pytest.approx([2 * 9] * 4)


def test_what_cannot_be_populated_is_refused(tmp_path):
    assert "there is no `grid`" in problems(street() | {"grid": None})[0]
    assert "`opendss` grid" in problems(street() | {"grid": {"opendss": tmp_path / "a.dss"}})[0]
    circuit = {"opendss": tmp_path / "a.dss", "without_loads": ["a"]}
    assert "without_loads: is for pandapower" in problems({"time": period(4), "grid": circuit})[0]
    assert "taken by the template 'a'" in problems(street() | {"populate": {"a": {}, "b": {"loads": 2}}})[0]
    assert "needs a name" in problems(street() | {"populate": {"loads": "*", "devices": {"pv": PV}}})[0]
    link = {"carrier": "electricity", "from": "home_0", "to": "home_33"}
    assert problems(street() | {"links": {"wire": link}})[0].endswith("did you mean 'home_3'?")
    assert "makes a hub of this name" in problems(street() | {"hubs": {"home_2": {}}})[0]
    assert "in `without_loads`, the grid has no load with" in problems(street({"without_loads": [7]}))[0]


@pytest.fixture
def with_files(tmp_path):
    """A scenario file whose template names files beside it."""
    pandapower.to_json(NET, str(tmp_path / "grid.json"))
    for name, power_kw in (("a", 1), ("b", 2)):
        rows = "".join(f"2024-01-01 0{hour}:00,{power_kw}\n" for hour in range(4))
        (tmp_path / f"{name}.csv").write_text(f"time,kw\n{rows}")
    devices = {"car": CAR, "08": demand({"file": {"one_of": ["a.csv", "b.csv"]}, "forecast": {"error": 0.2}})}
    scenario = street(devices=devices, shares={"car": 0.5}, load_forecast={"error": 0.1})
    scenario["grid"] = {"file": "grid.json", "load_scale": [1, 2, 3, 1]}
    (tmp_path / "street.yaml").write_text(to_yaml({"version": 1, **scenario}))
    return tmp_path / "street.yaml"


def test_an_error_names_the_line_of_the_template(with_files):
    text = with_files.read_text().replace("b.csv", "c.csv").replace("a.csv", "c.csv")
    with_files.write_text(text)
    line = Document.read(with_files).lines["populate", "home", "devices", "08", "power_kw"]
    assert text.splitlines()[line - 1].strip() == "power_kw:"
    (found,) = problems(with_files)
    assert found.startswith(f"{with_files}:{line} populate.home.devices.08.power_kw: ")


def test_the_written_scenario_runs_to_the_same_result(with_files, tmp_path):
    written = tmp_path / "elsewhere" / "all.yaml"
    assert CliRunner().invoke(app, ["expand", str(with_files), str(written)]).exit_code == 0
    assert "populate" not in Document.read(written).data
    ours, theirs = (
        hub_mosaik.run(path).series.filter(regex="^(?!dispatch)") for path in (with_files, written)
    )
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    refused = CliRunner().invoke(app, ["expand", str(with_files), str(written)])
    assert (refused.exit_code, "exists already" in refused.stderr) == (2, True)


def test_a_sweep_varies_a_share_and_carries_the_templates_files(with_files):
    from hub_mosaik.studies.sweep.payload import Packer
    from hub_mosaik.studies.sweep.worker import work

    packer = Packer(with_files, "plan")
    jobs = [packer.job({"populate.home.shares.car": share}) for share in (0, 1)]
    for path in with_files.parent.iterdir():
        path.unlink()
    none, every = (work(packer.payload, job)["cost.total"] for job in jobs)
    assert every - none == pytest.approx(4 * 3 * 0.3)


def test_the_homes_of_a_loaded_scenario_follow_what_a_study_varies(with_files):
    loaded = hub_mosaik.load_scenario(with_files, {"grid.load_scale": 1, "populate.home.shares.car": 0})
    changes = [{"populate.home.shares.car": 1}, {"grid.load_scale": 2}]
    usual, cars, doubled = hub_mosaik.compare(loaded, variants=changes, mode="run")["cost"]
    assert cars - usual == pytest.approx(4 * 3 * 0.3)
    assert doubled - usual == pytest.approx(4 * (1 + 1.5 + 2 + 2.5) * 0.3)


def test_plain_data_can_keep_the_templates():
    load = pd.Series([1.0, 2, 3, 4], pd.date_range("2024-01-01", periods=4, freq="h"))
    case = load_case(street({"load_scale": load}, devices={"car": CAR, "oven": demand(load)}))
    again = load_case(json.loads(json.dumps(to_data(case, expanded=False))))
    assert again.homes == case.homes
    assert voltages(hub_mosaik.plan(again)).tolist() == voltages(hub_mosaik.plan(case)).tolist()


def test_the_suburb_has_the_households_devices_and_a_limit_between_no_cars_and_all():
    assert len(examples()["suburb"].read_text(encoding="utf-8").splitlines()) < 70
    night = "time.end=2025-02-18 08:00"
    case = load_case("suburb")
    assert len(case.scenario.hubs) >= 50
    (household,) = hub_mosaik.load_scenario("household").hubs.values()
    assert {name for hub in case.scenario.hubs.values() for name in hub.devices} == set(household.devices)
    for share, broken in ((0.3, False), (1, True)):
        case = load_case("suburb", [night, f"populate.home.shares.car={share}"])
        assert (voltages(hub_mosaik.run(case, dispatch=False)).min() < 0.95) == broken
