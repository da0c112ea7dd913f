import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import hub_mosaik

from support import battery, demand, feeder, one_hub, total

PRICES = [0.1, 0.4, 0.2, 0.5, 0.1, 0.3] * 2
DEVICES = {
    "load": demand({"values": [1, 2, 3] * 4, "forecast": 7}),
    "heat": demand(3, "heat"),
    "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 9},
    "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 6},
    "battery": battery(4, max_charge_kw=2, max_discharge_kw=3, charge_efficiency=0.9),
}
HOUSE = one_hub(DEVICES, 12, price=PRICES, dispatch={"horizon": "4h"})


@pytest.mark.filterwarnings("ignore:.*(symmetric and normalized|alternative render modes)")
@pytest.mark.parametrize("dispatch", [False, True])
def test_it_passes_gymnasiums_checks(dispatch):
    env = hub_mosaik.make_env(HOUSE, control=["home.battery", "home.pump"], dispatch=dispatch)
    check_env(env)
    assert (env.action_space.low.tolist(), env.action_space.high.tolist()) == ([-2, 0], [3, 9])


@pytest.mark.parametrize(
    ("columns", "dispatch"),
    [(["battery.electricity_kw"], True), (["battery.electricity_kw", "pump.heat_kw", "tank.heat_kw"], False)],
)
def test_the_dispatchers_set_points_give_the_cost_of_run(columns, dispatch):
    house = HOUSE | {"hubs": {"home": {"devices": DEVICES | {"load": demand([1, 2, 3] * 4)}}}}
    results = hub_mosaik.run(house)
    env = hub_mosaik.make_env(house, [f"home.{name.split('.')[0]}" for name in columns], dispatch=dispatch)
    env.reset(seed=0)
    steps = [env.step(action) for action in results.series[[f"home.{name}" for name in columns]].to_numpy()]
    assert -sum(step[1] for step in steps) == pytest.approx(total(results), abs=1e-9)
    assert [step[2] for step in steps] == [False] * 11 + [True]


def test_an_observation_holds_the_forecasts_and_not_what_will_be():
    env = hub_mosaik.make_env(HOUSE, ["home.battery"], horizon="2h")
    env.reset()
    seen = dict(zip(env.observation_names, env.step([1.0])[0], strict=True))
    assert (seen["hour"], seen["home.battery.energy_kwh"]) == (1, 1)
    assert [seen[f"supplies.power.buy_price[{step}]"] for step in (0, 1)] == [0.4, 0.2]
    assert seen["hubs.home.devices.load.power_kw[0]"] == 7


def test_unserved_energy_and_broken_limits_cost_reward():
    hub = {"bus": "end", "max_import_kw": {"electricity": 120}}
    devices = {"load": demand(130), "battery": battery(1, initial_kwh=0)}
    scenario = one_hub(devices, 1, price=0.5, hub=hub, grid={"net": feeder()})
    for penalty, expected in ((None, 50), (2, 2)):
        _, reward, _, _, info = hub_mosaik.make_env(scenario, ["home.battery"], penalty=penalty).step([0])
        assert [limit["place"] for limit in info["broken_limits"]] == ["grid.bus.2", "grid.line.0"]
        assert (info["cost"], info["unserved_kwh"], reward) == pytest.approx(
            (60, 10, -60 - expected * (10 + 2))
        )


def test_an_agent_gains_nothing_by_leaving_the_rooms_cold():
    rooms = {"type": "building", "loss_w_per_k": 200, "capacity_kwh_per_k": 10, "outdoor_c": 0}
    scenario = one_hub({"rooms": rooms, "pump": {"type": "heat_pump", "cop": 4}}, 1, price=0.5)
    rewards = [hub_mosaik.make_env(scenario, ["home.rooms"]).step([kw])[1] for kw in (4, 0)]
    assert rewards == pytest.approx([-0.5, -50])  # 4 kW hold 20 °C; with none, it falls by 0.4 K


def test_mistakes_are_named(monkeypatch):
    with pytest.raises(ValueError, match=r"no device or link 'home.load' takes a set-point"):
        hub_mosaik.make_env(HOUSE, ["home.load"])
    with pytest.raises(ValueError, match="one number for each"):
        hub_mosaik.make_env(HOUSE, ["home.battery"]).step(np.zeros(2))
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "hub_mosaik.adapters.gym_environment")
    with pytest.raises(ImportError, match=r"pip install 'hub-mosaik\[gym\]'"):
        hub_mosaik.make_env(HOUSE, ["home.battery"])
