import json

import numpy as np
import pytest
from scipy import signal

import hub_mosaik
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.boreholes import open_ground
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, column, demand, gas, one_hub, problems, total, warnings_of, world


def wall_c(extraction_kw, step_min):
    """BoreholeSim alone, with a volume that makes a kW one W/m³."""
    scenario = one_hub({}, len(extraction_kw), step_min=step_min, boreholes={"field": {"volume_m3": 1000}})
    with world() as stage:
        field = stage.start("BoreholeSim", scenario=scenario).Borehole(name="field")
        probe = stage.start("Probe", step_size=60 * step_min)
        source = stage.start("Probe", step_size=60 * step_min, send={"extraction_kw": extraction_kw})
        stage.connect(source.Probe(), field, "extraction_kw")
        stage.connect(field, probe.Probe(), "wall_c")
        stage.run(60 * step_min * len(extraction_kw), print_progress=False)
        return np.array(probe.received()["wall_c"])


@pytest.mark.parametrize("step_min", [5, 20, 60])
def test_the_published_step_response_at_any_step(step_min):
    drop_k = 20 - wall_c([1000] * (1800 // step_min), step_min)
    assert (drop_k[60 // step_min - 1], drop_k[-1]) == pytest.approx((0.244, 0.784), abs=5e-4)


@pytest.mark.parametrize("step_min", [1, 1440])
def test_any_load_gives_what_scipy_makes_of_the_transfer_function(step_min):
    load = np.random.default_rng(0).uniform(-500, 1500, 12)
    function = [8.693e-8, 3.625e-13], [1, 0.0001488, 1.079e-10]
    _, drop_k, _ = signal.lsim(function, np.append(load, 0), np.arange(13) * 60.0 * step_min, interp=False)
    np.testing.assert_allclose(20 - wall_c(load.tolist(), step_min), drop_k[1:], atol=1e-9)


def two_pumps(steps, step_min=60):
    pump = {"type": "heat_pump", "borehole": "field"}
    scenario = one_hub(
        {"heating": demand(30, "heat"), "pump": pump},
        steps,
        price=1,
        step_min=step_min,
        boreholes={"field": {"count": 2}},
    )
    scenario["hubs"]["shop"] = {"devices": {"heating": demand(10, "heat"), "pump": pump | {"supply_c": 35}}}
    return scenario


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_pumps_share_a_field_and_their_cop_follows_its_wall(solve):
    results = solve(two_pumps(4))
    before_c = results.series["borehole.field.wall_c"].shift(fill_value=20).to_numpy()
    assert (np.diff(before_c) < 0).all()
    home_cop, shop_cop = 0.0850 * before_c + 2.3483, 0.1265 * before_c + 4.2335
    assert (-30 / home_cop).tolist() == column(results, "home.pump.electricity_kw")
    assert (40 - 30 / home_cop - 10 / shop_cop).tolist() == column(results, "borehole.field.extraction_kw")


def test_the_published_function_warns_when_used_for_too_long():
    assert not warnings_of(hub_mosaik.plan(two_pumps(15, 1440)), "model_validity")
    assert warnings_of(hub_mosaik.plan(two_pumps(17, 1440)), "model_validity")[0]["place"] == "borehole.field"


def test_a_pump_needs_one_source_of_its_cop():
    devices = {"first": {"type": "heat_pump"}, "second": {"type": "heat_pump", "borehole": "feld"}}
    assert problems(one_hub(devices, 1, boreholes={"field": {}})) == [
        "hubs.home.devices.first.cop: give either `cop` or `borehole`",
        "hubs.home.devices.second.borehole: there is no borehole 'feld'; did you mean 'field'?",
    ]


def test_a_cross_section_warns_once_its_neighbours_matter():
    scenario = two_pumps(40, 1440) | {"boreholes": {"field": {"model": "finite_elements"}}}
    (warning,) = warnings_of(hub_mosaik.plan(scenario), "model_validity")
    assert warning["steps"] == 4  # (6 m)² / 10α is 36.5 days
    assert "neighbouring boreholes" in warning["detail"]


def on_field(devices, steps, field, **keys):
    return one_hub(devices, steps, boreholes={"field": field}, **{"price": 0.3, **keys})


PUMP = {"type": "heat_pump", "borehole": "field"}
BOILER = {"type": "boiler", "efficiency": 1}
SMALL = {"model": "g_function", "count": 1, "depth_m": 100, "initial_c": 10}


@pytest.mark.parametrize(
    ("keys", "cop"),
    [
        ({"supply_c": 30}, 7.5242),
        ({"supply_c": 35}, 6.7635),
        ({"supply_c": 40}, 6.0065),
        ({"supply_c": 45}, 5.2913),
        ({"supply_c": 50}, 4.6432),
        ({}, 4.0483),
        ({"supply_c": 42.5}, (6.0065 + 5.2913) / 2),
        ({"supply_c": 80, "carnot_share": 0.5}, 0.5 * 353.15 / 60),
        ({"supply_c": [70], "carnot_share": 0.4}, 0.4 * 343.15 / 50),
        ({"cop_line": {"slope_per_k": 0.1, "intercept": 3}}, 5),
        ({"cop_line": {"slope_per_k": 0.1, "intercept": -3}}, 1),
    ],
)
def test_the_cop_at_20_degrees(keys, cop):
    results = hub_mosaik.plan(on_field({"heating": demand(6, "heat"), "pump": PUMP | keys}, 1, {}))
    assert [cop] == column(results, "home.pump.cop")
    assert [6 - 6 / cop] == column(results, "borehole.field.extraction_kw")


def test_the_fluid_is_colder_than_the_wall_by_the_borehole_resistance():
    field = {"count": 2, "resistance_m_k_per_w": 0.12}
    series = hub_mosaik.plan(on_field({"heating": demand([6, 0, 9], "heat"), "pump": PUMP}, 3, field)).series
    drop_k = series["borehole.field.wall_c"] - series["borehole.field.fluid_c"]
    np.testing.assert_allclose(drop_k, series["borehole.field.extraction_kw"] * 1000 / 300 * 0.12, atol=1e-9)


@pytest.mark.parametrize(
    ("solve", "part", "least_c", "keys"),
    [
        (hub_mosaik.run, "fluid", 0, {}),
        (hub_mosaik.run, "fluid", 0, {"foresight": "none"}),
        (hub_mosaik.run, "wall", 6, {"model": "finite_elements"}),
        (hub_mosaik.plan, "fluid", 0, {"model": "transfer_function", "fit_to": "g_function"}),
        (hub_mosaik.plan, "wall", 6, {}),
    ],
)
def test_the_boiler_takes_over_at_a_temperature_limit(solve, part, least_c, keys):
    devices = {"heating": demand(12, "heat"), "pump": PUMP, "boiler": BOILER}
    results = solve(on_field(devices, 30, SMALL | keys | {f"min_{part}_c": least_c}, supplies=gas(0.5)))
    assert results.series[f"borehole.field.{part}_c"].min() == pytest.approx(least_c, abs=0.01)
    assert results.series["home.boiler.heat_kw"].sum() > 50
    assert not results.summary["warnings"]


def test_a_limit_gives_way_to_demand_and_says_so():
    devices = {"heating": demand(12, "heat"), "pump": PUMP}
    results = hub_mosaik.run(on_field(devices, 6, SMALL | {"min_fluid_c": 0, "foresight": "year"}))
    (warning,) = warnings_of(results, "fluid_temperature")
    assert warning["worst"] == pytest.approx(-results.series["borehole.field.fluid_c"].min())
    assert "below min_fluid_c" in warning["detail"]
    assert results.summary["unserved_kwh"] == 0
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results))


def test_a_pump_that_loses_its_electricity_leaves_the_window_solvable():
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.3, "max_buy_kw": [9, 9, 9, 0, 0, 9]}}
    devices = {"heating": demand(12, "heat"), "pump": PUMP}
    scenario = on_field(devices, 6, SMALL, supplies=supplies, dispatch={"horizon": "3h"})
    assert [12, 12, 12, 0, 0, 12] == column(hub_mosaik.run(scenario), "home.pump.heat_kw")


