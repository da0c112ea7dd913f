"""A trust region for variables in which a window is not convex, so that tangents alone let them swing."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.values import Array

_SHRINK, _GROW = 0.5, 2.0


class MoveLimits:
    """For one window. A variable that turns round may move half as far; one that presses on, further."""

    def __init__(self, variables: np.ndarray) -> None:
        self._variables = variables
        self._last: Array | None = None
        self.bind = False
        """Whether they held the last solution back."""

    def update(self, values: Array) -> None:
        """With a solution's values, by step and variable."""
        if self._last is None:
            self._moves, self._reach = np.zeros_like(values), np.full(values.shape, np.inf)
        else:
            moves = np.where(np.abs(values - self._last) > 1e-9, values - self._last, 0.0)
            turned, pressed = moves * self._moves < 0, np.abs(moves) > 0.99 * self._reach
            self._reach = np.where(turned, _SHRINK * np.abs(moves), self._reach * np.where(pressed, _GROW, 1))
            self._moves, self.bind = np.where(moves, moves, self._moves), bool(pressed.any())
        self._last = values

    def impose(self, lp: Relaxation) -> None:
        if self._last is not None:
            columns = lp.ring.columns(self._variables, lp.numbers.slots).T
            bounds = lp.lower[columns], lp.upper[columns]
            lp.lower[columns] = np.clip(self._last - self._reach, *bounds)
            lp.upper[columns] = np.clip(self._last + self._reach, *bounds)
