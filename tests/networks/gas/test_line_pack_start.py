"""What gas pipes start with, against the steady flow by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.networks.gas.easing import eased
from hub_mosaik.networks.gas.weymouth import Weymouth
from hub_mosaik.scenario.loading import load_case

from support import demand, gas, one_hub, problems, world

KWH_PER_BAR = 13_671.4


def pipe(start, end):
    return {"from": start, "to": end, "k_kw_per_bar": 1000, "length_m": 20_000, "diameter_m": 0.3}


def held_kwh(inlet_bar, flow_kw):
    outlet_bar = math.sqrt(inlet_bar**2 - (flow_kw / 1000) ** 2)
    mean_bar = 2 / 3 * (inlet_bar + outlet_bar**2 / (inlet_bar + outlet_bar))
    return KWH_PER_BAR * mean_bar


def system(drawn_kw, *, lift=None, **keys):
    """A pipe to each town, which carries 3,000 kW from 5 bar to the town's 4."""
    inlet = "station" if lift is None else "outlet"
    nodes = {"station": {"pressure_bar": 5}} | {name: {"min_pressure_bar": 4} | keys for name in drawn_kw}
    network = {"nodes": {inlet: {}} | nodes, "pipes": {name: pipe(inlet, name) for name in drawn_kw}}
    if lift is not None:
        network["compressors"] = {"lift": {"from": "station", "to": "outlet", "max_ratio": 1.2} | lift}
    hubs = {name: {"gas_node": name, "devices": {"kiln": demand(kw, "gas")}} for name, kw in drawn_kw.items()}
    return one_hub({}, 2, supplies=gas(0.1), gas=network) | {"hubs": hubs}


@pytest.mark.parametrize(
    ("source", "flows"),
    [
        (system({"a": [2000, 0]}), [(5, 2000)]),
        (system({"a": 4000}), [(5, 3000)]),
        (system({"a": 9000, "b": 2000}), [(5, 3000), (5, 2000)]),
        (system({"a": 2000}, lift={}), [(5, 2000)]),
        (system({"a": 4000}, lift={}), [(math.sqrt(32), 4000)]),
        (system({"a": 9000}, lift={}), [(6, 1000 * math.sqrt(20))]),
        (system({"a": 2000}, lift={"initial_ratio": 1.1}), [(5.5, 2000)]),
        (system({"a": 9000}, lift={"initial_ratio": 1}), [(5, 3000)]),
        (system({"a": 0}, initial_draw_kw=3500), [(5, 3500)]),
        (system({"a": 2000}, min_pressure_bar=6), [(5, 2000)]),
    ],
)
def test_they_start_in_the_nearest_steady_flow_that_keeps_the_limits(source, flows):
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    assert found_kwh == pytest.approx(sum(held_kwh(*flow) for flow in flows), rel=1e-3)


def test_a_limit_that_nothing_keeps_does_not_suspend_the_others():
    source = system({"a": 0, "b": 9000})
    source["gas"]["nodes"]["a"]["initial_draw_kw"] = 3500
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    assert found_kwh == pytest.approx(held_kwh(5, 3500) + held_kwh(5, 3000), rel=1e-3)


def test_many_nodes_share_a_cut_evenly_after_a_few_flows(monkeypatch):
    demand_kw = np.geomspace(1, 500, 100)
    source = system({"a": 0})
    for at in range(len(demand_kw)):
        source["gas"]["nodes"][f"n{at}"] = {}
        source["gas"]["pipes"][f"n{at}"] = pipe("a", f"n{at}")
    networks, solve, flows = load_case(source).networks, Weymouth.solve, []
    monkeypatch.setattr(Weymouth, "solve", lambda *given: flows.append(1) or solve(*given))
    equations, whole_kw = networks.open_gas().equations, np.append([0, 0], demand_kw)
    drawn_kw, _ = eased(equations, list(networks.gas_limits()), whole_kw, whole_kw > 0, np.zeros((2, 0)))
    assert drawn_kw[2:] == pytest.approx(demand_kw * 3000 / demand_kw.sum(), rel=1e-4)
    assert len(flows) < 20


@pytest.mark.parametrize("price", [-1, 0.01, 1])
def test_no_price_moves_the_start(price):
    source = system({"a": 0}) | {"emission_prices_per_kg": {"co2": 1e9}}
    source["supplies"] = {"power": {"carrier": "electricity", "buy_price": price}, **gas(0.1)}
    source["supplies"]["gas"]["emissions_g_per_kwh"] = {"co2": 200 * (price > 0)}
    source["hubs"]["a"]["devices"] = {
        "rooms": demand(1800, "heat"),
        "pump": {"type": "heat_pump", "cop": 4},
        "boiler": {"type": "boiler", "efficiency": 0.9},
    }
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    assert found_kwh == pytest.approx(held_kwh(5, 2000), rel=1e-3)


