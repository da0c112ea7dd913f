"""What another simulator's measurements say of the error of the dispatcher's grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hub_mosaik.values import Array

_MEMORY = 0.98
"""The weight that a step's evidence keeps from one measurement to the next."""
_LEAST_MOVE = 10.0
"""In tolerances. An output that has moved by less tells nothing of its slope."""


class Bias(NamedTuple):
    """What must be added to the model's outputs: as they were last, and at each of their limits."""

    last: Array | float = 0.0
    at_low: Array | float = 0.0
    at_high: Array | float = 0.0


class ModelError:
    """error = last error + slope · (output − last output), for each output that is measured.

    A load that the model lacks gives an offset, and a line that is weaker gives a slope. The slope is fitted
    to the changes from step to step, and kept from 0 to 1: a stronger plant is left to the offset.
    """

    def __init__(self, low: Array, high: Array, tolerance: Array) -> None:
        self._limits, self._tolerance = (low, high), tolerance
        self._last = np.full((2, len(low)), np.nan)
        self._products, self._squares = np.zeros((2, len(low)))
        self._measured, self._bias = np.full(len(low), np.nan), Bias()

    def update(self, measured: Array, modelled: Array, without_hubs: Array) -> Bias:
        """For one step. `measured` is NaN where it is not."""
        # A slower simulator holds its values, and they tell nothing of the powers that came after them.
        if not np.array_equal(measured, self._measured, equal_nan=True):
            self._measured, self._bias = measured, self._fit(measured, modelled, without_hubs)
        return self._bias

    def _fit(self, measured: Array, modelled: Array, without_hubs: Array) -> Bias:
        error = measured - modelled
        move, change = np.nan_to_num(np.array([modelled, error]) - self._last) * np.isfinite(
            error + self._last[1]
        )
        self._last = np.array([modelled, error])
        # Only where there is news, or a quiet night would wear the evidence away.
        kept = np.where(np.abs(move) > self._tolerance, _MEMORY, 1.0)
        self._products, self._squares = kept * self._products + move * change, kept * self._squares + move**2
        is_fitted = self._squares > (_LEAST_MOVE * self._tolerance) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.where(is_fitted, self._products / self._squares, error / (modelled - without_hubs))
        slope = np.nan_to_num(slope).clip(0.0, 1.0) * (is_fitted | (np.abs(error) > self._tolerance / 10))
        at_limits = []
        for side, limit in zip((-1, 1), self._limits, strict=True):
            more = slope / (1 + slope) * np.nan_to_num(limit - measured, posinf=0.0, neginf=0.0)
            # Until the slope is known, the more cautious of the two readings holds.
            at_limits.append(np.nan_to_num(error) + np.where(is_fitted | (side * more > 0), more, 0.0))
        return Bias(np.nan_to_num(error), *at_limits)
