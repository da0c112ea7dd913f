"""Tangents to a `GasTrajectory`, which reach back over earlier steps, and their rows in the LP."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from hub_mosaik.dispatch.constraints.tangents import Tangent, Tangents
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.values import Array


class Aim(NamedTuple):
    row: int
    output: int
    """Of the trajectory. `CONTENT` stands for what the pipes lack."""
    side: int


@dataclass(eq=False, kw_only=True)
class LaggedTangent(Tangent):
    """It has no inputs of its own step. Its `places` are among the window's controls, by step and flat."""

    aim: Aim
    places: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    by_place: Array = field(default_factory=lambda: np.zeros(0))

    def at(self, inputs: Array) -> float:
        return self.offset + float(self.by_place @ inputs.take(self.places))


class LaggedTangents(Tangents):
    """They start from a window's measured state, and so last for that window alone."""

    def add(self, step: int, tangent: Tangent) -> None:
        self.by_step[step].append(tangent)

    def clear(self) -> None:
        for step, tangent in list(self):
            self.remove(step, tangent)
        self.by_step.clear()
        # Under a step that has passed, `send` releases them.
        self._slacks = {(-1, key): slack for key, slack in self._slacks.items()}

    def listed(self) -> list[tuple[int, LaggedTangent]]:
        return cast(list[tuple[int, LaggedTangent]], list(self))

    def _entries(
        self, lp: Relaxation, step: int, tangent: Tangent, slack_key: Callable[[int, Tangent], Hashable]
    ) -> tuple[np.ndarray, Array]:
        columns, values = super()._entries(lp, step, tangent, slack_key)
        lagged = cast(LaggedTangent, tangent)
        steps, controls = np.divmod(lagged.places, len(self.variables) or 1)
        own = self.variables[controls] * lp.ring.size + lp.numbers.slots[steps]
        factor = 1.0 if tangent.output == self.metered_output else tangent.side / tangent.scale
        return np.append(own, columns), np.append(lagged.by_place * factor, values)
