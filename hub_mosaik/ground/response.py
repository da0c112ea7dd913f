"""What every ground model comes down to: a sum of first-order lags.

Conduction is linear, so each lag x follows the heat drawn, τ · dx/dt = q − x, and a temperature falls by
Σ gain · x. That is exact for heat held over a step of any length, and costs the same in every step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hub_mosaik.values import Array

INSTANT_H = 1e-9
"""The time constant of what follows the load at once, such as the drop over the borehole resistance."""
WALL, FLUID = 0, 1


@dataclass(frozen=True, eq=False)
class Response:
    """How a field's wall and fluid temperature answer the heat that is drawn from all its boreholes."""

    time_constants_h: Array
    gains_k_per_kw: Array
    """A row for the wall and one for the fluid; a column for each lag."""
    valid_h: float = math.inf
    why_invalid: str = ""
    fit_error_percent: float | None = None
    """Of a fitted function: the mean error of the wall's step response, as a share of its mean."""

    @classmethod
    def behind_resistance(
        cls, time_constants_h: Array, wall_k_per_kw: Array, resistance_k_per_kw: float
    ) -> Response:
        """For a model of the wall alone: the borehole itself holds no heat."""
        gains = [np.append(wall_k_per_kw, 0.0), np.append(wall_k_per_kw, resistance_k_per_kw)]
        return cls(np.append(time_constants_h, INSTANT_H), np.array(gains))

    def kept(self, hours: ArrayLike) -> Array:
        """The share of each lag that is left after some time: by lag, and by time if there are several."""
        return np.asarray(np.exp(-np.multiply.outer(1 / self.time_constants_h, hours)))

    def drop_k_per_kw(self, hours: ArrayLike) -> Array:
        """How far the wall (first row) and the fluid have cooled after a constant load for so long."""
        return self.gains_k_per_kw @ risen(self.time_constants_h, hours)


def risen(time_constants_h: Array, hours: ArrayLike) -> Array:
    """The step response of each lag."""
    return np.asarray(-np.expm1(-np.multiply.outer(1 / time_constants_h, hours)))
