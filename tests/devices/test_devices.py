"""Ready types, part-load curves and wear."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import hub_mosaik
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, battery, column, demand, gas, one_hub, problems, run_with_inputs, total

seeds = st.integers(0, 2**32 - 1)
TABLE = {"load": [0.2, 0.5, 1], "relative_efficiency": [0.5, 1.25, 1]}
WEAR = {"price_per_kwh": 390, "segments": 4}


def planned(results):
    return results.summary["dispatch"]["planned_cost"]


@pytest.mark.parametrize(
    ("device", "source", "product", "taken_kw"),
    [
        ({"type": "transformer", "efficiency": 0.96}, "grid_electricity", "electricity", 12.5),
        ({"type": "electric_heater", "efficiency": 0.8}, "electricity", "heat", 15),
        ({"type": "electric_chiller", "cop": 4}, "electricity", "cooling", 3),
        ({"type": "absorption_chiller", "cop": 0.75}, "heat", "cooling", 16),
        ({"type": "air_heat_pump", "outdoor_c": [5]}, "electricity", "heat", 12 / 2.978),
        ({"type": "air_heat_pump", "outdoor_c": 30, "supply_c": 35}, "electricity", "heat", 12 / 5.13675),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the COP is fitted for")
def test_ready_converters_by_hand(device, source, product, taken_kw):
    supplies = {"in": {"carrier": source, "buy_price": 1}}
    results = hub_mosaik.plan(one_hub({"unit": device, "load": demand(12, product)}, 1, supplies=supplies))
    assert [-taken_kw] == column(results, f"home.unit.{source}_kw")
    assert planned(results) == pytest.approx(taken_kw)


SUN = {"irradiance_w_per_m2": [0, 200, 800]}
COLLECTOR = {"type": "solar_heat", "area_m2": 10, "efficiency": 0.75, **SUN}


@pytest.mark.parametrize(
    ("device", "carrier", "power_kw"),
    [
        ({"type": "pv", "peak_kw": 10, **SUN}, "electricity", [0, 1.7, 6.8]),
        ({"type": "pv", "peak_kw": 10, "outdoor_c": 20, **SUN}, "electricity", [0, 1.7 * 0.995, 6.8 * 0.92]),
        (COLLECTOR, "heat", [0, 1.5, 6]),
        (COLLECTOR | {"loss_w_per_m2_k": 4, "outdoor_c": 10}, "heat", [0, 0, 4.4]),
        (
            {"type": "wind_turbine", "rated_kw": 12, "wind_m_per_s": [3, 4, 7, 16, 25, 25.1]},
            "electricity",
            [0, 0, 3, 12, 12, 0],
        ),
    ],
)
def test_weather_becomes_power_by_hand(device, carrier, power_kw):
    supplies = {"in": {"carrier": carrier, "buy_price": 1}}
    scenario = one_hub({"unit": device, "load": demand(20, carrier)}, len(power_kw), supplies=supplies)
    results = hub_mosaik.plan(scenario)
    assert power_kw == column(results, f"home.unit.{carrier}_kw")
    assert planned(results) == pytest.approx(total(results))


def test_an_ice_store_moves_cooling_to_the_cheap_hour():
    devices = {
        "chiller": {"type": "electric_chiller", "cop": 3},
        "ice": {"type": "ice_store", "capacity_kwh": 6, "initial_kwh": 0},
        "rooms": demand([0, 9], "cooling"),
    }
    assert total(hub_mosaik.plan(one_hub(devices, 2, price=[1, 5]))) == pytest.approx(2 + 5)


def heated_by(boiler, heat_kw, gas_price=1, **devices):
    devices |= {"boiler": {"type": "boiler", **boiler}, "heating": demand(heat_kw, "heat")}
    return one_hub(devices, len(heat_kw), supplies=gas(gas_price))


def test_huos_boiler_follows_his_equation_2():
    results = hub_mosaik.run(heated_by({"part_load": "huo", "max_heat_kw": 8.050046}, [0, 0.1, 3, 8.050046]))
    gas_kw, heat_kw = (results.series[f"home.boiler.{key}_kw"].abs().to_numpy() for key in ("gas", "heat"))
    assert gas_kw[[0, -1]] == pytest.approx([0, 10])
    assert heat_kw[1:] / gas_kw[1:] == pytest.approx(0.8218646 - 0.01686 / (gas_kw[1:] / 10))
    assert planned(results) == pytest.approx(total(results))


def test_with_a_tank_huos_boiler_fires_once_rather_than_thrice():
    tank = {"type": "storage", "carrier": "heat", "capacity_kwh": 9, "initial_kwh": 0}
    results = hub_mosaik.plan(heated_by({"part_load": "huo", "max_heat_kw": 10}, [1, 1, 1], tank=tank))
    assert [3, 0, 0] == column(results, "home.boiler.heat_kw")


def test_lis_chp_follows_his_equation_1_and_its_plan_is_close():
    load = np.linspace(0.02, 1, 15)
    chp = {"type": "chp", "part_load": "li", "max_electric_kw": 100, "heat_efficiency": 0.9 * 0.56}
    devices = {"chp": chp, "load": demand((100 * load).tolist()), "fan": {"type": "dump", "carrier": "heat"}}
    series = hub_mosaik.plan(one_hub(devices, 15, supplies=gas(1))).series
    efficiency = 0.0753 * load**3 - 0.3095 * load**2 + 0.4174 * load + 0.1068
    gas_kw = 100 * load / efficiency
    np.testing.assert_allclose(-series["home.chp.gas_kw"], gas_kw)
    np.testing.assert_allclose(series["home.chp.heat_kw"], 0.9 * (1 - efficiency - 0.15) * gas_kw)
    np.testing.assert_allclose(series["dispatch.planned_cost"], gas_kw, atol=0.0031 * gas_kw[-1])


@pytest.mark.parametrize("gas_price", [1, -1])
def test_a_table_is_exact_in_plant_and_plan_whichever_piece_the_price_favours(gas_price):
    boiler = {
        "efficiency": 0.8,
        "max_heat_kw": 10,
        "part_load": TABLE | {"relative_efficiency": [0.625, 1.25, 1]},
    }
    scenario = to_data(load_case(heated_by(boiler, [0, 2, 3.5, 5, 7.5, 10], gas_price)))
    results = hub_mosaik.plan(scenario)
    assert [0, 4, 4.5, 5, 8.75, 12.5] == column(results, "home.exchange.gas_kw")
    assert planned(results) == pytest.approx(total(results))


def test_a_converters_table_counts_its_input_and_may_differ_by_output():
    table = {"load": [0, 0.5, 1], "relative_efficiency": {"hydrogen": [1, 1.2, 1]}}
    stack = {"type": "converter", "input": "electricity", "outputs": {"hydrogen": 0.6, "heat": 0.2}}
    devices = {
        "stack": stack | {"max_input_kw": 10, "part_load": table},
        "buses": demand([1.8, 4.8], "hydrogen"),
        "fan": {"type": "dump", "carrier": "heat"},
    }
    results = hub_mosaik.plan(one_hub(devices, 2, price=1))
    assert [2.5, 7.5] == column(results, "home.exchange.electricity_kw")
    assert [0.5, 1.5] == column(results, "home.stack.heat_kw")


@given(seeds)
def test_any_table_is_dispatched_as_well_as_a_fine_search(seed):
    rng = np.random.default_rng(seed)
    heat_kw = np.array([*np.sort(rng.choice(9, 3, replace=False)), 10.0])
    gas_kw = np.cumsum(np.diff(heat_kw, prepend=0) * rng.uniform(0.8, 2.5, 4))
    relative = np.divide(heat_kw, gas_kw, out=np.ones(4), where=gas_kw > 0)
    table = {"load": (heat_kw / 10).tolist(), "relative_efficiency": relative.tolist()}
    need_kw, price = rng.integers(0, 13, 3), rng.uniform(1, 2.5)
    scenario = heated_by({"efficiency": 1, "max_heat_kw": 10, "part_load": table}, need_kw.tolist())
    scenario["supplies"]["main"] = {"carrier": "heat", "buy_price": price}
    least = 0.0
    for need in need_kw:
        tried = np.arange(heat_kw[0], min(need, 10) + 1)
        least += min([need * price, *(np.interp(tried, heat_kw, gas_kw) + (need - tried) * price)])
    results = hub_mosaik.plan(scenario)
    assert total(results) == pytest.approx(least, rel=2e-4)
    assert_balanced(results)


def weighted_depth(high, low):
    """Huo's (A3), integrated numerically."""
    return quad(lambda soc: 2.05 - 1.5 * soc if soc >= 0.5 else 1.3, low, high, points=[0.5])[0]


