"""Least load, start cost, least times, ramps and outages."""

import tempfile
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.scenario.loading import load_case

from support import (
    assert_balanced,
    column,
    demand,
    gas,
    one_hub,
    problems,
    run_with_inputs,
    total,
    warnings_of,
)

seeds = st.integers(0, 2**32 - 1)
both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
DIESEL = {"type": "generator", "max_kw": 10, "min_load": 0.4, "cost": 2}
BOILER = {"type": "boiler", "efficiency": 1, "max_heat_kw": 10, "min_load": 0.4}
OUTPUT = "home.unit.electricity_kw"


def against_prices(unit, prices, **sections):
    return one_hub({"unit": unit, "load": demand(10)}, len(prices), price=prices, **sections)


@both
@pytest.mark.parametrize(
    ("keys", "output_kw", "cost"),
    [
        ({}, [10, 0, 10, 0], 60),
        ({"cost_per_h": 1}, [10, 0, 10, 0], 62),
        ({"start_cost": 3}, [10, 0, 10, 0], 66),
        ({"start_cost": 5}, [10, 4, 10, 0], 69),
        ({"start_cost": 5, "initially_on": True}, [10, 4, 10, 0], 64),
        ({"min_up_time": "4h"}, [10, 4, 10, 4], 68),
        ({"min_down_time": "2h"}, [10, 4, 10, 0], 64),
        ({"ramp_up_kw_per_h": 3}, [10, 7, 10, 0], 67),
        ({"ramp_down_kw_per_h": 5}, [10, 5, 10, 5], 70),
        ({"availability": [0.5, 1, 0.3, 1]}, [5, 0, 0, 0], 105),
        ({"min_up_time": "4h", "availability": [1, 0, 0, 1]}, [10, 0, 0, 0], 90),
    ],
)
def test_schedules_by_hand(solve, keys, output_kw, cost):
    results = solve(against_prices(DIESEL | keys, [5, 1, 5, 1]))
    assert output_kw == column(results, OUTPUT)
    assert total(results) == pytest.approx(cost)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(cost)


def test_a_start_costs_the_same_at_any_step():
    results = hub_mosaik.plan(against_prices(DIESEL | {"start_cost": 3}, [5] * 4, step_min=15))
    assert results.summary["cost"]["start"] == pytest.approx(3)


def test_an_outage_of_a_device_that_is_never_switched():
    unit = {"type": "generator", "min_kw": 2, "cost": 2, "cost_per_h": 1, "availability": [1, 0, 1]}
    results = hub_mosaik.run(against_prices(unit, [5, 5, 1]))
    assert [10, 0, 2] == column(results, OUTPUT)
    assert total(results) == pytest.approx(21 + 50 + 13)


def test_a_heat_pump_is_committed_like_any_converter():
    pump = {
        "type": "heat_pump",
        "cop": 2,
        "max_heat_kw": 10,
        "min_load": 0.2,
        "min_up_time": "2h",
        "start_cost": 1,
    }
    devices = {"pump": pump, "heating": demand([4, 0, 0], "heat"), "fan": {"type": "dump", "carrier": "heat"}}
    results = hub_mosaik.run(one_hub(devices, 3, price=1, dispatch={"horizon": "1h"}))
    assert [4, 2, 0] == column(results, "home.pump.heat_kw")
    assert total(results) == pytest.approx(4)


def test_without_commitment_a_converter_is_one_column():
    def columns(**devices):
        program = Formulation(load_case(one_hub({"first": plain, **devices}, 2))).program
        return len(program.variables), len(program.relations)

    plain = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 5}
    assert np.subtract(columns(second=plain | {"availability": [1, 0]}), columns()).tolist() == [1, 0]


def random_unit(rng, step_min):
    up_steps, down_steps = rng.integers(1, 5, 2).tolist()
    keys = {
        "min_load": float(rng.uniform(0.1, 0.6)),
        "min_up_time": f"{up_steps * step_min}min",
        "min_down_time": f"{down_steps * step_min}min",
        "start_cost": float(rng.uniform(0, 4)),
        "ramp_up_kw_per_h": float(rng.uniform(1, 15)),
        "ramp_down_kw_per_h": float(rng.uniform(1, 15)),
        "initially_on": bool(rng.integers(2)),
    }
    return keys, up_steps, down_steps


def spells_hold(on, up_steps, down_steps, initially_on):
    spells = [(state, len(list(steps))) for state, steps in groupby([initially_on] * 9 + list(on))]
    return all(length >= (up_steps if state else down_steps) for state, length in spells[:-1])


def assert_obeys(power_kw, keys, up_steps, down_steps, step_h):
    power_kw, least_kw = np.asarray(power_kw), 10 * keys["min_load"]
    on = power_kw > 0
    assert (power_kw[on] >= least_kw - 1e-9).all()
    assert spells_hold(on, up_steps, down_steps, keys["initially_on"])
    for change_kw, ramp, jumps in (
        (np.diff(power_kw), keys["ramp_up_kw_per_h"], ~on[:-1]),
        (-np.diff(power_kw), keys["ramp_down_kw_per_h"], ~on[1:]),
    ):
        assert (change_kw <= np.maximum(ramp * step_h, least_kw * jumps) + 2e-5).all()


@given(seeds)
def test_the_plan_is_the_best_of_all_on_off_patterns(seed):
    rng = np.random.default_rng(seed)
    keys, up_steps, down_steps = random_unit(rng, 60)
    del keys["ramp_up_kw_per_h"], keys["ramp_down_kw_per_h"]
    prices = rng.uniform(0, 4, 7)
    saving = (prices - 2) * np.where(prices > 2, 10, 10 * keys["min_load"])
    least = min(
        10 * prices.sum()
        - saving @ on
        + keys["start_cost"] * (np.diff([keys["initially_on"], *on]) == 1).sum()
        for on in product((0, 1), repeat=7)
        if spells_hold(on, up_steps, down_steps, keys["initially_on"])
    )
    assert total(hub_mosaik.plan(against_prices(DIESEL | keys, prices.tolist()))) == pytest.approx(
        least, rel=2e-4
    )


