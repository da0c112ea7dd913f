"""An agent learns to run a house's battery in Gymnasium, and is scored against optimiser and merit order.

It needs the extra `gym`.
"""

from typing import Any

import numpy as np

import hub_mosaik

BATTERY_KWH, BATTERY_KW = 10.0, 4.0
PRICE = [0.22] * 6 + [0.34] * 4 + [0.26] * 6 + [0.44] * 5 + [0.28] * 3
LOAD_KW = [0.4] * 6 + [1.2] * 3 + [0.6] * 8 + [1.8] * 5 + [0.7] * 2
SUN_KW = [0.0] * 7 + [0.3, 0.9, 1.6, 2.1, 2.4, 2.4, 2.1, 1.6, 0.9, 0.3] + [0.0] * 7
HOUSE = {
    "time": {"start": "2025-03-03", "end": "2025-03-10", "step": "1h"},
    "supplies": {"power": {"carrier": "electricity", "buy_price": {"daily": PRICE}, "sell_price": 0.08}},
    "hubs": {
        "home": {
            "devices": {
                "load": {"type": "demand", "carrier": "electricity", "power_kw": {"daily": LOAD_KW}},
                "roof": {"type": "renewable", "power_kw": {"daily": SUN_KW}},
                # It starts empty, so that no controller gains by ending emptier than another.
                "battery": {
                    **{
                        "type": "storage",
                        "carrier": "electricity",
                        "capacity_kwh": BATTERY_KWH,
                        "initial_kwh": 0,
                    },
                    **{"max_charge_kw": BATTERY_KW, "max_discharge_kw": BATTERY_KW, "charge_efficiency": 0.9},
                },
            }
        }
    },
}


def episode_cost(env: Any, policy: np.ndarray) -> float:
    """The policy stores surplus sun, covers the load above one price, and buys to a level below another."""
    sell_above, buy_below, level = policy
    keys = (
        "supplies.power.buy_price",
        "hubs.home.devices.load.power_kw",
        "hubs.home.devices.roof.power_kw",
    )
    seen = [
        env.observation_names.index(name)
        for name in (*(f"{key}[0]" for key in keys), "home.battery.energy_kwh")
    ]
    (observation, _), cost, done = env.reset(), 0.0, False
    while not done:
        price, load_kw, sun_kw, energy_kwh = observation[seen]
        setpoint_kw = load_kw - sun_kw if sun_kw > load_kw or price > sell_above else 0.0
        if price < buy_below:
            setpoint_kw = min(setpoint_kw, energy_kwh - level * BATTERY_KWH, 0.0)
        observation, reward, done, _, _ = env.step([setpoint_kw])
        cost -= reward
    return cost


def train(env: Any, rounds: int = 5, policies: int = 16) -> np.ndarray:
    """By the cross-entropy method: draw policies, and draw the next ones around the best."""
    rng, mean, spread = np.random.default_rng(0), np.array([0.3, 0.3, 0.5]), np.array([0.1, 0.1, 0.3])
    for _ in range(rounds):
        drawn = rng.normal(mean, spread, (policies, 3))
        best = drawn[np.argsort([episode_cost(env, policy) for policy in drawn])[: policies // 4]]
        mean, spread = best.mean(axis=0), best.std(axis=0)
    return np.asarray(best[0])


def scores() -> dict[str, float]:
    env = hub_mosaik.make_env(HOUSE, control=["home.battery"], horizon="1h")
    return {
        "merit order": hub_mosaik.run(HOUSE, dispatch=False).summary["cost"]["total"],
        "agent": episode_cost(env, train(env)),
        "optimiser": hub_mosaik.run(HOUSE).summary["cost"]["total"],
    }


if __name__ == "__main__":
    for name, cost in scores().items():
        print(f"{name}: {cost:.2f} EUR a week")