def discharged(out, step_min, wear):
    """From 90 % to 30 % in two hours, and back."""
    count = 120 // step_min
    scenario = one_hub(
        {"store": battery(10, initial_kwh=9, wear=wear), "load": demand(5)},
        2 * count,
        price=1,
        step_min=step_min,
    )
    send = {"home/store.setpoint_kw": [3] * count + [-3] * count}
    return run_with_inputs(scenario, out / str(step_min), send).summary["cost"]["wear"]


def test_default_wear_is_the_same_at_any_step(tmp_path):
    expected = 0.534 * 10_000 / 12 * weighted_depth(0.9, 0.3) / 390
    for step_min in (15, 60):
        assert discharged(tmp_path, step_min, {"price_per_ah": 0.534, "voltage_v": 12}) == pytest.approx(
            expected
        )


def test_the_printed_wear_shrinks_with_the_step(tmp_path):
    for step_min, depth in ((15, 0.075), (60, 0.3)):
        wear = discharged(tmp_path, step_min, WEAR | {"form": "printed"})
        assert wear == pytest.approx(10 * weighted_depth(0.9, 0.3) * depth)


@pytest.mark.parametrize(("price", "left_kwh"), [(0.5, 8), (0.95, 7.5), (1.15, 6.25), (1.35, 0)])
def test_a_battery_discharges_as_deep_as_the_price_pays_for(price, left_kwh):
    store = battery(10, initial_kwh=8, final_kwh=0, wear=WEAR)
    results = hub_mosaik.plan(one_hub({"store": store, "load": demand(10)}, 1, price=price))
    assert [left_kwh] == column(results, "home.store.energy_kwh")


