"""The dispatcher on a heat network. Every figure is the plant's."""

import math

import numpy as np
import pytest
from heat_cases import pipe, town

import hub_mosaik
from hub_mosaik.results.end_state import allowance

from support import assert_balanced, demand, gas, problems, total, warnings_of

BOTH = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
PUMP = {"type": "carnot_heat_pump", "source_c": 10, "follows_network": True, "max_heat_kw": 2000}
TANK = {"type": "storage", "carrier": "heat", "capacity_kwh": 1500, "max_discharge_kw": 400}
PEAKED = [300, 300, 300, 300, 500, 900, 900, 500, 400, 300, 300, 300]
KW_PER_K = 4.181 * 5.5
"""What the main carries at its limit."""


def district(load_kw=PEAKED, *, works=None, house=None, price=0.2, dispatch=None, steps=12, **keys):
    """A heat pump and a street, 2 km apart. The water takes from 45 minutes to two hours."""
    main = {"main": pipe("plant", "street", 2000, 0.1, 0.3, max_kg_per_s=5.5)}
    network = {"supply_c": 80, "supply_range_c": [60, 95], "initial_supply_c": 70, "max_substep": "30min"}
    network |= {"pipes": main, "nodes": {"street": {"min_supply_c": 58}}}
    house = {"rooms": demand(load_kw, "heat"), **(house or {})}
    scenario = town(steps, works=works or {"pump": PUMP}, house=house, **network | keys)
    if "electricity" in scenario["supplies"]:
        scenario["supplies"]["electricity"]["buy_price"] = price
    return scenario | {"dispatch": dispatch or {}}


def constant(supply_c, **keys):
    return district(supply_c=supply_c, supply_range_c=None, **keys)


def is_sound(results):
    return not results.summary["warnings"] and not any(results.summary["violations"].values())


def supply_c(results):
    return results.series["heat_network.supply_c"].to_numpy()


def gained_kwh(results):
    return results.series["heat_network.stored_kw"].sum()


def test_choosing_costs_less_than_the_best_constant():
    chosen = hub_mosaik.run(district(dispatch={"horizon": "8h"}))
    assert is_sound(chosen)
    assert_balanced(chosen)
    constants = {c: hub_mosaik.plan(constant(c)) for c in np.arange(80, 83, 0.25).tolist()}
    costs = {
        c: total(results) - allowance(results.summary, chosen.summary).money
        for c, results in constants.items()
        if is_sound(results)
    }
    # The peak needs 900 / KW_PER_K above the return. The pipe loses 1.8 K at that flow, and 3.4 K before it.
    assert 1.8 < min(costs, key=costs.get) - 40 - 900 / KW_PER_K < 3.4
    assert total(chosen) < 0.95 * min(costs.values())


@BOTH
def test_the_plan_is_what_the_plant_does(solve):
    scenario = district(works={"pump": PUMP, "tank": TANK}, price=[0.1, 0.3] * 6, pump_hub="works")
    series = (results := solve(scenario)).series
    assert is_sound(results)
    np.testing.assert_allclose(series["dispatch.planned_cost"].sum(), total(results), rtol=1e-6)
    lift_k = supply_c(results) - 10
    np.testing.assert_allclose(series["works.pump.cop"], 0.45 * (lift_k + 283.15) / lift_k)


def test_a_steady_load_gets_the_coldest_water_that_serves_it():
    """Along the pipe, the lead over the ground falls by exp(−U · L / (c · flow))."""
    results = hub_mosaik.plan(district(100, initial_supply_c=62, steps=24))
    assert supply_c(results)[8:16].mean() == pytest.approx(10 + 48.1 * math.exp(0.6 / (100 / 18.1)), abs=0.2)
    assert [entry["place"] for entry in results.summary["binding"]] == ["heat_network.node.street"]


def test_hot_water_leaves_before_the_peak_that_needs_it():
    results = hub_mosaik.plan(district())
    assert is_sound(results)
    assert supply_c(results)[1] < 63 < 75 < supply_c(results)[4]
    assert results.series["heat_network.pipe.main.flow_kg_per_s"].max() == pytest.approx(5.5, rel=0.01)
    binding = {entry["place"]: entry["limit"] for entry in results.summary["binding"]}
    assert binding["heat_network.pipe.main"] == "upper mass flow limit"


