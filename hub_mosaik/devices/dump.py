"""A sink for surplus."""

from __future__ import annotations

import math

from hub_mosaik.algebra import Penalty, Program, Quantity
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Name


@register_device
class Dump(Device):
    """Takes any surplus, free. The set-point is the power taken."""

    type = "dump"
    role = Role.FREE

    carrier: Name

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    def limits(self, now: Now) -> Limits:
        return Limits(0.0, math.inf, 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        return Outcome({self.carrier: -setpoint_kw})

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        return Linear({self.carrier: -1.0}, 0.0, math.inf)

    def constrain(self, program: Program, hub: HubModel) -> None:
        taken = program.variable("taken")
        program.penalise(taken, Penalty.TIE_BREAK)
        hub.inject(self.carrier, -taken)
        hub.control(taken)
