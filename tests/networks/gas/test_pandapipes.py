import copy

import numpy as np
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import hub_mosaik

from support import demand, gas, one_hub, problems, warnings_of

pandapipes = pytest.importorskip("pandapipes", reason="needs the pandapipes extra")
networks = pytest.importorskip("pandapipes.networks")
pytestmark = pytest.mark.filterwarnings("ignore")

NAMES = [name for name in dir(networks) if name.startswith("gas_") and callable(getattr(networks, name))]


def their_pressures_bar(net, draws_kw, kwh_per_kg=13.1):
    net = copy.deepcopy(net)
    for junction, power_kw in draws_kw.items():
        pandapipes.create_sink(net, junction, power_kw / kwh_per_kg / 3600)
    pandapipes.pipeflow(net, max_iter_hyd=100)
    return net.res_junction.p_bar.to_numpy() + 1.01325


@pytest.mark.parametrize("name", [*NAMES, "schutterwald_gas"])
def test_pressures_equal_pandapipes_own(name):
    net = getattr(networks, name)()
    junction = int(net.sink.junction.iloc[-1])
    results = hub_mosaik.plan(
        one_hub(
            {"oven": demand(20, "gas")}, 1, supplies=gas(1), hub={"gas_node": junction}, gas={"network": name}
        )
    )
    ours = results.series.filter(like="pressure_bar").iloc[0]
    own = net.fluid.all_properties.get("lhv")
    expected_bar = their_pressures_bar(net, {junction: 20}, own.value if own else 13.1)
    np.testing.assert_allclose(ours, expected_bar, atol=1e-9)


def test_hubs_on_schutterwald_keep_a_pressure_limit_that_binds(tmp_path):
    net = networks.schutterwald_gas()
    pandapipes.to_json(net, str(tmp_path / "gas.json"))
    devices = {
        "heating": demand([100, 900, 700], "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        "coil": {"type": "heat_pump", "cop": 1},
    }
    junctions = {"a": 2215, "b": 1500}
    scenario = one_hub(
        {},
        3,
        price=0.3,
        supplies=gas(0.1),
        gas={"file": str(tmp_path / "gas.json"), "limits": {"min_pressure_bar": 1.98}},
    )
    results = hub_mosaik.run(
        scenario | {"hubs": {name: {"gas_node": at, "devices": devices} for name, at in junctions.items()}}
    )
    assert results.summary["warnings"] == []
    assert results.summary["binding"]
    for _, row in results.series.iloc[1:].iterrows():
        draws_kw = {at: row[f"{name}.exchange.gas_kw"] for name, at in junctions.items()}
        assert their_pressures_bar(net, draws_kw).min() == pytest.approx(1.98, abs=1e-4)


def test_a_negative_pressure_is_never_taken_for_a_solution():
    network = {"net": networks.gas_one_pipe1()}
    scenario = one_hub(
        {"oven": demand([1, 1e8], "gas")},
        2,
        supplies=gas(1),
        hub={"gas_node": 1},
        gas=network,
        dispatch={"network": "ignore"},
    )
    results = hub_mosaik.run(scenario)
    assert results.series.filter(like="pressure_bar").isna().all(axis=1).tolist() == [False, True]
    assert warnings_of(results, "gas_undelivered")[0]["steps"] == 1


def test_an_unknown_junction_is_named():
    (line,) = problems(one_hub({}, 1, hub={"gas_node": "sink9"}, gas={"network": "gas_meshed_pumps"}))
    assert line.startswith("hubs.home.gas_node: no one junction has the name or index 'sink9'; did you mean")


def street(fluid="lgas"):
    net = pandapipes.create_empty_network(fluid=fluid)
    pandapipes.create_junctions(net, 3, 0.2, 288.15)
    pandapipes.create_ext_grid(net, 0, 0.2, 288.15)
    pandapipes.create_pipes_from_parameters(net, [0, 1], [1, 2], 0.4, inner_diameter_mm=40, k_mm=0.2)
    return net


def heated(net, heat_kw, **network):
    devices = {
        "heating": demand(heat_kw, "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        "coil": {"type": "heat_pump", "cop": 1},
    }
    sections = {"supplies": gas(0.1), "hub": {"gas_node": 2}, "gas": {"net": net, **network}}
    return one_hub(devices, len(heat_kw), price=0.3, **sections)


@pytest.mark.parametrize(("given", "kwh_per_kg"), [({}, 33.33), ({"heating_value_kwh_per_kg": 13.1}, 13.1)])
def test_the_fluid_gives_the_heating_value_unless_the_scenario_does(given, kwh_per_kg):
    row = hub_mosaik.run(heated(street("hydrogen"), [100], **given)).series.iloc[0]
    expected_bar = their_pressures_bar(street("hydrogen"), {2: 100}, kwh_per_kg)
    np.testing.assert_allclose(row.filter(like="pressure_bar"), expected_bar, atol=1e-9)
    assert row["gas.pipe.0.flow_kw"] == pytest.approx(100)


def test_an_assumed_heating_value_is_noted():
    (note,) = hub_mosaik.plan(heated(street("air"), [1])).summary["notes"]
    assert note.startswith("gas: its fluid 'air' has no heating value, so 13.1 kWh/kg is assumed")


@pytest.mark.parametrize("cut", ["pipe", "junction", "valve"])
def test_a_hub_that_no_source_reaches_is_refused(cut):
    net = street()
    if cut == "valve":
        pandapipes.create_valve(net, 1, 1, "pi", 40, opened=False)
    else:
        net[cut].loc[net[cut].index[-1], "in_service"] = False
    (line,) = problems(heated(net, [1]))
    assert line == "hubs.home.gas_node: junction '2' is out of service, or no external grid reaches it"


def test_a_ring_keeps_its_limit_and_is_solved_also_when_nothing_flows():
    net = street()
    pandapipes.create_pipe_from_parameters(net, 0, 2, 1.1, inner_diameter_mm=40, k_mm=0.2)
    results = hub_mosaik.run(heated(net, [0, 2000], limits={"min_pressure_bar": 1.15}))
    assert results.summary["warnings"] == []
    assert results.series["gas.node.2.pressure_bar"].iloc[0] == pytest.approx(1.21325, abs=1e-6)
    drawn_kw = results.series["home.exchange.gas_kw"].iloc[1]
    assert their_pressures_bar(net, {2: drawn_kw}, 10.63812)[2] == pytest.approx(1.15, abs=1e-4)


def test_only_a_controller_that_would_act_is_refused():
    net = street()
    idle = ConstControl(net, "ext_grid", "p_bar", 0)
    row = hub_mosaik.plan(heated(net, [100])).series.iloc[0]
    expected_bar = their_pressures_bar(street(), {2: 100}, 10.63812)
    np.testing.assert_allclose(row.filter(like="pressure_bar"), expected_bar, atol=1e-9)
    idle.data_source, idle.profile_name = DFData(pd.DataFrame({"a": [0.3]})), "a"
    assert "the controllers of a gas network are not run" in problems(heated(net, [100]))[0]
