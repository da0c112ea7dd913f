"""A store behind a line or pipe that is too weak to fill it within a horizon."""

import numpy as np
import pandapower.control
import pytest

import hub_mosaik

from support import battery, demand, feeder, one_hub, total

SHORT = {"horizon": "3h"}
FALLING = np.linspace(0.3, 0.1, 20)
"""So that the cheapest plan fills a store as late as it can."""


def test_a_tank_is_filled_in_time_through_a_weak_pipe():
    gas = {
        "nodes": {"source": {"pressure_bar": 2}, "end": {}},
        "pipes": {"weak": {"from": "source", "to": "end", "k_kw_per_bar": 50, "max_kw": 10}},
    }
    devices = {
        "load": demand([0] * 18 + [60] * 2, "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        "tank": battery(200, carrier="heat", initial_kwh=0),
    }
    supplies = {"gas": {"carrier": "gas", "buy_price": FALLING}}
    scenario = one_hub(devices, 20, hub={"gas_node": "end"}, gas=gas, supplies=supplies, dispatch=SHORT)
    results = hub_mosaik.run(scenario)
    assert not results.summary["warnings"]
    assert total(results) == pytest.approx(10 * FALLING[-12:].sum())


@pytest.mark.parametrize(("network", "hours"), [("respect", 10), ("ignore", 1)])
def test_two_stores_share_a_weak_line_to_reach_their_final_energy(network, hours):
    line = {"from": "slack", "to": "end", "r_ohm": 1e-4, "x_ohm": 1e-4, "max_ka": 0.02 / 0.4 / 3**0.5}
    grid = {"buses": {"slack": {"vn_kv": 0.4, "vm_pu": 1}, "end": {"vn_kv": 0.4}}, "lines": {"weak": line}}
    devices = {"store": battery(200, initial_kwh=0, final_kwh=100)}
    scenario = one_hub(devices, 20, price=FALLING, hub={"bus": "end"}, grid=grid)
    scenario["hubs"]["next_door"] = scenario["hubs"]["home"]
    results = hub_mosaik.run(scenario | {"dispatch": SHORT | {"network": network}})
    assert total(results) == pytest.approx(200 * FALLING[-hours:].mean(), rel=1e-3)


def test_it_holds_for_a_grid_whose_taps_move():
    net = feeder()
    pandapower.control.DiscreteTapControl(net, 0, 0.99, 1.02)
    devices = {"store": battery(400, initial_kwh=0, final_kwh=150)}
    scenario = one_hub(devices, 4, price=FALLING[:4], hub={"bus": "end"}, grid={"net": net})
    results = hub_mosaik.run(scenario | {"dispatch": {"horizon": "1h"}})
    assert results.series["home.store.energy_kwh"].iloc[-1] == pytest.approx(150, rel=2e-3)
    assert not any(results.summary["violations"].values())