def test_a_plan_spares_the_ground_for_a_dear_hour_as_a_search_of_all_schedules_does():
    """By itself the first hour's pump is cheaper than gas: 0.3 / 3.198 against 0.095."""
    devices = {"heating": demand([10, 30], "heat"), "pump": PUMP, "boiler": BOILER}
    scenario = on_field(devices, 2, SMALL, supplies=gas([0.095, 1]))
    costs = []
    for heat_kw in np.linspace(0, 10, 21):
        ground = open_ground(load_case(scenario), "field")
        ground.step(heat_kw * (1 - 1 / 3.1983))
        costs.append(
            0.3 * (heat_kw / 3.1983 + 30 / (0.085 * ground.wall_c + 2.3483)) + 0.095 * (10 - heat_kw)
        )
    assert min(costs) == costs[0]
    assert total(hub_mosaik.plan(scenario)) == pytest.approx(costs[0])
    scenario["boreholes"]["field"] = SMALL | {"foresight": "none"}
    assert total(hub_mosaik.plan(scenario)) == pytest.approx(costs[-1])


def test_a_plan_knows_what_its_falling_cop_will_cost():
    results = hub_mosaik.plan(on_field({"heating": demand(8, "heat"), "pump": PUMP}, 48, SMALL))
    assert results.series["home.pump.cop"].iloc[-1] < 0.85 * results.series["home.pump.cop"].iloc[0]
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=1e-5)