@BOTH
def test_the_pipes_store_cheap_heat_and_end_as_full_as_they_began(solve):
    heater = {"heater": {"type": "electric_heater", "efficiency": 1}}
    results = solve(district(300, works=heater, price=[0.1] * 6 + [0.5] * 6, dispatch={"horizon": "6h"}))
    stored_kw = results.series["heat_network.stored_kw"]
    assert is_sound(results)
    assert stored_kw.iloc[3:6].sum() > 400
    assert stored_kw.iloc[6:9].sum() < -400
    assert gained_kwh(results) > -2  # 0.1 K


def test_water_that_stands_is_planned_like_water_that_trickles():
    standing, trickling = (
        hub_mosaik.plan(district([300, 300, *[idle_kw] * 4, 300, 500, 500, 300, idle_kw, idle_kw]))
        for idle_kw in (0, 5)
    )
    assert is_sound(standing)
    assert total(standing) == pytest.approx(total(trickling), rel=0.03)


def test_the_pipes_keep_a_voltage_limit_as_they_would_an_import_limit():
    """Over a resistance, the voltage is 0.93 pu at 0.93 · 0.07 · (400 V)² / R."""
    free, capped, on_grid = (district([300] * 4 + [400, 650, 650, 400] + [300] * 4) for _ in range(3))
    capped["hubs"]["works"]["max_import_kw"] = {"electricity": 200}
    line = {"from": "a", "to": "b", "r_ohm": 0.93 * 0.07 * 160 / 200, "x_ohm": 1e-4, "max_ka": 2}
    buses = {"a": {"vn_kv": 0.4, "vm_pu": 1}, "b": {"vn_kv": 0.4}}
    on_grid["grid"] = {"buses": buses, "lines": {"cable": line}, "limits": {"min_vm_pu": 0.93}}
    on_grid["hubs"]["works"]["bus"] = "b"
    free, capped, on_grid = map(hub_mosaik.plan, (free, capped, on_grid))
    assert is_sound(on_grid)
    assert 1.05 * total(free) < total(on_grid) == pytest.approx(total(capped), rel=1e-3)


@pytest.mark.parametrize("horizon", ["1h", "3h"])
def test_a_short_horizon_sends_no_water_that_will_arrive_too_cold(horizon):
    assert is_sound(hub_mosaik.run(district(100, dispatch={"horizon": horizon})))


@BOTH
def test_a_tank_at_the_house_keeps_the_flow_limit(solve):
    assert warnings_of(solve(constant(70)), "mass_flow")
    assert is_sound(solve(constant(70, house={"tank": TANK})))


@BOTH
def test_the_error_of_a_plan_starts_no_idle_unit(solve):
    """The pump runs at its limit to fill the tank, so it cannot make up the least lack."""
    boiler = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 500, "min_load": 0.4, "start_cost": 20}
    works = {"pump": PUMP | {"max_heat_kw": 650}, "boiler": boiler}
    scenario = constant(75, works=works, house={"tank": TANK}, price=[0.1, 0.1, 0.1, 0.3] * 3)
    scenario["supplies"]["gas"]["buy_price"] = 0.3
    results = solve(scenario)
    assert not results.series["works.boiler.heat_kw"].any()
    assert not warnings_of(results, "heat_short")
    assert_balanced(results)
    assert total(results) == pytest.approx(results.series["dispatch.planned_cost"].sum(), rel=1e-3)


def test_a_flow_limit_comes_before_comfort():
    rooms = {"type": "building", "floor_area_m2": 12000, "year": 1978, "outdoor_c": -5}
    summary = hub_mosaik.plan(constant(70, load_kw=50, house={"block": rooms})).summary
    assert summary["discomfort_kh"] > 10
    assert not any(summary["violations"].values())


def test_only_with_shed_does_a_flow_limit_cost_demand():
    kept, shed = (hub_mosaik.plan(constant(70, dispatch={"shed": shed})) for shed in (False, True))
    assert (kept.summary["unserved_kwh"], kept.summary["violations"]["mass_flow_steps"]) == (0, 2)
    assert not any(shed.summary["violations"].values())
    assert shed.summary["unserved_kwh"] == pytest.approx(2 * (900 - KW_PER_K * 28.5), rel=0.03)


def test_ignoring_the_network_passes_flow_limits_and_still_serves():
    summary = hub_mosaik.plan(district(dispatch={"network": "ignore"})).summary
    assert summary["violations"]["mass_flow_steps"]
    assert not summary["unserved_kwh"]


