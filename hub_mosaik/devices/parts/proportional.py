"""The base of devices whose flows are proportional to their set-point."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from hub_mosaik.algebra import Program, Quantity, apply
from hub_mosaik.devices.parts.base import HubModel, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.dispatchable import Dispatchable
from hub_mosaik.devices.parts.linear import Linear

Q = TypeVar("Q", float, Quantity)


def formula(function: Callable[..., Any], *values: Q) -> Q:
    """A NumPy function of actual values in the plant, or of forecasts in the dispatcher."""
    result: Any = apply(function, *values)
    return result  # type: ignore[no-any-return]


class Proportional(Dispatchable):
    """flow = ratio · set-point, for each carrier."""

    @abstractmethod
    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        """kW into the hub for each kW of set-point."""

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        flows_kw = {carrier: ratio * setpoint_kw for carrier, ratio in self.ratios(now).items()}
        return Outcome(flows_kw, self.next_state(setpoint_kw))

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        if self.least_load:
            return None
        up, down = map(at.value, self._ramps_kw_per_h)
        return Linear(self.ratios(at), *self._available_range_kw(at), ramps_kw_per_h=(up, down))

    def constrain(self, program: Program, hub: HubModel) -> None:
        power = self.declare_setpoint(program, hub)
        for carrier, ratio in self.ratios(hub).items():
            hub.inject(carrier, power * ratio)
