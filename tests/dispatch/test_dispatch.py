"""The receding horizon, on cases small enough to solve by hand."""

import highspy
import pytest

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, battery, column, demand, gas, one_hub, total, warnings_of

both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])


@both
@pytest.mark.parametrize("step_min", [1, 15, 60, 120])
def test_the_same_physics_costs_the_same_at_any_step(solve, step_min):
    store = battery(20, initial_kwh=0, max_charge_kw=2, charge_efficiency=0.9, discharge_efficiency=0.8)
    half = 120 // step_min
    results = solve(
        one_hub(
            {"load": demand(3), "store": store},
            2 * half,
            price=[0.1] * half + [0.5] * half,
            step_min=step_min,
        )
    )
    assert total(results) == pytest.approx((6 + 4) * 0.1 + (6 - 4 * 0.9 * 0.8) * 0.5)


@both
def test_steps_of_a_day(solve):
    scenario = one_hub(
        {"load": demand(1), "store": battery(10, initial_kwh=0)},
        2,
        price=[0.1, 0.3],
        step_min=1440,
        dispatch={"horizon": "2d"},
    )
    assert total(solve(scenario)) == pytest.approx(34 * 0.1 + 14 * 0.3)


def test_standing_loss_applies_in_the_first_step_of_every_window():
    store = battery(10, initial_kwh=8, final_kwh=0, loss_per_h=0.1, standby_kw=0.2)
    results = hub_mosaik.run(one_hub({"store": store}, 3, step_min=30, dispatch={"horizon": "30min"}))
    expected_kwh = [8]
    for _ in range(3):
        expected_kwh.append(expected_kwh[-1] * 0.9**0.5 - 0.1)
    assert expected_kwh[1:] == column(results, "home.store.energy_kwh")


@both
def test_an_empty_store_loses_nothing_more(solve):
    results = solve(one_hub({"store": battery(10, initial_kwh=1.5, final_kwh=0, standby_kw=1)}, 3))
    assert [0.5, 0, 0] == column(results, "home.store.energy_kwh")


def test_a_ramp_is_carried_across_windows_but_free_in_the_first_step():
    slow = {"type": "generator", "cost": 1, "ramp_kw_per_h": 2}
    scenario = one_hub(
        {"load": demand([5, 10, 10, 10]), "slow": slow}, 4, price=9, dispatch={"horizon": "1h"}
    )
    assert [5, 7, 9, 10] == column(hub_mosaik.run(scenario), "home.slow.electricity_kw")


@both
def test_an_outage_wins_over_the_ramp(solve):
    slow = {"type": "generator", "cost": 1, "ramp_kw_per_h": 1, "min_kw": [8, 0, 0], "max_kw": [9, 0, 9]}
    results = solve(one_hub({"load": demand(8), "slow": slow}, 3, price=2))
    assert [8, 0, 1] == column(results, "home.slow.electricity_kw")


@both
def test_quadratic_costs_meet_at_equal_marginal_cost(solve):
    first = {"type": "generator", "cost": 2, "quadratic_cost": 0.01, "cost_per_h": 5}
    second = {"type": "generator", "quadratic_cost": 0.02}
    results = solve(one_hub({"load": demand(350), "first": first, "second": second}, 2, step_min=30))
    # 2 + 0.02 P = 0.04 (350 - P) at P = 200.
    assert total(results) == pytest.approx(5 + 400 + 400 + 450, rel=1e-6)


@both
def test_negative_prices_do_not_make_a_store_burn_energy(solve):
    store = battery(4, initial_kwh=4, max_charge_kw=5, max_discharge_kw=5, charge_efficiency=0.8)
    results = solve(one_hub({"load": demand(1), "store": store}, 2, price=-1))
    # It can only make room by serving the load, and then take 1 / 0.8 to refill.
    assert [1, -1.25] == column(results, "home.store.electricity_kw")
    assert total(results) == pytest.approx(-2.25)
    assert results.summary["dispatch"]["max_gap"] <= 1e-4


@both
def test_a_meter_never_buys_and_sells_at_once(solve):
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.2, "sell_price": 0.5}}
    pv = {"type": "renewable", "power_kw": [0, 5]}
    pump = {"type": "heat_pump", "cop": 2}  # with no maximum, which leaves the relaxation unbounded
    results = solve(
        one_hub(
            {"load": demand(1), "pv": pv, "pump": pump, "heating": demand(2, "heat")}, 2, supplies=supplies
        )
    )
    assert total(results) == pytest.approx(2 * 0.2 - 3 * 0.5)


@pytest.mark.parametrize(("meter", "expected"), [("community", 1 * 0.3), ("hub", 4 * 0.3 - 3 * 0.1)])
def test_the_meter_decides_whether_neighbours_share(meter, expected):
    scenario = one_hub({"load": demand(4)}, 1)
    scenario["supplies"] = {
        "power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1, "meter": meter}
    }
    scenario["hubs"]["roof"] = {"devices": {"pv": {"type": "renewable", "power_kw": 3}}}
    assert total(hub_mosaik.run(scenario)) == pytest.approx(expected)


def test_several_supplies_of_a_carrier_are_used_cheapest_first():
    band = {"band": {"carrier": "electricity", "buy_price": 0.1, "max_buy_kw": 3}}
    results = hub_mosaik.run(one_hub({"load": demand([2, 5])}, 2, price=0.4, supplies=band))
    assert results.summary["cost"] == pytest.approx({"total": 1.3, "buy_band": 0.5, "buy_power": 0.8})


def test_endless_profit_is_an_error_that_names_its_path():
    with pytest.raises(
        hub_mosaik.RunError, match=r"2024-01-01T00:00.*hubs.home.devices.sink.*supplies.power"
    ):
        hub_mosaik.plan(one_hub({"sink": {"type": "dump", "carrier": "electricity"}}, 2, price=[1, -1]))


