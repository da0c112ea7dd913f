"""Tomorrow's values are unknown until they are published."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.loading import load_case

from support import battery, demand, one_hub, total

PUBLISHED = {"published": "13:00"}
PRICES = np.random.default_rng(0).uniform(0.1, 0.4, 72)
STORE = battery(20, max_charge_kw=2, max_discharge_kw=2, charge_efficiency=0.9)
CAES = {"type": "caes", "capacity_kwh": 8, "max_charge_kw": 2, "max_discharge_kw": 2, "sliding_window": {}}
WAYS = {
    "plain": (STORE, {}),
    "outlook": (STORE, {"horizon": "6h"}),
    "one window": (STORE, {"horizon": "72h"}),
    "long steps": (STORE, {"step": "2h"}),
    "sliding window": (CAES, {}),
}


def house(prices, store=STORE, dispatch=None):
    power = {"carrier": "electricity", "buy_price": {"sum": ["spot", 0.02]}, "sell_price": 0.05}
    return one_hub(
        {"load": demand(2), "store": store},
        len(prices),
        series={"spot": {"values": prices, "forecast": PUBLISHED}},
        supplies={"power": power},
        dispatch=dispatch or {},
    )


def powers_kw(scenario, steps):
    simulation = hub_mosaik.Simulation(scenario, dispatch=True)
    return [simulation.step().values["home.store.electricity_kw"] for _ in range(steps)]


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_changing_tomorrows_prices_changes_no_setpoint_before_they_are_published(way, seed):
    changed = np.append(PRICES[:48], np.random.default_rng(seed).uniform(-1, 3, 24))
    one, other = (powers_kw(house(prices, *WAYS[way]), 54) for prices in (PRICES, changed))
    assert one[:37] == other[:37]
    assert one != other


@pytest.mark.parametrize(("start", "day_h"), [("2024-03-30", 23), ("2024-10-26", 25), ("2024-06-01", 24)])
def test_tomorrow_is_known_from_the_hour_on_the_clock_and_then_repeats(start, day_h):
    end = str(np.datetime64(start) + 3)
    time = {"start": start, "end": end, "step": "1h", "timezone": "Europe/Berlin"}
    hours = list(range(48 + day_h))
    case = load_case({"time": time, "series": {"spot": {"values": hours, "forecast": PUBLISHED}}})

    def foreseen(step):
        return (
            Forecasts(case).made_at(step, len(hours), Measurements())(case.scenario.series["spot"]).tolist()
        )

    assert foreseen(12) == [hour % 24 for hour in hours[12:]]
    assert foreseen(13) == hours[13 : 24 + day_h] + hours[day_h : 24 + day_h]
    assert foreseen(day_h + 12) != hours[day_h + 12 :]
    assert foreseen(day_h + 13) == hours[day_h + 13 :]


@pytest.mark.parametrize(
    ("horizon", "expected"), [("24h", sorted([*range(0, 72, 4), 13, 37])), ("72h", [0, 13, 37])]
)
def test_plans_are_kept_between_publications(monkeypatch, horizon, expected):
    steps, plan = [], Dispatcher._plan
    monkeypatch.setattr(
        Dispatcher, "_plan", lambda self, at, state: steps.append(at) or plan(self, at, state)
    )
    hub_mosaik.run(house(PRICES, dispatch={"horizon": horizon}))
    assert steps == expected


def test_a_store_fills_for_a_dear_day_once_it_is_published():
    scenario = house([0.08] * 24 + [0.98] * 24, battery(48, initial_kwh=0), {"horizon": "48h"})
    assert total(hub_mosaik.run(scenario)) == pytest.approx(96 * 0.1)


def test_prices_that_move_together_need_no_hull():
    scenario = house(PRICES)
    assert load_case(scenario).sold_dearer == {"electricity"}
    scenario["supplies"]["power"]["sell_price"] = "spot"
    assert not load_case(scenario).sold_dearer


@pytest.mark.parametrize("on_the_sum", [False, True])
def test_an_agent_observes_nothing_of_tomorrow_before_it_is_published(on_the_sum):
    def observations(prices):
        scenario = house(prices)
        if on_the_sum:
            scenario["series"]["spot"] = prices
            scenario["supplies"]["power"]["buy_price"]["forecast"] = PUBLISHED
        env = hub_mosaik.make_env(scenario, control=["home.store"])
        return np.array([env.reset()[0], *(env.step([0.0])[0] for _ in range(13))])

    differ = observations(PRICES) != observations(np.append(PRICES[:24], PRICES[24:] + 1))
    assert differ.any(axis=1).tolist() == [False] * 13 + [True]