def test_the_printed_form_steers_the_dispatcher_too():
    store = battery(10, initial_kwh=5, final_kwh=0, wear=WEAR | {"form": "printed"})
    results = hub_mosaik.plan(one_hub({"store": store, "load": demand(10)}, 1, price=0.52))
    assert results.series["home.store.electricity_kw"].item() == pytest.approx(0.52 / 2 / 0.13, rel=0.01)


@given(seeds)
def test_a_plan_with_wear_is_as_good_as_dynamic_programming(seed):
    rng = np.random.default_rng(seed)
    prices, start, most_kw = rng.uniform(0, 3, 6), int(rng.integers(9)), int(rng.integers(1, 6))
    store = battery(8, initial_kwh=start, max_charge_kw=most_kw, max_discharge_kw=most_kw, wear=WEAR)
    levels = np.arange(9)
    depth = np.array([8 * weighted_depth(level / 8, 0) for level in levels])
    change, wear = levels - levels[:, None], np.maximum(depth[:, None] - depth, 0)
    to_go = np.where(levels >= start, 0, np.inf)
    for price in prices[::-1]:
        to_go = np.where(abs(change) <= most_kw, price * (6 + change) + wear + to_go, np.inf).min(axis=1)
    results = hub_mosaik.plan(one_hub({"store": store, "load": demand(6)}, 6, price=prices.tolist()))
    assert planned(results) == pytest.approx(to_go[start], rel=2e-4)
    assert total(results) == pytest.approx(to_go[start], rel=1e-3)


BOILER = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 10}


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (BOILER | {"part_load": "li"}, "part_load: this type has no curve 'li'"),
        ({"type": "boiler", "part_load": "huo"}, "part_load: counts in shares"),
        (BOILER | {"part_load": TABLE | {"load": [0.2, 0.5, 0.9]}}, "part_load.load: must be two or more"),
        (BOILER | {"part_load": TABLE | {"relative_efficiency": [1, 1]}}, "has 2 entries for 3 loads"),
        (BOILER | {"part_load": TABLE | {"relative_efficiency": [0, 1, 1]}}, "greater than 0"),
        (BOILER | {"part_load": TABLE}, "the flow of gas must rise"),
        (BOILER | {"part_load": TABLE | {"relative_efficiency": {"haet": [1, 1, 1]}}}, "is no output"),
        (battery(1, wear={"price_per_ah": 1}), "wear.voltage_v: is needed"),
        (battery(1, wear={}), "give either"),
        ({"type": "air_heat_pump", "outdoor_c": 278}, "outdoor_c: 278 must be at most 150"),
        (
            {"type": "wind_turbine", "wind_m_per_s": 1, "rated_kw": 1, "rated_m_per_s": 3},
            "must be above cut-in",
        ),
        (COLLECTOR | {"irradiance_w_per_m2": 1, "loss_w_per_m2_k": 3}, "outdoor_c: is needed"),
        ({"type": "transformer", "efficiency": 1, "input": "electricity"}, "is also the input"),
    ],
)
def test_bad_parameters_are_named(device, message):
    assert message in problems(one_hub({"unit": device}, 1))[0]