@both
def test_a_store_below_its_minimum_recovers_as_fast_as_it_can(solve):
    store = battery(10, initial_kwh=0, min_kwh=5, max_charge_kw=2)
    results = solve(one_hub({"store": store}, 4, price=[9, 8, 7, 1]))
    assert [2, 4, 5, 5] == column(results, "home.store.energy_kwh")
    (warning,) = warnings_of(results, "store_minimum")
    assert (warning["place"], warning["steps"], warning["worst"]) == ("home.store", 2, pytest.approx(3))


@both
def test_a_target_out_of_reach_is_approached_and_reported(solve):
    results = solve(one_hub({"store": battery(10, initial_kwh=0, final_kwh=9, max_charge_kw=2)}, 3, price=1))
    assert [2, 4, 6] == column(results, "home.store.energy_kwh")
    assert warnings_of(results, "store_target")[0]["worst"] == pytest.approx(3)


def test_short_windows_keep_the_final_target_within_reach():
    store = battery(10, initial_kwh=0, final_kwh=6, max_charge_kw=2)
    results = hub_mosaik.run(one_hub({"store": store}, 6, price=1, dispatch={"horizon": "1h"}))
    assert [0, 0, 0, 2, 4, 6] == column(results, "home.store.energy_kwh")


def test_a_window_values_the_energy_that_it_leaves():
    devices = {"load": demand(1), "store": battery(2, initial_kwh=0)}
    scenario = one_hub(
        devices, 6, price=[0.3, 0.3, 0.1, 0.3, 0.3, 0.3], dispatch={"horizon": "3h", "interval": "3h"}
    )
    assert hub_mosaik.run(scenario).series["home.store.energy_kwh"].iloc[2] == pytest.approx(2)


@both
def test_a_shortage_is_named_by_hub_carrier_time_amount_and_limit(solve):
    boiler = {"type": "boiler", "efficiency": 0.8, "max_heat_kw": 6}
    results = solve(
        one_hub({"heating": demand([4, 10, 7], "heat"), "boiler": boiler}, 3, step_min=30, supplies=gas(0.1))
    )
    assert [0, 4, 1] == column(results, "home.unserved.heat_kw")
    assert results.summary["unserved_kwh"] == pytest.approx(2.5)
    assert total(results) == pytest.approx(16 / 0.8 * 0.5 * 0.1)  # and no penalty
    (warning,) = warnings_of(results, "unserved")
    assert (warning["place"], warning["worst_time"], warning["worst"]) == (
        "home.heat",
        "2024-01-01T00:30+00:00",
        4,
    )
    assert "boiler gives 6 kW at its limit" in warning["detail"]
    assert_balanced(results)


@both
def test_a_shortage_is_no_source_of_energy(solve):
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "max_buy_kw": 1}}
    results = solve(
        one_hub(
            {"heating": demand(10, "heat"), "pump": {"type": "heat_pump", "cop": 4}}, 1, supplies=supplies
        )
    )
    assert [6] == column(results, "home.unserved.heat_kw")
    assert [0] == column(results, "home.unserved.electricity_kw")


def test_a_surplus_with_nowhere_to_go_is_spilled():
    results = hub_mosaik.run(
        one_hub({"pv": {"type": "renewable", "power_kw": 3, "curtailable": False}}, 2, price=1)
    )
    assert results.summary["spilled_kwh"] == pytest.approx(6)
    assert "max_sell_kw of power is 0; pv must give 3 kW" in warnings_of(results, "spilled")[0]["detail"]


def test_setpoints_follow_the_measured_state_and_not_the_last_plan():
    scenario = one_hub({"load": demand(5), "store": battery(4, initial_kwh=0)}, 2, price=[0.1, 0.5])
    dispatcher = Dispatcher(load_case(scenario))
    assert dispatcher.step(0, Measurements({"home.store": {"energy_kwh": 0.0}}))[0].power_kw == pytest.approx(
        {"home.store": -4}
    )
    assert dispatcher.step(1, Measurements({"home.store": {"energy_kwh": 1.5}}))[0].power_kw == pytest.approx(
        {"home.store": 1.5}
    )


def test_a_measurement_a_hair_below_zero_is_taken():
    dispatcher = Dispatcher(load_case(one_hub({"store": battery(4, initial_kwh=0)}, 2)))
    assert dispatcher.step(0, Measurements({"home.store": {"energy_kwh": -1e-12}}))[
        0
    ].power_kw == pytest.approx({"home.store": 0})


def test_the_model_is_built_once_and_needs_no_integers_at_ordinary_prices(monkeypatch):
    built = []

    class Counted(highspy.Highs):
        def __init__(self):
            super().__init__()
            built.append(self)

    monkeypatch.setattr(highspy, "Highs", Counted)
    devices = {"load": demand(2), "store": battery(4, charge_efficiency=0.9)}
    results = hub_mosaik.run(one_hub(devices, 72, price={"daily": [0.1, 0.4, 0.2]}))
    assert len(built) == 2  # the windows' and the outlook's
    assert results.summary["dispatch"]["milp_steps"] == 0


def test_a_final_target_that_comes_into_view_late_is_met_beside_squared_costs():
    devices = {
        "plant": {"type": "generator", "quadratic_cost": 1},
        "store": battery(9, initial_kwh=0, final_kwh=6, max_charge_kw=6),
    }
    results = hub_mosaik.run(one_hub(devices, 8, dispatch={"horizon": "3h"}))
    assert results.series["home.store.energy_kwh"].iloc[-1] == pytest.approx(6)
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"])
