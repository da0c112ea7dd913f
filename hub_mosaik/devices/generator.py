"""A plant with its own cost curve and no fuel from the hub."""

from __future__ import annotations

import math

import numpy as np

from hub_mosaik.algebra import Program, Quantity, apply
from hub_mosaik.devices.parts.base import HubModel, Now, Outcome
from hub_mosaik.devices.parts.dispatchable import Dispatchable
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Limit, Power, Price, Varying


@register_device
class Generator(Dispatchable):
    """An hour on at P kW costs cost_per_h + cost · P + quadratic_cost · P². The set-point is P.

    Without a `min_load` it is on whenever it is available.
    """

    type = "generator"
    ordered = (("min_kw", "max_kw"),)

    carrier: Name = "electricity"
    min_kw: Power = 0.0
    """A least output that keeps it always on."""
    max_kw: Limit = math.inf
    cost_per_h: Price = 0.0
    """Money for each hour that it is on."""
    cost: Price = 0.0
    """Money for each kWh."""
    quadratic_cost: Power = 0.0
    """Money for each kW² and hour."""

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.min_load and self.min_kw != 0:
            yield ("min_kw",), "keeps the generator always on, while min_load lets it stop; give one of them"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return self.min_kw, self.max_kw

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        per_kwh = now.value(self.cost) + now.value(self.quadratic_cost) * setpoint_kw
        running = setpoint_kw > 0 if self.min_load else now.value(self.availability) > 0
        return Outcome(
            {self.carrier: setpoint_kw},
            self.next_state(setpoint_kw),
            costs_per_h={"generation": running * now.value(self.cost_per_h) + per_kwh * setpoint_kw},
        )

    def _useful_kw(self, hub: HubModel) -> Quantity:
        own_model = type(self).constrain is not Generator.constrain
        return math.inf if own_model else hub.most_taken_kw(self.carrier)

    def constrain(self, program: Program, hub: HubModel) -> None:
        output, running = self.declare_operation(program, hub)
        standing = hub.value(self.cost_per_h) * apply(np.sign, hub.value(self.availability))
        program.pay(output * hub.value(self.cost) + running * standing)
        if self.quadratic_cost != 0:
            program.pay_square(output, hub.value(self.quadratic_cost))
        hub.inject(self.carrier, output)
