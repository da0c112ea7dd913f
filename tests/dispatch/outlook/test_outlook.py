"""Each kind of slow state, by hand; and what the outlook may know."""

import numpy as np
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.devices import Device, Limits, Outcome, Role
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.outlook import resolution
from hub_mosaik.dispatch.outlook.planner import Planner
from hub_mosaik.results.recorder import Recorder
from hub_mosaik.scenario.loading import load_case

from support import battery, demand, gas, one_hub, total, warnings_of

SHORT = {"horizon": "4h"}


def run(devices, steps, dispatch=SHORT, **keys):
    return hub_mosaik.run(one_hub(devices, steps, dispatch=dispatch, **keys))


def supply(**keys):
    return {"power": {"carrier": "electricity", **keys}}


@pytest.fixture
def plans(monkeypatch):
    """Each long plan's first step, last step and block."""
    made, plan = [], Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *a, **k: made.append(a[1:4]) or plan(*a, **k))
    return made


@pytest.mark.parametrize(("outlook", "cost"), [("auto", 10 * (3 + 40 * 0.1)), ("none", 10 * 40 * 0.4)])
def test_a_peak_charge_is_weighed_against_the_whole_period(outlook, cost):
    devices = {"load": demand(10), "diesel": {"type": "generator", "cost": 0.4}}
    results = run(
        devices, 40, SHORT | {"outlook": outlook}, supplies=supply(buy_price=0.1, peak_price_per_kw=3)
    )
    assert total(results) == pytest.approx(cost)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(cost)


@pytest.mark.parametrize("interval", ["1h", "4h"])
def test_a_coming_peak_is_booked_once_and_when_it_comes(interval):
    power = supply(buy_price=0, peak_price_per_kw=2)
    series = run({"load": demand([1] * 6 + [7, 1])}, 8, SHORT | {"interval": interval}, supplies=power).series
    assert series["dispatch.planned_cost"].tolist() == pytest.approx([2, 0, 0, 0, 0, 0, 12, 0])


@pytest.mark.parametrize(("start_cost", "cost"), [(20, 20 + 30 * 10 * 0.1), (70, 30 * 10 * 0.3)])
def test_a_start_is_paid_if_the_rest_of_the_run_repays_it(start_cost, cost):
    engine = {"type": "generator", "max_kw": 10, "cost": 0.1, "min_load": 0.5, "start_cost": start_cost}
    assert total(run({"load": demand(10), "engine": engine}, 30, price=0.3)) == pytest.approx(cost)


def test_a_start_is_not_made_if_its_least_time_ends_in_a_loss():
    engine = {"type": "generator", "max_kw": 10, "cost": 0.2, "min_load": 1, "min_up_time": "12h"}
    results = run({"load": demand(10), "engine": engine}, 20, price=[0.3] * 4 + [0.1] * 16)
    assert total(results) == pytest.approx(10 * (4 * 0.3 + 16 * 0.1))


def test_a_machine_that_is_needed_a_quarter_of_the_time_runs_in_one_spell():
    stove = {"type": "generator", "carrier": "heat", "max_kw": 8, "cost": 0.1, "min_load": 1, "start_cost": 6}
    tank = battery(100, carrier="heat", initial_kwh=0)
    devices = {
        "heating": demand(2, "heat"),
        "stove": stove,
        "tank": tank,
        "boiler": {"type": "boiler", "efficiency": 1},
    }
    assert total(run(devices, 48, supplies=gas(0.3))) == pytest.approx(6 + 96 * 0.1)


def test_a_store_is_filled_for_what_is_to_come_and_for_no_more():
    devices = {"load": demand(1), "store": battery(1000, initial_kwh=0, max_charge_kw=4)}
    results = run(devices, 40, price=[0.1] * 12 + [0.5] * 28)
    assert total(results) == pytest.approx(40 * 0.1)


