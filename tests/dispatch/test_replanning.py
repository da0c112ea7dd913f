"""A plan serves for longer than a step only while there is no news."""

import numpy as np
import pytest
from pandapower.control import DiscreteTapControl

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher

from support import battery, demand, feeder, gas, one_hub, run_with_inputs, total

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


def test_a_small_drift_is_news_if_the_store_will_be_needed_to_the_last(tmp_path):
    store = battery(200, initial_kwh=100, final_kwh=0)
    devices = {"load": demand([0.4, 0, 0, 105] + [0] * 28), "battery": store}
    power = {"carrier": "electricity", "buy_price": [0.2, 0.3, 0.3] + [0.1] * 29, "max_buy_kw": 5}
    scenario = one_hub(devices, 32, supplies={"power": power})
    send = {"home/battery.setpoint_kw": [0.4] + [None] * 31}
    assert run_with_inputs(scenario, tmp_path, send, dispatch=True).summary["unserved_kwh"] == 0


def on_the_ground(**keys):
    devices = {
        "radiators": demand(9, "heat"),
        "pump": {"type": "heat_pump", "borehole": "garden", "supply_c": 40},
        "boiler": {"type": "boiler", "efficiency": 0.9},
    }
    field = {"model": "g_function", "count": 2, "depth_m": 80, "initial_c": 10, **keys}
    return one_hub(devices, 12, price=0.2, supplies=gas(0.12), boreholes={"garden": field})


def test_ground_that_was_drawn_on_beyond_the_plan_is_news(tmp_path):
    send = {"home/boiler.setpoint_kw": [0.0] * 6 + [None] * 6}
    results = run_with_inputs(on_the_ground(min_fluid_c=3), tmp_path, send, dispatch=True)
    fluid_c = results.series["borehole.garden.fluid_c"].to_numpy()
    assert fluid_c[5] < 2
    assert fluid_c[6:] == pytest.approx(3, abs=0.01)


def test_with_no_foresight_each_step_has_the_cop_that_is_measured():
    results = hub_mosaik.run(on_the_ground(foresight="none"))
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results))
