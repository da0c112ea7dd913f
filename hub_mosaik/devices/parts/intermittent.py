"""The base of generation that is there or not: sun, wind, waste heat."""

from __future__ import annotations

import math
from abc import abstractmethod

from pydantic import StrictBool

from hub_mosaik.algebra import Program, Quantity
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.spec import Name
from hub_mosaik.values import Price

_CURTAILED = "curtailed_kwh"


class Intermittent(Device):
    """The set-point caps the output; without one it gives all that it has."""

    role = Role.FREE

    carrier: Name = "electricity"
    curtailable: StrictBool = True
    """Whether it can give less than is available."""
    curtailment_cost: Price = 0.0
    """Money for each kWh that is available and not used."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return (_CURTAILED,)

    @abstractmethod
    def available_kw(self, at: Surroundings[Q]) -> Q:
        """What it could give."""

    def limits(self, now: Now) -> Limits:
        available_kw = self.available_kw(now)
        return Limits(0.0 if self.curtailable else available_kw, available_kw, available_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        curtailed_kw = self.available_kw(now) - setpoint_kw
        outcome = Outcome({self.carrier: setpoint_kw}, readings={_CURTAILED: curtailed_kw * now.step_h})
        if self.curtailment_cost != 0:
            outcome.costs_per_h["curtailment"] = now.value(self.curtailment_cost) * curtailed_kw
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        if self.curtailment_cost != 0:
            return None
        available_kw = self.available_kw(at)
        least_kw = 0.0 if self.curtailable else available_kw
        return Linear({self.carrier: 1.0}, least_kw, available_kw, math.inf, unused=_CURTAILED)

    def constrain(self, program: Program, hub: HubModel) -> None:
        available = self.available_kw(hub)
        if not self.curtailable:
            hub.inject(self.carrier, available)
            return
        output = program.variable("output", upper=available)
        if self.curtailment_cost != 0:
            program.pay((available - output) * hub.value(self.curtailment_cost))
        hub.inject(self.carrier, output)
        hub.control(output, release_at_kw=available)