def test_a_store_is_not_drained_further_than_its_source_can_refill():
    devices = {"load": demand(4), "store": battery(60, initial_kwh=50)}
    results = run(devices, 30, supplies=supply(buy_price=[1] * 10 + [0.1] * 20, max_buy_kw=5))
    assert total(results) == pytest.approx((40 - 20) * 1 + 100 * 0.1)
    assert not results.summary["warnings"]


def test_a_minimum_beyond_the_horizon_is_met():
    car = battery(20, initial_kwh=0, max_charge_kw=1, min_kwh=[0] * 11 + [10, 0])
    results = run({"load": demand(1), "car": car}, 13, {"horizon": "2h"}, price=0.2)
    assert results.series["home.car.energy_kwh"].iloc[11] == pytest.approx(10)


def test_a_backlog_stays_within_what_the_supply_can_catch_up_on():
    devices = {"load": demand(2), "washer": {"type": "shiftable_demand", "power_kw": 3, "max_delay": "10h"}}
    results = run(devices, 30, supplies=supply(buy_price=np.linspace(0.5, 0.1, 30), max_buy_kw=5.5))
    assert not results.summary["warnings"]
    assert results.series["home.washer.backlog_kwh"].max() > 5


def test_a_store_that_later_demand_needs_is_kept_for_it_at_any_price(monkeypatch):
    """The long plan is told of a flat price, so it has no price to set against the windows' dear hours."""
    plan = Planner.plan

    def deceived(planner, *given, **keys):
        with monkeypatch.context() as patch:
            patch.setitem(case.inputs._arrays, id(case.scenario.supplies["power"].sell_price), np.zeros(30))
            return plan(planner, *given, **keys)

    devices = {"load": demand([0] * 26 + [8] * 4), "store": battery(40, initial_kwh=30, final_kwh=0)}
    power = supply(buy_price=0.1, sell_price=[0] * 5 + [5] * 10 + [0] * 15, max_buy_kw=1)
    case = load_case(one_hub(devices, 30, supplies=power, dispatch=SHORT))
    monkeypatch.setattr(Planner, "plan", deceived)
    results = hub_mosaik.run(case)
    assert results.summary["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    # The end takes 4 · 7 kWh from it, of which the 11 hours before can bring 11.
    assert results.series["home.store.energy_kwh"].iloc[14] == pytest.approx(28 - 11)


def test_a_shortage_that_cannot_be_helped_does_not_price_the_stores():
    devices = {"load": demand([1] * 20 + [50] + [1] * 9), "store": battery(6, initial_kwh=0)}
    scenario = one_hub(
        devices, 30, supplies=supply(buy_price={"daily": [0.1, 0.3] * 4}, max_buy_kw=4), dispatch=SHORT
    )
    ran = hub_mosaik.run(scenario)
    assert ran.summary["unserved_kwh"] == pytest.approx(50 - 4 - 6)
    assert total(ran) == pytest.approx(total(hub_mosaik.plan(scenario)))


def heated(load, tank, **devices):
    boiler, cooler = {"type": "boiler", "efficiency": 1}, {"type": "dump", "carrier": "heat"}
    devices |= {"load": demand(load, "heat"), "boiler": boiler, "cooler": cooler}
    return run(devices | {"tank": battery(200, carrier="heat", final_kwh=0, **tank)}, 30, supplies=gas(1))


@pytest.mark.parametrize("forecast", ["persistence", 9])
def test_free_energy_is_stored_although_the_forecast_promises_more(forecast):
    sun = {"type": "renewable", "carrier": "heat", "power_kw": {"values": [9] * 10 + [0] * 20}}
    sun["power_kw"]["forecast"] = forecast
    assert total(heated(3, {"initial_kwh": 0}, sun=sun)) == pytest.approx(0, abs=1e-6)


def test_what_a_forecast_has_left_over_is_not_dumped():
    results = heated({"values": [1] * 15 + [9] * 15, "forecast": 5}, {"initial_kwh": 150})
    assert total(results) == pytest.approx(0, abs=1e-6)


def test_a_store_keeps_room_for_a_negative_price_although_forecasts_err():
    sun = {"type": "renewable", "power_kw": {"values": [5] * 20 + [0] * 4, "forecast": {"error": 0.1}}}
    devices = {"load": demand(1), "sun": sun, "store": battery(40, initial_kwh=0)}
    assert total(run(devices, 24, price=[0.2] * 20 + [-1] * 4)) == pytest.approx(-(40 + 4))


class Lake(Device):
    """Gives electricity from water that is never refilled."""

    type = "lake"
    role = Role.STORE

    values_itself: bool = False

    @property
    def carriers(self):
        return ("electricity",)

    def initial_state(self):
        return {"water_kwh": 10.0}

    def limits(self, now):
        return Limits(0.0, now.state["water_kwh"] / now.step_h, 0.0)

    def step(self, now, setpoint_kw):
        return Outcome(
            {"electricity": setpoint_kw}, {"water_kwh": now.state["water_kwh"] - setpoint_kw * now.step_h}
        )

    def constrain(self, program, hub):
        power, water = program.variable(upper=9.0), program.variable(past=hub.state("water_kwh"))
        program.require(water.equals(water.earlier() - power * program.step_h))
        hub.inject("electricity", power)
        hub.control(power)
        if self.values_itself:
            program.credit_at_end(water * hub.worth("electricity"))


def test_a_custom_devices_state_is_valued_without_a_word():
    results = run({"load": demand(1), "lake": Lake()}, 30, price=[0.1] * 20 + [0.5] * 10)
    assert total(results) == pytest.approx(20 * 0.1)


def test_a_custom_device_may_value_its_state_itself():
    results = run({"load": demand(1), "lake": Lake(values_itself=True)}, 16, price=[0.1] * 4 + [0.5] * 12)
    assert total(results) == pytest.approx(4 * 0.1 + 2 * 0.5)


class HourlyLake(Lake):
    type = "hourly_lake"

    def constrain(self, program, hub):
        if program.step_h != 1:
            raise ValueError("hours only")
        super().constrain(program, hub)


def test_a_custom_device_that_refuses_blocks_is_named_and_the_run_goes_on(monkeypatch):
    monkeypatch.setattr(resolution, "_FREE_COLUMNS", 1)
    results = run({"load": demand(1), "lake": HourlyLake()}, 30, {"horizon": "8h"}, price=0.1)
    assert total(results) == pytest.approx(20 * 0.1)
    (warning,) = warnings_of(results, "outlook")
    assert "hubs.home.devices.lake cannot be planned in steps of 2 h" in warning["detail"]


def site(load, price, steps=60):
    engine = {"type": "generator", "max_kw": 3, "cost": 0.25, "min_load": 0.5, "start_cost": 2}
    air = {"type": "caes", "capacity_kwh": 9, "max_charge_kw": 1, "max_discharge_kw": 1, "sliding_window": {}}
    dumps = {carrier: {"type": "dump", "carrier": carrier} for carrier in ("heat", "cooling")}
    devices = {
        "load": demand(load),
        "store": battery(60, max_charge_kw=2),
        "engine": engine,
        "air": air,
        **dumps,
    }
    return one_hub(devices, steps, supplies=supply(buy_price=price, peak_price_per_kw=1), dispatch=SHORT)


@pytest.mark.parametrize("forecast", [{"persistence": "24h"}, {"daily": [1, 2]}])
def test_the_outlook_never_sees_what_will_really_happen(forecast):
    rng = np.random.default_rng(0)
    past, futures = rng.uniform(1, 3, (2, 30)), rng.uniform(1, 9, (2, 2, 30))

    def series(future):
        load, price = ({"values": values, "forecast": forecast} for values in np.hstack([past, future]))
        return hub_mosaik.run(site(load, price)).series

    first, second = map(series, futures)
    pd.testing.assert_frame_equal(first.iloc[:30], second.iloc[:30], check_exact=True)
    assert not first.iloc[30:].equals(second.iloc[30:])


def test_it_is_made_again_only_when_the_plant_departs_from_it(plans):
    def made(actual_kw):
        plans.clear()
        load = demand({"values": actual_kw, "forecast": {"daily": [1]}}, "heat")
        devices = {"load": load, "rod": {"type": "electric_heater"}, "pit": battery(200, carrier="heat")}
        results = run(devices, 80, price=[0.5] * 60 + [0.1] * 20)
        assert not warnings_of(results, "store_target")
        return [start for start, *_ in plans]

    assert made([1] * 80) == [0]
    assert made([1] * 20 + [30] + [1] * 59) == [0, 21]


def test_a_scenario_with_no_state_has_no_outlook(plans):
    assert total(run({"load": demand(1)}, 30, price=1)) == pytest.approx(30)
    assert not plans


def test_levels_in_blocks_carry_a_cheap_month_to_a_dear_one(monkeypatch, plans):
    monkeypatch.setattr(resolution, "_MOST_COLUMNS", 1)
    devices = {"load": demand(1), "store": battery(5000, initial_kwh=0, max_charge_kw=2)}
    results = run(devices, 400, {"horizon": "24h"}, price=[0.1] * 150 + [0.5] * 250, step_min=360)
    assert total(results) == pytest.approx(6 * 400 * 0.1, rel=0.01)
    assert len({block for *_, block in plans}) == 2


@pytest.mark.parametrize("steps", [25, 26, 27])
def test_blocks_that_do_not_divide_the_run_leave_time_for_the_final_energy(monkeypatch, plans, steps):
    monkeypatch.setattr(resolution, "_FREE_COLUMNS", 1)
    store = battery(100, initial_kwh=0, final_kwh=25, max_charge_kw=1)
    price = np.linspace(0.5, 0.1, steps)
    results = run(
        {"load": demand(0), "store": store}, steps, {"horizon": "16h", "interval": "1h"}, price=price
    )
    assert plans[0][2] == 4
    assert total(results) == pytest.approx(price[-25:].sum())


def test_a_resumed_run_has_the_outlook_of_the_unbroken_one(tmp_path, monkeypatch, plans):
    rng = np.random.default_rng(1)
    load, price = rng.uniform(1, 5, 40), rng.uniform(0.1, 0.4, 40)
    scenario = site({"values": load, "forecast": {"error": 0.3}}, price, 40)
    whole, add = hub_mosaik.run(scenario), Recorder.add
    stop = plans[2][0] + 1

    def interrupted(recorder, *given):
        add(recorder, *given)
        if recorder._steps == stop:
            raise hub_mosaik.RunError("cut off")

    with monkeypatch.context() as patch, pytest.raises(hub_mosaik.RunError):  # noqa: PT012
        patch.setattr(Recorder, "add", interrupted)
        hub_mosaik.run(scenario, tmp_path)
    unbroken = plans[2:-3]
    plans.clear()
    resumed = hub_mosaik.run(scenario, tmp_path, resume=True)
    assert plans == unbroken
    assert total(resumed) == pytest.approx(total(whole), rel=1e-4)


def test_a_long_plan_that_fails_is_a_warning_and_the_run_goes_on(monkeypatch):
    def fail(*_, **__):
        raise hub_mosaik.RunError("the numbers are beyond the solver")

    monkeypatch.setattr(Planner, "plan", fail)
    case = load_case(one_hub({"load": demand(1), "store": battery(4)}, 9, price=1, dispatch=SHORT))
    (event,) = Dispatcher(case).step(0, case.initial_state())[1].events
    assert (event.kind, "beyond the solver" in event.detail) == ("outlook", True)