def test_a_part_load_curve_scales_the_cop_of_the_ground():
    pump = PUMP | {"max_heat_kw": 10, "part_load": {"load": [0.5, 1], "relative_efficiency": [0.8, 1]}}
    results = hub_mosaik.plan(on_field({"heating": demand([5, 10, 5, 10], "heat"), "pump": pump}, 4, SMALL))
    before_c = results.series["borehole.field.wall_c"].shift(fill_value=10).to_numpy()
    cop = (0.085 * before_c + 2.3483) * [0.8, 1, 0.8, 1]
    assert ([5, 10, 5, 10] * (1 - 1 / cop)).tolist() == column(results, "borehole.field.extraction_kw")
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=1e-5)


def test_the_years_plan_takes_devices_that_go_by_the_day():
    caes = {
        "type": "caes",
        "capacity_kwh": 20,
        "max_charge_kw": 5,
        "max_discharge_kw": 5,
        "sliding_window": {},
    }
    devices = {"heating": demand(4, "heat"), "lights": demand(6), "pump": PUMP, "caes": caes}
    devices["vent"] = {"type": "dump", "carrier": "cooling"}
    scenario = on_field(
        devices, 80, SMALL | {"foresight": "year"}, step_min=120, dispatch={"interval": "24h"}
    )
    assert (hub_mosaik.run(scenario).series["borehole.field.heat_price"].iloc[:70] > 0).all()


def test_the_years_plan_pays_for_electricity_that_is_metered_at_the_slack():
    def first_price(meter):
        supplies = {"power": {"carrier": "electricity", "buy_price": 0.3, "meter": meter}}
        devices, field = {"heating": demand(4, "heat"), "pump": PUMP}, SMALL | {"foresight": "year"}
        grid = {"network": "simple_four_bus_system"}
        scenario = on_field(devices, 4, field, supplies=supplies, hub={"bus": 2}, grid=grid)
        scenario["dispatch"] = {"horizon": "2h", "network": "ignore"}
        return hub_mosaik.run(scenario).series["borehole.field.heat_price"].iloc[0]

    assert 1 < first_price("slack") / first_price("community") < 1.1  # by the grid's losses


def test_cooling_puts_its_heat_and_its_drive_into_the_ground():
    chiller = {"type": "ground_cooling", "borehole": "field", "eer": 5}
    results = hub_mosaik.run(on_field({"rooms": demand([10, 5], "cooling"), "chiller": chiller}, 2, SMALL))
    assert [-12, -6] == column(results, "borehole.field.extraction_kw")
    assert total(results) == pytest.approx(0.3 * 3)
    assert results.series["borehole.field.wall_c"].min() > 10


def test_chp_surplus_recharges_the_ground_up_to_its_limit():
    devices = {
        "lights": demand(6),
        "chp": {"type": "chp", "electric_efficiency": 0.3, "heat_efficiency": 0.6},
        "recharge": {"type": "recharge", "borehole": "field", "max_kw": 20, "pumping": 0.02},
    }
    results = hub_mosaik.run(on_field(devices, 12, SMALL | {"max_fluid_c": 25}, supplies=gas(0.03)))
    series = results.series
    assert [25] * 12 == column(results, "borehole.field.fluid_c")
    assert (-series["home.chp.heat_kw"]).tolist() == column(results, "borehole.field.extraction_kw")
    assert (-0.02 * series["home.chp.heat_kw"]).tolist() == column(results, "home.recharge.electricity_kw")
    assert not results.summary["warnings"]
    assert_balanced(results)


@pytest.mark.parametrize("keys", [{}, {"model": "finite_elements"}, SMALL, {"fit_to": "finite_elements"}])
def test_a_field_goes_on_from_its_state_as_json(keys):
    case = load_case(on_field({}, 24, keys))
    whole = open_ground(case, "field")
    for load_kw in (5, -2, 9):
        whole.step(load_kw)
    stored = json.dumps(Measurements(boreholes={"field": whole.state}).to_json())
    resumed = open_ground(case.resumed(3, Measurements.from_json(json.loads(stored))), "field")
    assert resumed.step(4) == whole.step(4)
    assert resumed.state == whole.state


