"""A plant with its own cost curve and no fuel from the hub."""

from __future__ import annotations

import math

from hub_mosaik.algebra import Program
from hub_mosaik.devices.base import HubModel, Now, Outcome
from hub_mosaik.devices.ramped import Ramped
from hub_mosaik.devices.registry import register_device
from hub_mosaik.spec import Name
from hub_mosaik.values import Limit, Power, Price, Varying


@register_device
class Generator(Ramped):
    """Always on. An hour at P kW costs cost_per_h + cost · P + quadratic_cost · P². The set-point is P."""

    type = "generator"
    ordered = (("min_kw", "max_kw"),)

    carrier: Name = "electricity"
    min_kw: Power = 0.0
    max_kw: Limit = math.inf
    cost_per_h: Price = 0.0
    cost: Price = 0.0
    quadratic_cost: Power = 0.0

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return self.min_kw, self.max_kw

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        per_kwh = now.value(self.cost) + now.value(self.quadratic_cost) * setpoint_kw
        return Outcome(
            {self.carrier: setpoint_kw},
            self.next_state(setpoint_kw),
            costs_per_h={"generation": now.value(self.cost_per_h) + per_kwh * setpoint_kw},
        )

    def constrain(self, program: Program, hub: HubModel) -> None:
        output = self.declare_setpoint(program, hub)
        program.pay(output * hub.value(self.cost) + hub.value(self.cost_per_h))
        if self.quadratic_cost != 0:
            program.pay_square(output, hub.value(self.quadratic_cost))
        hub.inject(self.carrier, output)
