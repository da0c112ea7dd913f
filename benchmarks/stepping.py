"""A step of one house in Gymnasium, against one of `run` by merit order: python benchmarks/stepping.py."""

import numpy as np

import hub_mosaik
from hub_mosaik.scenarios.gym_agent import HOUSE

from measuring import timed

STEPS = 2880
MONTH = HOUSE | {"time": {"start": "2025-04-01", "end": "2025-05-01", "step": "15min"}}


def episode():
    env = hub_mosaik.make_env(MONTH, control=["home.battery"])
    env.reset()
    for action in np.random.default_rng(0).uniform(-4, 4, (STEPS, 1)):
        env.step(action)


if __name__ == "__main__":
    turns_s = [(timed(episode)[0], timed(lambda: hub_mosaik.run(MONTH, dispatch=False))[0]) for _ in range(5)]
    env_us, run_us = np.median(turns_s, axis=0) * 1e6 / STEPS
    print(f"with the set-up: {env_us:.0f} µs in Gymnasium, {run_us:.0f} µs in `run`: {env_us / run_us:.2f}")
