"""What a population's positions cost in one window."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hub_mosaik.algebra import Window, evaluate
from hub_mosaik.devices.parts.base import Role
from hub_mosaik.devices.parts.cycling import Cycling
from hub_mosaik.dispatch.metaheuristics.decoding import Decoded, Decoder
from hub_mosaik.dispatch.metaheuristics.inner_problem import MISMATCH_WEIGHT, InnerProblem
from hub_mosaik.dispatch.metaheuristics.move_table import tabulate
from hub_mosaik.dispatch.metaheuristics.searched_devices import SearchedDevice, steps_ahead
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array

_SAMPLE = 16


class Fitness:
    """The searched devices' own costs, and the inner problem's least cost."""

    def __init__(
        self,
        case: Case,
        searched: Sequence[SearchedDevice],
        inner: InnerProblem,
        window: Window,
        rng: np.random.Generator,
    ) -> None:
        self._searched, self._steps = searched, window.length
        self.size = len(searched) * window.length
        nows = steps_ahead(case, window)
        demands_kw = np.zeros(window.length)
        for hub, name, device in devices_of(case.scenario):
            if device.role is Role.FIXED:
                state = window.state.devices.get(f"{hub}.{name}", {})
                demands_kw += [
                    sum(
                        map(
                            abs,
                            device.outcome(
                                now(state), device.limits(now(state)).clamp(None)
                            ).flows_kw.values(),
                        )
                    )
                    for now in nows
                ]
        self._decoders: list[Callable[[Array], Decoded]] = []
        for entry in searched:
            decoder = Decoder(
                entry.device, window.state.devices.get(entry.key, {}), nows, float(demands_kw.max())
            )
            # A sliding window is a rule of the dispatcher, which the device's physics knows nothing of.
            if isinstance(entry.device, Cycling):
                charge, discharge = entry.device.wanted_steps(inner.hubs[entry.key], case.timeline.step_h)
                if charge is not None and discharge is not None:
                    decoder.directions = 1.0 * evaluate(discharge, window) - evaluate(charge, window)
                    decoder.least_share = entry.device.min_load
            self._decoders.append(tabulate(decoder, window.length) or decoder)
        self._window = window
        sample = self._decode(rng.random((_SAMPLE, self.size)))
        self._inner_cost, self._top_price = inner.open(window, self._given_kw(sample))

    def __call__(self, positions: Array) -> Array:
        decoded = self._decode(positions)
        costs = self._inner_cost(self._given_kw(decoded))
        for entry, own in zip(self._searched, decoded, strict=True):
            if entry.pays and not entry.device.boreholes:
                costs += own.money.sum(axis=1)
            costs += MISMATCH_WEIGHT * self._top_price * own.lacking_kwh.sum(axis=1)
            costs += entry.end_cost(self._window, own.energy_kwh[:, -1])
        return costs

    def setpoints_kw(self, position: Array) -> Array:
        """By searched device and step."""
        return np.array([own.setpoints_kw[0] for own in self._decode(position[None])])

    def _decode(self, positions: Array) -> list[Decoded]:
        genes = positions.reshape(len(positions), -1, self._steps)
        return [decoder(genes[:, index]) for index, decoder in enumerate(self._decoders)]

    def _given_kw(self, decoded: Sequence[Decoded]) -> Array:
        parts = [
            own.setpoints_kw[..., None] if entry.device.boreholes else own.flows_kw
            for entry, own in zip(self._searched, decoded, strict=True)
        ]
        return np.concatenate(parts, axis=2)
