"""A plan serves for longer than a step only while there is no news."""

import numpy as np
import pytest
from pandapower.control import DiscreteTapControl

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher

from support import battery, demand, feeder, one_hub, run_with_inputs, total

STEPS = 48


def house(load_kw=2.0, **sections):
    prices = np.random.default_rng(0).uniform(0.1, 0.4, STEPS)
    devices = {"load": demand(load_kw), "battery": battery(8, max_charge_kw=3, charge_efficiency=0.9)}
    return one_hub(devices, STEPS, price=prices, **sections)


@pytest.fixture
def planned_at(monkeypatch):
    steps, plan = [], Dispatcher._plan
    monkeypatch.setattr(
        Dispatcher, "_plan", lambda self, step, state: steps.append(step) or plan(self, step, state)
    )
    return steps


def test_with_exact_forecasts_a_plan_serves_a_sixth_of_its_horizon_at_no_cost(planned_at):
    results = hub_mosaik.run(house())
    assert planned_at == list(range(0, STEPS, 4))
    assert total(results) == pytest.approx(total(hub_mosaik.plan(house())), rel=1e-4)


@pytest.mark.parametrize(
    "scenario",
    [house(dispatch={"interval": "1h"}), house({"values": [2.0] * STEPS, "forecast": {"error": 0.1}})],
    ids=["an interval is given", "forecasts err"],
)
def test_each_step_is_planned(planned_at, scenario):
    hub_mosaik.run(scenario)
    assert planned_at == list(range(STEPS))


def test_a_tap_changer_may_have_news_in_each_step(planned_at):
    net = feeder()
    DiscreteTapControl(net, 0, 0.99, 1.02)
    scenario = one_hub({"load": demand(2)}, 12, price=0.1, hub={"bus": 2}, grid={"net": net})
    hub_mosaik.run(scenario)
    assert planned_at == list(range(12))


def test_a_store_that_departs_from_the_plan_is_news(planned_at, tmp_path):
    forced_kw = [None, -0.123] + [None] * (STEPS - 2)
    run_with_inputs(house(), tmp_path, {"home/battery.setpoint_kw": forced_kw}, dispatch=True)
    assert planned_at[:4] == [0, 2, 4, 8]
