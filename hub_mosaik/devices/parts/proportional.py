"""The base of devices whose flows are proportional to their set-point."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from hub_mosaik.algebra import Program, Quantity, apply
from hub_mosaik.devices.parts.base import HubModel, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.dispatchable import Dispatchable, Operation
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.spec import Mistakes
from hub_mosaik.values import Power

Q = TypeVar("Q", float, Quantity)


def formula(function: Callable[..., Any], *values: Q) -> Q:
    """A NumPy function of actual values in the plant, or of forecasts in the dispatcher."""
    result: Any = apply(function, *values)
    return result  # type: ignore[no-any-return]


class Proportional(Dispatchable):
    """flow = ratio · set-point, for each carrier."""

    cost: Power = 0.0
    """Money for each kWh of the set-point, besides its input: upkeep, for instance."""
    cost_per_h: Power = 0.0
    """Money for each hour that it is on. It needs a `min_load`."""

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.cost_per_h != 0 and not self.least_load:
            yield ("cost_per_h",), "needs a min_load above 0, so that the device is either on or off"

    @property
    def _has_running_cost(self) -> bool:
        return (self.cost, self.cost_per_h) != (0, 0)

    @abstractmethod
    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        """kW into the hub for each kW of set-point."""

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        flows_kw = {carrier: ratio * setpoint_kw for carrier, ratio in self.ratios(now).items()}
        outcome = Outcome(flows_kw, self.next_state(setpoint_kw))
        if self._has_running_cost:
            standing = now.value(self.cost_per_h) * (setpoint_kw > 0)
            outcome.costs_per_h["running"] = now.value(self.cost) * setpoint_kw + standing
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        if self.least_load or self._has_running_cost:
            return None
        up, down = map(at.value, self._ramps_kw_per_h)
        return Linear(self.ratios(at), *self._available_range_kw(at), ramps_kw_per_h=(up, down))

    def declare_operation(self, program: Program, hub: HubModel) -> Operation:
        power, running = operation = super().declare_operation(program, hub)
        if self._has_running_cost:
            program.pay(power * hub.value(self.cost) + running * hub.value(self.cost_per_h))
        return operation

    def constrain(self, program: Program, hub: HubModel) -> None:
        power = self.declare_setpoint(program, hub)
        for carrier, ratio in self.ratios(hub).items():
            hub.inject(carrier, power * ratio)
