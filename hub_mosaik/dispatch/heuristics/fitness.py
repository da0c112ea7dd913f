"""What a population's positions cost in one window."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hub_mosaik.algebra import Window, evaluate
from hub_mosaik.devices.base import Role
from hub_mosaik.devices.cycling import Cycling
from hub_mosaik.dispatch.heuristics.held import Held, steps_ahead
from hub_mosaik.dispatch.heuristics.inner import MISMATCH_WEIGHT, Inner
from hub_mosaik.dispatch.heuristics.table import tabulate
from hub_mosaik.dispatch.heuristics.walk import Walk, Walked
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array

_SAMPLE = 16


class Fitness:
    """The held devices' own costs, and the inner problem's least cost."""

    def __init__(
        self, case: Case, held: Sequence[Held], inner: Inner, window: Window, rng: np.random.Generator
    ) -> None:
        self._held, self._steps = held, window.length
        self.size = len(held) * window.length
        nows = steps_ahead(case, window)
        demands_kw = np.zeros(window.length)
        for hub, name, device in devices_of(case.scenario):
            if device.role is Role.FIXED:
                state = window.state.get(f"{hub}.{name}", {})
                demands_kw += [
                    sum(map(abs, device.outcome(now(state), 0.0).flows_kw.values())) for now in nows
                ]
        self._walks: list[Callable[[Array], Walked]] = []
        for entry in held:
            walk = Walk(entry.device, window.state.get(entry.key, {}), nows, float(demands_kw.max()))
            # A sliding window is a rule of the dispatcher, which the device's physics knows nothing of.
            if isinstance(entry.device, Cycling):
                charge, discharge = entry.device.wanted_steps(inner.hubs[entry.key], case.timeline.step_h)
                if charge is not None and discharge is not None:
                    walk.directions = 1.0 * evaluate(discharge, window) - evaluate(charge, window)
                    walk.least_share = entry.device.min_load
            self._walks.append(tabulate(walk, window.length) or walk)
        self._worths = [np.ravel(evaluate(entry.worth_at_end, window))[-1] for entry in held]
        sample = self._walk(rng.random((_SAMPLE, self.size)))
        self._inner_cost, self._top_price = inner.open(window, self._given_kw(sample))

    def __call__(self, positions: Array) -> Array:
        walked = self._walk(positions)
        costs = self._inner_cost(self._given_kw(walked))
        for entry, own, worth in zip(self._held, walked, self._worths, strict=True):
            if entry.pays and not entry.device.boreholes:
                costs += own.money.sum(axis=1)
            costs += MISMATCH_WEIGHT * self._top_price * own.lacking_kwh.sum(axis=1)
            costs -= worth * own.energy_kwh[:, -1]
        return costs

    def setpoints_kw(self, position: Array) -> Array:
        """By held device and step."""
        return np.array([own.setpoints_kw[0] for own in self._walk(position[None])])

    def _walk(self, positions: Array) -> list[Walked]:
        genes = positions.reshape(len(positions), -1, self._steps)
        return [walk(genes[:, index]) for index, walk in enumerate(self._walks)]

    def _given_kw(self, walked: Sequence[Walked]) -> Array:
        parts = [
            own.setpoints_kw[..., None] if entry.device.boreholes else own.flows_kw
            for entry, own in zip(self._held, walked, strict=True)
        ]
        return np.concatenate(parts, axis=2)