@given(seeds, st.sampled_from([30, 60]), st.integers(1, 8))
def test_no_least_time_or_ramp_is_broken_across_window_borders(seed, step_min, horizon):
    rng = np.random.default_rng(seed)
    keys, up_steps, down_steps = random_unit(rng, step_min)
    interval = rng.integers(1, horizon + 1)
    dispatch = {"horizon": f"{horizon * step_min}min", "interval": f"{interval * step_min}min"}
    prices = rng.choice([0.1, 1.5, 3, 8], 12).tolist()
    results = hub_mosaik.run(against_prices(DIESEL | keys, prices, step_min=step_min, dispatch=dispatch))
    assert_obeys(results.series[OUTPUT], keys, up_steps, down_steps, step_min / 60)
    # The plant had nothing to correct, so the plans kept the limits too.
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"], abs=1e-5)


@given(seeds)
def test_absurd_setpoints_break_no_limit_and_leave_no_heat_unserved_that_could_be_made(seed):
    rng = np.random.default_rng(seed)
    keys, up_steps, down_steps = random_unit(rng, 60)
    devices = {
        "unit": BOILER | keys,
        "spare": BOILER | {"efficiency": float(rng.uniform(0.7, 1.1)), "part_load": "huo"},
        "heating": demand(rng.choice([0, 0.5, 5, 12, 19], 10).tolist(), "heat"),
    }
    send = {f"home/{name}.setpoint_kw": rng.uniform(-5, 12, 10).tolist() for name in ("unit", "spare")}
    with tempfile.TemporaryDirectory() as out:
        results = run_with_inputs(one_hub(devices, 10, supplies=gas(1)), out, send)
    series = results.series
    assert_balanced(results)
    assert_obeys(series["home.unit.heat_kw"], keys, up_steps, down_steps, 1.0)
    np.testing.assert_allclose(series["home.spare.heat_kw"][series["home.unserved.heat_kw"] > 1e-6], 10)


def test_a_demand_below_the_least_load_is_served_and_the_rest_stored_or_spilled(tmp_path):
    tank = {"type": "storage", "carrier": "heat", "capacity_kwh": 2, "initial_kwh": 0}
    devices = {"boiler": BOILER, "tank": tank, "heating": demand([1, 2, 0], "heat")}
    results = run_with_inputs(one_hub(devices, 3, supplies=gas(1)), tmp_path, {})
    assert [4, 0, 0] == column(results, "home.boiler.heat_kw")
    assert [-1, 0, 0] == column(results, "home.spilled.heat_kw")
    assert results.summary["unserved_kwh"] == 0


def test_a_hub_does_not_start_a_converter_for_what_another_makes_for_less(tmp_path):
    devices = {"boiler": BOILER, "rod": {"type": "electric_heater"}, "heating": demand([1, 3], "heat")}
    results = run_with_inputs(one_hub(devices, 2, price=2, supplies=gas(1)), tmp_path, {})
    assert [0, 4] == column(results, "home.boiler.heat_kw")
    assert [1, 0] == column(results, "home.rod.heat_kw")


def test_scarce_gas_goes_to_the_boiler_that_can_use_it(tmp_path):
    small = {"type": "boiler", "efficiency": 0.8, "max_heat_kw": 10}
    devices = {"large": BOILER, "small": small, "heating": demand(5, "heat")}
    scenario = one_hub(devices, 1, supplies=gas(1), hub={"max_import_kw": {"gas": 3}})
    assert [2.4] == column(run_with_inputs(scenario, tmp_path, {}), "home.small.heat_kw")


@pytest.mark.parametrize("curve", [None, "huo", {"load": [0.4, 0.7, 1], "relative_efficiency": [0.8, 1, 1]}])
def test_a_converter_without_fuel_trips_and_the_summary_says_so(curve):
    devices = {"boiler": BOILER | {"min_up_time": "3h", "part_load": curve}, "heating": demand(5, "heat")}
    limit = {"max_import_kw": {"gas": [9, 0.1, 9]}}
    results = hub_mosaik.run(one_hub(devices, 3, supplies=gas(1), hub=limit, dispatch={"horizon": "1h"}))
    assert [5, 0, 5] == column(results, "home.boiler.heat_kw")
    assert [warning["place"] for warning in warnings_of(results, "trip")] == ["home.boiler"]
    assert_balanced(results)


def test_an_outage_that_was_not_forecast_is_covered(tmp_path):
    devices = {"boiler": BOILER, "rod": {"type": "electric_heater"}, "heating": demand(5, "heat")}
    scenario = one_hub(devices, 2, price=2, supplies=gas(1))
    results = run_with_inputs(scenario, tmp_path, {"home/boiler.availability": [1, 0]}, dispatch=True)
    assert [0, 5] == column(results, "home.rod.heat_kw")


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ({"type": "generator", "start_cost": 1}, "start_cost: needs a min_load above 0"),
        ({"type": "boiler", "efficiency": 1, "min_load": 0.3}, "min_load: counts in shares"),
        (DIESEL | {"min_kw": 1}, "min_kw: keeps the generator always on"),
        (DIESEL | {"max_kw": {"series": "open"}}, "inf is not a finite number"),
        (DIESEL | {"availability": 90}, "availability: 90 must be at most 1"),
    ],
)
def test_contradictions_are_refused(unit, message):
    assert message in problems(one_hub({"unit": unit}, 1, series={"open": float("inf")}))[0]