def community(keys):
    return hub_mosaik.run(hub_mosaik.load_scenario("borehole-community", keys))


def test_the_four_cases_of_the_thesis():
    fitted = {"boreholes.field.model": "transfer_function", "boreholes.field.fit_to": "finite_elements"}
    cases = [community({"series.sharing": sharing} | keys) for sharing in (0, 1) for keys in ({}, fitted)]
    first, second, third, fourth = map(total, cases)
    assert third < first
    assert fourth < second
    assert (second, fourth) == pytest.approx((first, third), rel=0.0038)
    assert not any(results.summary["warnings"] for results in cases)
    assert 0 < cases[3].series["borehole.field.fit_error_percent"].iloc[0] < 0.5


def test_anticipating_the_cop_pays_on_an_undersized_field():
    keys = {"boreholes.field.count": 1, "time.end": "2025-01-22"}
    constant = community(keys | {"boreholes.field.foresight": "none"})
    assert total(community(keys)) < 0.999 * total(constant)


def test_the_years_plan_recharges_in_summer_and_beats_the_plain_horizon():
    def solved(solve, foresight):
        keys = {"time.step": "24h", "time.start": "2025-08-01", "time.end": "2026-03-01"}
        keys |= {"boreholes.field.foresight": foresight, "hubs.block.devices.recharge.pumping": 0.01}
        return solve(hub_mosaik.load_scenario("borehole-seasons", keys))

    plain, seasonal = solved(hub_mosaik.run, "horizon"), solved(hub_mosaik.run, "year")
    best = solved(hub_mosaik.plan, "horizon")
    plain_kw, seasonal_kw = (
        -run.series.loc["2025-08", "block.recharge.heat_kw"].mean() for run in (plain, seasonal)
    )
    assert seasonal_kw > plain_kw + 1
    assert total(plain) - total(seasonal) > 0.9 * (total(plain) - total(best)) > 0
    assert not seasonal.summary["warnings"]


def test_without_recharge_the_ground_cools_and_the_seasonal_cop_falls():
    keys = {"time.step": "24h", "time.end": "2028-05-01", "hubs.block.devices.recharge": None}
    series = hub_mosaik.plan(hub_mosaik.load_scenario("borehole-seasons", keys)).series
    years = series.groupby(np.arange(len(series)) * 3 // len(series)).mean()
    assert (np.diff(years["borehole.field.wall_c"]) < -0.3).all()
    assert (np.diff(-years["block.pump.heat_kw"] / years["block.pump.electricity_kw"]) < -0.02).all()


def test_the_price_of_ground_heat_is_what_one_more_kwh_costs_later():
    def scenario(first_kw):
        devices = {"heating": demand([first_kw] + [4] * 51, "heat"), "pump": PUMP}
        return on_field(devices, 52, SMALL | {"foresight": "year"}, step_min=1440)

    base, more = hub_mosaik.run(scenario(4)), hub_mosaik.run(scenario(4.1))
    later = (more.series["cost.buy_power"] - base.series["cost.buy_power"]).iloc[1:].sum()
    drawn_kwh = 24 * 0.1 * (1 - 1 / 3.1983)
    assert base.series["borehole.field.heat_price"].iloc[0] == pytest.approx(later / drawn_kwh, rel=0.05)


@pytest.mark.parametrize(
    ("field", "problem"),
    [
        ({"model": "g_function", "fit_to": "finite_elements"}, "fit_to: only a transfer_function is fitted"),
        ({"fit_order": 2}, "fit_order: has no effect without `fit_to`"),
        ({"model": "g_function", "volume_m3": 30}, "volume_m3: has no effect"),
        ({"ground": {"conductivity_w_per_m_k": 1.5}}, "ground: has no effect on the published"),
        ({"positions_m": [[0, 0], [0, 0.1]]}, "positions_m: two boreholes overlap"),
        ({"positions_m": [[0, 0]], "count": 2}, "count: is 2, but positions_m has 1 entries"),
        ({"positions_m": [[0, 0]], "spacing_m": 2}, "spacing_m: has no effect with `positions_m`"),
        ({"rows": 13}, "rows: 13 is above count (12)"),
        ({"diameter_m": 0.05}, "diameter_m: 0.05 is not above fluid.diameter_m (0.07)"),
        ({"min_fluid_c": 5, "max_fluid_c": 0}, "min_fluid_c: 5 is not below max_fluid_c (0)"),
    ],
)
def test_a_field_that_contradicts_itself(field, problem):
    (line,) = problems(on_field({"pump": PUMP}, 1, field))
    assert line.startswith(f"boreholes.field.{problem}")
