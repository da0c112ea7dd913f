"""Electric cars: hand calculations, a greedy schedule, and the Trondheim sessions."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.results.checkpoint import Checkpoint
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, battery, column, demand, one_hub, problems, total, warnings_of, world

FLOW = "home.car.electricity_kw"


def at(hours):
    return str(datetime(2024, 1, 1) + timedelta(minutes=round(60 * hours)))


def car(*sessions, **keys):
    listed = [{"arrive": at(start), "leave": at(end), "energy_kwh": kwh} for start, end, kwh in sessions]
    return {"type": "ev", "capacity_kwh": 60, "max_charge_kw": 10, "sessions": listed, **keys}


def garage(device, prices, step_min=60, others=None, **sections):
    """`prices` are by the hour."""
    by_step = np.repeat(prices, 60 // step_min).tolist()
    devices = {"car": device, **(others or {})}
    return one_hub(devices, len(by_step), price=by_step, step_min=step_min, **sections)


def baseline(scenario):
    return hub_mosaik.run(scenario, dispatch=False)


@pytest.mark.parametrize("step_min", [60, 15])
def test_it_charges_in_the_cheapest_hours_or_else_on_arrival(step_min):
    # 20 kWh from the grid: 5 in the half hour at 1, 10 at 2 and 5 at 3; on arrival 5 at 1, 10 at 5, 5 at 2.
    scenario = garage(car((0.5, 4, 18), charge_efficiency=0.9), [1, 5, 2, 3, 0], step_min)
    for solve, cost in ((hub_mosaik.plan, 40), (hub_mosaik.run, 40), (baseline, 65)):
        results = solve(scenario)
        assert total(results) == pytest.approx(cost)
        assert not results.summary["warnings"]


@pytest.mark.parametrize("solve", [hub_mosaik.run, baseline])
def test_what_is_missing_on_leaving_is_unserved(solve):
    results = solve(garage(car((0.25, 1.75, 20)), [1, 1, 1]))
    assert column(results, FLOW) == [-7.5, -7.5, 0]
    assert column(results, "home.car.unserved_kwh") == [0, 5, 0]
    (warning,) = warnings_of(results, "unserved")
    assert (warning["place"], warning["energy_kwh"]) == ("home.car", pytest.approx(5))
    assert "too short" in warning["detail"]
    assert results.summary["unserved_kwh"] == pytest.approx(5)
    assert_balanced(results)


@pytest.mark.parametrize("solve", [hub_mosaik.run, baseline])
def test_the_house_comes_before_the_car(solve):
    hub = {"max_import_kw": {"electricity": 6}}
    results = solve(garage(car((0, 2, 15)), [1, 1], others={"load": demand([2, 5])}, hub=hub))
    assert column(results, FLOW) == [-4, -1]
    assert column(results, "home.unserved.electricity_kw") == [0, 0]
    assert results.summary["unserved_kwh"] == pytest.approx(10)
    assert "less than its charger could give" in warnings_of(results, "unserved")[0]["detail"]


def test_a_battery_helps_a_car_that_cannot_wait():
    others = {"battery": battery(10, initial_kwh=10, final_kwh=0)}
    scenario = garage(car((0, 1, 10)), [1], others=others, hub={"max_import_kw": {"electricity": 6}})
    step = hub_mosaik.Simulation(scenario, dispatch=False).step({"home.car": 0, "home.battery": 0})
    assert (step.values[FLOW], step.values["home.battery.electricity_kw"]) == pytest.approx((-10, 4))


def test_it_discharges_down_to_its_minimum_and_is_full_in_time():
    # It comes with 50 kWh and may give 6, which are 3 at the hub. Then it takes 16.
    device = car((0, 3, 10), max_discharge_kw=10, min_kwh=44, discharge_efficiency=0.5)
    results = hub_mosaik.run(garage(device, [9, 1, 2], others={"load": demand(5)}))
    assert column(results, FLOW) == [3, -10, -6]
    assert column(results, "home.car.lack_kwh") == [16, 6, 0]


def test_it_does_not_discharge_below_a_minimum_that_it_came_under():
    device = car((0, 4, 20), max_discharge_kw=10, min_kwh=48)
    results = hub_mosaik.plan(garage(device, [1, 9, 2, 2.5], others={"load": demand(10)}))
    assert column(results, FLOW) == [-10, 2, -10, -2]
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results))


def test_the_least_power_holds_but_for_the_rest_that_fills_it():
    # Free power of 3 kW is too little. So it takes 6 kW at 1, of which 3 are bought, and the last 2 free.
    sun = {"sun": {"type": "renewable", "power_kw": 3}}
    results = hub_mosaik.run(garage(car((0, 4, 8), min_charge_kw=6), [2, 1, 3, 4], others=sun))
    assert total(results) == pytest.approx(3)
    assert results.series[FLOW].tolist()[:2] == pytest.approx([0, -6])
    limited = garage(
        car((0, 3, 8), min_charge_kw=6), [1] * 3, hub={"max_import_kw": {"electricity": [5, 7, 5]}}
    )
    assert column(baseline(limited), FLOW) == [0, -7, -1]


def test_a_session_that_is_known_on_arrival_changes_nothing_before():
    others = {"battery": battery(10, initial_kwh=0)}
    found = {
        known: hub_mosaik.run(garage(car((2, 4, 10), known=known), [1, 2, 4, 5] + [9] * 26, others=others))
        for known in ("beforehand", "on_arrival")
    }
    assert total(found["beforehand"]) == pytest.approx(10)
    assert total(found["on_arrival"]) == pytest.approx(40)
    assert (
        "known: one plan hears of no arrival"
        in problems(garage(car((1, 2, 1), known="on_arrival"), [1, 1]))[0]
    )


SURE_LOAD = {"load": demand({"distribution": "empirical", "history": [1] * 5})}


def test_no_study_takes_one_plan_for_a_car_that_it_does_not_hear_of(tmp_path):
    scenario = garage(car((1, 3, 10), known="on_arrival"), [1, 2, 5], others=SURE_LOAD)
    for study in (
        hub_mosaik.monte_carlo,
        hub_mosaik.two_point_estimate,
        hub_mosaik.value_of_information,
        lambda scenario: hub_mosaik.write_program(scenario, tmp_path / "plan.lp"),
    ):
        with pytest.raises(hub_mosaik.ScenarioError, match="one plan hears of no arrival"):
            study(scenario)
    for policy in ("run", "foresight"):
        costs = hub_mosaik.monte_carlo(scenario, 2, policy=policy).draws["cost"]
        assert costs.tolist() == pytest.approx([8 + 10 * 2] * 2)


@pytest.mark.parametrize("policy", ["plan", "run"])
def test_the_draws_of_monte_carlo_count_what_a_car_lacks_on_leaving(policy):
    scenario = garage(car((0, 1, 8)), [1], others=SURE_LOAD, hub={"max_import_kw": {"electricity": 6}})
    unserved_kwh = hub_mosaik.monte_carlo(scenario, 2, policy=policy).draws["unserved_kwh"]
    assert unserved_kwh.tolist() == pytest.approx([8 - (6 - 1)] * 2)


@pytest.mark.parametrize(("known", "starts"), [("beforehand", [0, 4, 8]), ("on_arrival", [0, 2, 4, 8])])
def test_a_plan_is_kept_unless_an_arrival_is_news(monkeypatch, known, starts):
    made, plan = [], Dispatcher._plan
    monkeypatch.setattr(Dispatcher, "_plan", lambda self, at, state: made.append(at) or plan(self, at, state))
    simulation = hub_mosaik.Simulation(garage(car((1.5, 9, 25), known=known), [3, 2, 1, 4] * 12))
    for _ in range(12):
        simulation.step()
    assert made == starts


@pytest.mark.parametrize("known", ["beforehand", "on_arrival"])
def test_a_short_horizon_still_finds_the_cheap_hours(known):
    prices, others = [5] * 14 + [1] * 2 + [5] * 8, {"load": demand(1)}
    scenario = garage(car((1, 20, 20), known=known), prices, others=others, dispatch={"horizon": "4h"})
    assert total(hub_mosaik.run(scenario)) == pytest.approx(20 + sum(prices))


def test_the_outlook_starts_it_in_time_behind_a_weak_connection():
    hub, dispatch = {"max_import_kw": {"electricity": 2}}, {"horizon": "3h"}
    results = hub_mosaik.run(garage(car((0, 12, 20)), [5] * 6 + [1] * 6, hub=hub, dispatch=dispatch))
    assert (total(results), results.summary["unserved_kwh"]) == pytest.approx((8 * 5 + 12, 0))


def test_a_session_that_the_run_cuts_counts_by_its_share():
    results = baseline(garage(car((-3, 1, 8), (2, 6, 12)), [1, 1, 1]))
    assert column(results, FLOW) == [-2, 0, -3]


def test_the_plant_may_have_another_charger_or_other_sessions():
    weak = hub_mosaik.run(garage(car((0, 3, 10), actual={"max_charge_kw": 4}), [3, 2, 1]))
    assert column(weak, FLOW) == [-2, -4, -4]
    other = hub_mosaik.run(
        garage(car((0, 3, 10), actual={"sessions": car((0, 2, 5))["sessions"]}), [3, 2, 1])
    )
    assert column(other, FLOW) == [0, -5, 0]


@st.composite
def days(draw):
    minutes = sorted(draw(st.lists(st.integers(0, 480), min_size=2, max_size=8, unique=True)))
    pairs = [pair for pair in zip(minutes, minutes[1:]) if draw(st.integers(0, 3))]  # noqa: B905, RUF007
    sessions = [(start / 60, end / 60, draw(st.integers(0, 30))) for start, end in pairs]
    return sessions, draw(st.lists(st.integers(-2, 9), min_size=8, max_size=8))


def greedy(sessions, prices):
    """The least cost and the unserved energy, at 10 kW and an efficiency of 0.8."""
    cost = unserved_kwh = 0.0
    for start, end, lack_kwh in sessions:
        for hour in np.argsort(prices):
            taken_kwh = min(10 * max(min(end, hour + 1) - max(start, hour), 0), lack_kwh / 0.8)
            cost, lack_kwh = cost + taken_kwh * prices[hour], lack_kwh - 0.8 * taken_kwh
        unserved_kwh += lack_kwh
    return cost, unserved_kwh


def stepped(scenario):
    simulation, steps = hub_mosaik.Simulation(scenario), []
    while not simulation.done:
        steps.append(simulation.step())
    return steps


@settings(max_examples=30)
@given(days(), st.sampled_from([60, 20]))
def test_any_sessions_cost_what_a_greedy_schedule_does(day, step_min):
    steps = stepped(garage(car(*day[0], charge_efficiency=0.8), day[1], step_min))
    found = sum(step.cost for step in steps), sum(step.unserved_kwh for step in steps)
    assert found == pytest.approx(greedy(*day), abs=1e-4)


@settings(max_examples=40)
@given(
    days(),
    st.sampled_from([{}, {"max_discharge_kw": 7, "min_kwh": 40}, {"min_charge_kw": 6}]),
    st.sampled_from(["beforehand", "on_arrival"]),
    st.sampled_from([{}, {"step": "2h"}, {"horizon": "2h"}, {"horizon": "4h", "interval": "4h"}]),
)
def test_all_that_the_charger_can_give_is_given(day, keys, known, dispatch):
    device = car(*day[0], charge_efficiency=0.8, known=known, **keys)
    steps = stepped(garage(device, day[1], 30, others={"load": demand(4)}, dispatch=dispatch))
    unserved_kwh = sum(step.unserved_kwh for step in steps)
    assert unserved_kwh == pytest.approx(greedy(*day)[1], abs=1e-4)
    gained_kwh = sum(-kw * (0.8 if kw < 0 else 1) / 2 for kw in (step.values[FLOW] for step in steps))
    assert gained_kwh + unserved_kwh == pytest.approx(sum(kwh for *_, kwh in day[0]), abs=1e-4)
    assert all(-step.values[FLOW] <= 10 * step.values["home.car.plugged_share"] + 1e-6 for step in steps)
    assert {event.kind for step in steps for event in step.warnings} <= {"unserved"}
    if known == "beforehand" and not dispatch:
        planned = sum(step.values["dispatch.planned_cost"] for step in steps)
        assert planned == pytest.approx(sum(step.cost for step in steps), abs=1e-4)


@pytest.mark.parametrize("dispatch", [{"two_stage": {"scenarios": 3}}, {"confidence": 0.9}])
def test_it_goes_with_uncertain_forecasts(dispatch):
    others = {"load": demand({"values": [2] * 4, "forecast": {"error": 0.2}})}
    hub = {"max_import_kw": {"electricity": 30}}
    results = hub_mosaik.run(garage(car((0, 4, 15)), [4, 1, 2, 3], others=others, hub=hub, dispatch=dispatch))
    assert column(results, FLOW) == [0, -10, -5, 0]


def test_a_design_sees_the_car_on_typical_days():
    habit = {"weekly": [{"arrive": "18:00", "leave": "06:00", "energy_kwh": 12}]}
    devices = {
        "car": car(known="on_arrival") | {"sessions": habit},
        "sun": {"type": "renewable", "power_kw": 1},
    }
    options = {"sun": {"parts": ["home.sun"], "investment": 365, "lifetime_years": 1}}
    scenario = one_hub(devices, 96, price=1, design={"options": options, "typical_days": 2})
    chosen = hub_mosaik.design(scenario)
    assert chosen.built == {"sun": 1}
    assert chosen.cost["total"] == pytest.approx(4)
    options["car"] = {"parts": ["home.car"], "required": True, "size": {"max": 2}}
    with pytest.raises(hub_mosaik.ScenarioError, match="timetable, which has no size"):
        hub_mosaik.design(scenario)


def test_another_simulator_may_be_the_car(tmp_path):
    scenario = garage(car((0, 4, 15)), [4, 1, 2, 3])
    with world({"Battery": {"python": "other_simulators:Battery"}}) as stage:
        system = hub_mosaik.add_system(stage, scenario, tmp_path, external=["home.car"])
        entity = stage.start("Battery", kwh=(45, 60), efficiencies=(0.8, 1)).Battery()
        receive = {"electricity_kw": ("p_w", lambda w: w / 1000), "lack_kwh": ("e", lambda kwh: 60 - kwh)}
        system.attach(
            "home.car", entity, send={"setpoint_kw": ("set_w", lambda kw: 1000 * kw)}, receive=receive
        )
        stage.run(system.until, print_progress=False)
    results = hub_mosaik.load_results(tmp_path)
    assert column(results, FLOW) == [0, -10, -7, -1.4]
    assert results.summary["unserved_kwh"] == pytest.approx(0.28)


def test_a_run_is_resumed_within_a_session(tmp_path):
    scenario = garage(car((0, 1, 12), (1.5, 6, 25), known="on_arrival"), [1, 4, 2, 5, 1, 3])
    unbroken, step = hub_mosaik.run(scenario), Hubs.step
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hubs, "step", lambda self, at, given: step(self, at, given) if at < 3 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            hub_mosaik.run(scenario, tmp_path)
    assert Checkpoint.read(tmp_path).state.devices["home.car"]["lack_kwh"] == pytest.approx(15)
    resumed = hub_mosaik.run(scenario, tmp_path, resume=True)
    assert column(resumed, FLOW) == unbroken.series[FLOW].tolist() == [-10, 0, -10, 0, -10, -5]
    assert resumed.summary["unserved_kwh"] == pytest.approx(2)


def test_a_month_in_trondheim(shared):
    file = shared / "data/ev/trondheim_sessions.csv"
    rows = pd.read_csv(file, parse_dates=["arrival", "departure"]).dropna()
    start, end = pd.Timestamp("2019-11-01"), pd.Timestamp("2019-12-01")
    rows = rows[(rows.departure > start) & (rows.arrival < end)]
    hours = (rows.departure - rows.arrival).dt.total_seconds() / 3600
    inside = (rows.departure.clip(upper=end) - rows.arrival.clip(lower=start)).dt.total_seconds() / 3600
    rows = rows.assign(asked=rows.energy_kwh * inside / hours, most=3.6 * inside)
    overlap = (rows.arrival < rows.groupby("user").departure.shift()).groupby(rows.user).any()
    users = overlap.index[~overlap][:8].tolist()
    rows = rows[rows.user.isin(users)]
    charger = {"type": "ev", "capacity_kwh": 100, "max_charge_kw": 3.6}
    cars = {f"car{n}": charger | {"sessions": {"file": str(file), "where": {"user": n}}} for n in users}
    scenario = one_hub(cars, 1, price={"daily": [0.1, 0.3, 0.2, 0.4]})
    scenario["time"] = {"start": start, "end": end, "step": "1h", "timezone": "Europe/Oslo"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = load_case(scenario)
    smart, plain = hub_mosaik.run(case), baseline(case)
    delivered_kwh = np.minimum(rows.asked, rows.most).sum()
    for results in (smart, plain):
        assert results.series["supply.power.bought_kw"].sum() == pytest.approx(delivered_kwh)
        assert results.summary["unserved_kwh"] == pytest.approx(rows.asked.sum() - delivered_kwh)
    assert total(smart) < 0.9 * total(plain)


def test_what_the_dispatcher_knows_cannot_differ_in_the_plant():
    (found,) = problems(garage(car((1, 3, 10), actual={"known": "on_arrival"}), [1, 2, 5]))
    assert "car.actual: `known` is about the dispatcher" in found
