"""A `Simulation` as a Gymnasium environment."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import gymnasium
import numpy as np
from pydantic import TypeAdapter

from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.spec import Duration
from hub_mosaik.stepping import Simulation
from hub_mosaik.timeline import local_times
from hub_mosaik.values import Array

_LIMITS = frozenset((
    *("voltage", "unbalance", "loading", "pressure", "flow", "diverged", "gas_undelivered"),
    *("temperature", "mass_flow", "shared_limit", "discomfort"),
    *("supply_limit", "apparent_power", "wall_temperature", "fluid_temperature"),
))  # fmt: skip
_PENALTY_PRICES = 100.0
_FAR = float(np.finfo(np.float32).max)


class HubEnvironment(gymnasium.Env[Array, Array]):
    """An episode is the scenario's period. `observation_names` says what each entry of an observation is."""

    def __init__(
        self,
        case: Case,
        control: Sequence[str],
        *,
        dispatch: bool,
        horizon: str | timedelta | None,
        penalty: float | None,
    ) -> None:
        self.control = [control] if isinstance(control, str) else list(control)
        if not self.control or len(set(self.control)) < len(self.control):
            raise ValueError(
                f"`control` must name at least one device, and each only once, but is {control!r}"
            )
        if penalty is not None and not 0 <= penalty < math.inf:
            raise ValueError(f"`penalty` must be a finite number from 0, but is {penalty}")
        self.simulation = Simulation(case, dispatch=dispatch)
        self.penalty = _PENALTY_PRICES * _highest_price(case) if penalty is None else penalty
        low_kw, high_kw = np.array([self.simulation._ranges.range_kw(key) for key in self.control]).T
        self.action_space = gymnasium.spaces.Box(low_kw, high_kw, dtype=np.float64)

        timeline, scenario = case.timeline, case.scenario
        span = (
            scenario.dispatch.horizon if horizon is None else TypeAdapter(Duration).validate_python(horizon)
        )
        self._steps, self._ahead = timeline.steps, min(max(timeline.steps_in(span), 1), timeline.steps)
        self._forecasts = Forecasts(case)
        self._profiles = {
            ".".join(map(str, key)): profile
            for key, profile in profiles_in(scenario, terms=False)
            if key[0] != "series" and not {"forecast", "actual"}.intersection(key[2:])
        }
        clock = local_times(timeline.edges_s, timeline.timezone)
        passed = np.arange(self._steps + 1) / self._steps
        self._clock = np.column_stack([clock.hour + clock.minute / 60, clock.weekday, passed])
        self.observation_names = [
            *("hour", "weekday", "progress"),
            *self.simulation.state,
            *(f"{key}[{step}]" for key in self._profiles for step in range(self._ahead)),
        ]
        self.observation_space = gymnasium.spaces.Box(-_FAR, _FAR, (len(self.observation_names),), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Every episode meets the same values: the scenario's own `seed` draws them."""
        super().reset(seed=seed)
        self.simulation.reset()
        return self._observe(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        setpoints_kw = np.asarray(action, dtype=float).ravel().tolist()
        if len(setpoints_kw) != len(self.control):
            raise ValueError(
                f"an action has one number for each of {self.control}, but got {len(setpoints_kw)}"
            )
        step = self.simulation.step(dict(zip(self.control, setpoints_kw, strict=True)))
        warnings = [event._asdict() for event in step.warnings]
        broken = [warning for warning in warnings if warning["kind"] in _LIMITS]
        info = {"cost": step.cost, "unserved_kwh": step.unserved_kwh, "broken_limits": broken}
        info |= {"warnings": warnings, "values": step.values}
        reward = -step.cost - self.penalty * (step.unserved_kwh + len(broken))
        return self._observe(), reward, self.simulation.done, False, info

    def _observe(self) -> Array:
        step = self.simulation._step
        start, end = min(step, self._steps - 1), min(step + self._ahead, self._steps)
        forecast = self._forecasts.made_at(start, end, self.simulation._measured)
        ahead = np.empty((len(self._profiles), self._ahead))
        for row, profile in zip(ahead, self._profiles.values(), strict=True):
            row[: end - start] = values = forecast(profile)
            row[end - start :] = values[-1]
        parts = self._clock[step], list(self.simulation.state.values()), ahead.ravel()
        return np.asarray(np.concatenate(parts).clip(-_FAR, _FAR))


def _highest_price(case: Case) -> float:
    values: Any = case.inputs.array
    prices = (supply.price_per_kwh(values) for supply in case.scenario.supplies.values())
    return max((float(np.abs(price).max()) for price in prices), default=0.0) or 1.0
