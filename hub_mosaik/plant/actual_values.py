"""The actual values of many parameters, a step at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from hub_mosaik.algebra import Quantity, Signal, Stack, Window
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array, Profile, Varying

_BLOCK_STEPS = 256


class Actual:
    """`Surroundings` whose quantities `ActualValues` can look up."""

    def value(self, parameter: Varying, /) -> Quantity:
        if isinstance(parameter, Profile):
            return Signal(lambda window: window.forecast(parameter))
        return cast(float, parameter)

    def wall_c(self, borehole: str, /) -> Quantity:
        raise ValueError(f"the wall temperature of '{borehole}' is not known beforehand")

    @property
    def network_supply_c(self) -> Quantity:
        raise ValueError("the heat network's supply temperature is not known beforehand")


class ActualValues:
    """Works out a block of steps at once, so that neither a step's time nor the memory grows with the run."""

    def __init__(self, case: Case, quantities: Sequence[Quantity]) -> None:
        self._case, self._stack = case, Stack(quantities)
        self._block: tuple[int, Array] | None = None

    def at(self, step: int) -> Array:
        """By quantity."""
        start, inputs = step - step % _BLOCK_STEPS, self._case.inputs
        if self._block is None or self._block[0] != start:
            end = min(start + _BLOCK_STEPS, self._case.timeline.steps)
            window = Window(
                start, end - start, 0, lambda value: inputs.array(value)[start:end], Measurements()
            )
            self._block = start, self._stack.varying(window)
        return self._stack.complete(self._block[1][:, step - start, None])[:, 0]