@pytest.mark.parametrize(("cost", "start_cost"), [(0.3, 0), (30, 0), (30, 1e5)])
def test_no_cost_of_a_device_moves_the_start(cost, start_cost):
    source = system({"a": 0})
    boiler = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 2000, "min_load": 0.1}
    source["hubs"]["a"]["devices"] = {
        "rooms": demand(1800, "heat"),
        "wood": {"type": "generator", "carrier": "heat", "cost": cost},
        "boiler": boiler | {"start_cost": start_cost},
    }
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    assert found_kwh == pytest.approx(held_kwh(5, 2000), rel=1e-3)


@pytest.mark.parametrize("baseline", ["merit_order", "rules"])
def test_a_store_of_heat_does_not_start_the_pipes_full(baseline):
    source = system({"a": 0}) | {"baseline": baseline}
    source["hubs"]["a"]["devices"] = {
        "rooms": demand(1800, "heat"),
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 4000},
    }
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    assert found_kwh == pytest.approx(held_kwh(5, 2000), rel=1e-3)


@pytest.mark.parametrize("carrier", ["electricity", "heat"])
def test_gas_comes_before_the_other_supplies(carrier):
    source = system({"a": 0})
    source["supplies"] = {"other": {"carrier": carrier, "buy_price": 0.3}, **gas(0.1)}
    source["hubs"]["a"]["devices"] = {
        "load": demand(800, carrier),
        "engine": {"type": "converter", "input": "gas", "outputs": {carrier: 0.4}},
    }
    results = hub_mosaik.plan(source)
    assert results.series["gas.line_pack_kwh"].tolist() == pytest.approx([held_kwh(5, 2000)] * 2, rel=1e-3)
    assert results.summary["cost"]["total"] == pytest.approx(0.1 * 2 * 2000)


def test_a_stated_draw_stands_for_another_simulators(tmp_path):
    with world() as stage:
        added = hub_mosaik.add_system(stage, system({"a": 0}, initial_draw_kw=3000), tmp_path, dispatch=False)
        probe = stage.start("Probe", step_size=3600, send={"mdot_sink[kg/s]": [3000 / 3600 / 13.1] * 2})
        stage.connect(probe.Probe(), added.gas_nodes["a"], "mdot_sink[kg/s]")
        stage.run(added.until, print_progress=False)
    assert hub_mosaik.load_results(tmp_path).series["gas.node.a.pressure_bar"].tolist() == pytest.approx(
        [4, 4]
    )


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_any_draws_on_a_mesh_are_cut_just_until_a_limit_is_kept(seed):
    rng = np.random.default_rng(seed)
    names = [f"n{at}" for at in range(rng.integers(2, 12))]
    source = system(dict.fromkeys(names, 0), lift={"fuel_per_bar": 0.01})
    pipes = source["gas"]["pipes"]
    for at, name in enumerate(names[1:], start=1):
        pipes[name] = pipe(names[rng.integers(at)], name) | {"max_kw": rng.uniform(500, 5000)}
    pipes["ring"] = pipe("outlet", names[-1])
    networks = load_case(source).networks
    flow, limits = networks.open_gas(), list(networks.gas_limits())
    demand_kw = np.append([0, 0], rng.uniform(0, 10 ** rng.uniform(2.5, 4.5), len(names)))
    drawn_kw, ratios = eased(flow.equations, limits, demand_kw, demand_kw > 0, np.array([[1], [1.2]]))
    state = flow.solve(drawn_kw, ratios)
    flows = (abs(kw) / limit.high for kw, limit in zip(state.flow_kw, limits, strict=False))
    tightest = max(4 / state.pressure_bar.min(), *flows)
    assert ((drawn_kw >= 0) & (drawn_kw <= demand_kw)).all()
    assert tightest < 1 + 1e-4
    assert tightest > 1 - 1e-4 or ((drawn_kw == demand_kw).all() and ratios == 1)


def test_a_stated_draw_that_cannot_be_delivered_is_refused():
    with pytest.raises(hub_mosaik.ScenarioError, match=r"a\.initial_draw_kw: .* delivers only 5000 kW"):
        hub_mosaik.run(system({"a": 0}, initial_draw_kw=6000))


@pytest.mark.parametrize("stated_kw", [1000, 1500, 2000])
def test_a_stated_draw_is_not_refused_where_others_are_cut_until_it_arrives(stated_kw):
    source = system({"a": 9000, "b": 0}, min_pressure_bar=0)
    source["gas"]["pipes"]["b"] = pipe("a", "b")
    source["gas"]["nodes"]["b"]["initial_draw_kw"] = stated_kw
    found_kwh = hub_mosaik.Simulation(source, dispatch=False).state["gas.line_pack_kwh"]
    expected_kwh = held_kwh(5, math.sqrt(5000**2 - stated_kw**2)) + held_kwh(stated_kw / 1000, stated_kw)
    assert found_kwh == pytest.approx(expected_kwh, rel=0.01)


def test_keys_of_a_start_that_cannot_be_are_refused():
    assert "initial_ratio: is not between 1 and 1.2" in str(
        problems(system({"a": 0}, lift={"initial_ratio": 2}))
    )
    steady = system({"a": 0}, lift={"initial_ratio": 1}, initial_draw_kw=0)
    steady["gas"]["pipes"]["a"] |= {"length_m": None, "diameter_m": None}
    assert str(problems(steady)).count("counts only for `pipes` that have") == 2