def test_a_dearer_source_takes_over_at_a_flow_limit():
    pipes = {"main": pipe("plant", "street", 2000, 0.1, 0.3, max_kg_per_s=3)}
    pipes["spur"] = pipe("east", "street", 200, 0.1, 0.3)
    scenario = constant(70, load_kw=600, steps=4, pipes=pipes, sources=("plant", "east"))
    scenario["hubs"]["east"] = {
        "heat_node": "east",
        "devices": {"boiler": {"type": "boiler", "efficiency": 1}},
    }
    scenario["supplies"] |= gas(0.5)
    results = hub_mosaik.plan(scenario)
    assert is_sound(results)
    assert results.series["heat_network.pipe.main.flow_kg_per_s"].to_numpy() == pytest.approx(3, rel=0.015)


RING = {
    "main": pipe("plant", "street", 2000, 0.08, 0.3, max_kg_per_s=3),
    "first": pipe("plant", "mid", 1000, 0.08, 0.3),
    "second": pipe("street", "mid", 1500, 0.08, 0.3),
    "dead_end": pipe("mid", "field", 100, 0.08, 0.3),
}


@pytest.mark.parametrize(
    "keys",
    [
        {"pipes": RING},
        {"delta_k": 40},
        {"load_kw": 500, "step_min": 15, "dispatch": {"step": "1h", "horizon": "2h"}},
        {"works": {"pump": PUMP, "tank": TANK}, "dispatch": {"horizon": "6h"}},
        {"works": {"pump": PUMP, "tank": TANK}, "dispatch": {"horizon": "6h", "outlook": "none"}},
    ],
    ids=["ring", "delta_k", "dispatch.step", "outlook", "no outlook"],
)
def test_it_keeps_the_limits_with(keys):
    results = hub_mosaik.run(district(**keys))
    assert is_sound(results)
    assert supply_c(results).min() < 70
    assert results.series["dispatch.planned_cost"].sum() == pytest.approx(total(results), rel=1e-4)


def test_two_stages_send_one_temperature_that_serves_the_larger_demands_too():
    load_kw = {"values": PEAKED[:8], "forecast": {"error": 0.05}}
    one, many = (
        supply_c(hub_mosaik.plan(district(load_kw, steps=8, dispatch=dispatch)))
        for dispatch in ({}, {"two_stage": {"scenarios": 4}})
    )
    assert many[4:6].sum() > one[4:6].sum() + 1


def test_design_sizes_the_pump_for_the_load_and_the_loss():
    scenario = constant(70, load_kw=400, steps=24)
    size = {"key": "max_heat_kw", "max": 2000, "investment": 100}
    option = {"parts": ["works.pump"], "lifetime_years": 20, "size": size}
    fixed = hub_mosaik.design(scenario := scenario | {"design": {"options": {"pump": option}}})
    # 2 km at 0.3 W/(m K), about 59 K and 30 K above the ground.
    assert fixed.built["pump"] == pytest.approx(400 + 0.6 * (59 + 30), rel=0.005)
    scenario["heat_network"]["supply_range_c"] = [60, 95]
    chosen = hub_mosaik.design(scenario)
    assert not chosen.warnings
    assert chosen.cost["total"] < 0.95 * fixed.cost["total"]


GROUND = {"type": "heat_pump", "borehole": "field", "follows_network": True}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"dispatch": {"confidence": 0.9}},
            "dispatch.confidence: keeps no margin to a heat network's limits",
        ),
        ({"dispatch": {"solver": "pso"}}, "dispatch.solver: pso cannot plan a heat network"),
        ({"works": {"pump": PUMP | {"supply_c": 60}}}, "supply_c: has no effect with `follows_network`"),
        ({"works": {"pump": GROUND}}, "follows_network: the network's supply temperature must be a number"),
        (
            {"works": {"pump": {"type": "heat_pump", "cop": 3, "follows_network": True}}},
            "follows_network: has no effect with a given `cop`",
        ),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    scenario = district(**keys) | {"boreholes": {"field": {}}}
    assert message in "\n".join(problems(scenario))


def test_a_pump_cannot_follow_a_network_that_is_not_there():
    scenario = district()
    del scenario["heat_network"]
    scenario["hubs"] = {"works": {"devices": {"pump": PUMP}}}
    assert "follows_network: no hub is on a `heat_network`" in "\n".join(problems(scenario))


def test_an_air_pump_is_judged_at_the_hottest_supply():
    pump = {"type": "air_heat_pump", "outdoor_c": 20, "follows_network": True}
    with pytest.warns(UserWarning, match="the lift from outdoor_c reaches 75 K"):
        hub_mosaik.plan(district(300, steps=2, works={"pump": pump}))
