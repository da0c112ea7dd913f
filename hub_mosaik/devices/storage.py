"""A battery, a hot-water tank or any other store of one carrier."""

from __future__ import annotations

from hub_mosaik.algebra import Program
from hub_mosaik.devices.base import HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.registry import register_device
from hub_mosaik.devices.store import Store
from hub_mosaik.spec import Name


@register_device
class Storage(Store):
    """Gives back the carrier that it took. Both power limits count at the hub's side."""

    type = "storage"
    role = Role.STORE

    carrier: Name

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    def limits(self, now: Now) -> Limits:
        return self.limits_between(now, now.value(self.min_kwh), self.capacity_kwh)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        return self.advance(now, setpoint_kw, {self.carrier: setpoint_kw})

    def constrain(self, program: Program, hub: HubModel) -> None:
        charge, discharge, _ = self.declare_store(program, hub, hub.worth(self.carrier))
        program.exclusive(charge, discharge)
        hub.inject(self.carrier, discharge - charge)
