"""A tank of hot water, by its volume and temperatures."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

from pydantic import Field

from hub_mosaik.algebra import Program
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.plausible import Ranges
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.storage import Storage
from hub_mosaik.spec import Mistakes, Name, Number, Positive

_KWH_PER_L_K = 4.186 / 3600
_Temperature = Annotated[Number, Field(ge=0, le=150)]
_IN_KELVIN = {"store_minimum": "below min_c", "store_target": "ends below initial_c"}


@register_device
class HotWaterTank(Device):
    """A storage of E = volume · 4.186 kJ/(l K) · (T − ambient_c). The set-point is discharge − charge."""

    type = "hot_water_tank"
    role = Role.STORE

    volume_l: Positive
    min_c: _Temperature = 45.0
    """It gives no heat below this."""
    max_c: _Temperature = 60.0
    thermostat_c: _Temperature | None = None
    """What it heats to when it has no set-point; by default `max_c`."""
    initial_c: _Temperature | None = None
    """Also the least at the run's end. By default midway between `min_c` and `max_c`."""
    ambient_c: _Temperature = 20.0
    """Of the room that it stands in."""
    loss_per_h: Annotated[Number, Field(ge=0, lt=1)] = 0.007
    """The share of its heat above `ambient_c` that is lost in an hour."""
    carrier: Name = "hot_water"

    def mistakes(self) -> Mistakes:
        if self.min_c >= self.max_c:
            yield ("min_c",), f"{self.min_c:g} is not below max_c ({self.max_c:g})"
            return
        for key, low_key in (("min_c", "ambient_c"), ("initial_c", "ambient_c"), ("thermostat_c", "min_c")):
            value_c, low_c = getattr(self, key), getattr(self, low_key)
            if value_c is not None and not low_c <= value_c <= self.max_c:
                yield (key,), f"{value_c:g} is not between {low_key} ({low_c:g}) and max_c ({self.max_c:g})"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return "energy_kwh", "temperature_c"

    def _energy_kwh(self, temperature_c: float) -> float:
        return self.volume_l * _KWH_PER_L_K * (temperature_c - self.ambient_c)

    def _temperature_c(self, energy_kwh: float) -> float:
        return self.ambient_c + energy_kwh / (self.volume_l * _KWH_PER_L_K)

    @property
    def storage(self) -> Storage:
        """The same tank in kWh."""
        initial_c = (self.min_c + self.max_c) / 2 if self.initial_c is None else self.initial_c
        levels_kwh = map(self._energy_kwh, (self.min_c, initial_c, self.max_c))
        return _storage(self.carrier, self.loss_per_h, *levels_kwh)

    def initial_state(self) -> dict[str, float]:
        return self.storage.initial_state()

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        """What is measured is the temperature, of a tank whose volume and room may not be the model's."""
        if self.actual:
            state = {"energy_kwh": self._energy_kwh(self.as_built()._temperature_c(state["energy_kwh"]))}
        return self.storage.planning_state(state, steps)

    def measured_ranges(self, now: Now) -> Ranges:
        return self.storage.measured_ranges(now)

    def limits(self, now: Now) -> Limits:
        storage = self.storage
        wanted_kwh = self._energy_kwh(self.max_c if self.thermostat_c is None else self.thermostat_c)
        thermostat = storage.limits_between(now, wanted_kwh, storage.capacity_kwh)
        return storage.limits(now)._replace(default_kw=thermostat.default_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome, kwh_per_k = self.storage.step(now, setpoint_kw), self.volume_l * _KWH_PER_L_K
        outcome.readings["temperature_c"] = self._temperature_c(outcome.state["energy_kwh"])
        outcome.events = [
            event._replace(amount=event.amount / kwh_per_k, unit="K", detail=_IN_KELVIN[event.kind])
            for event in outcome.events
        ]
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        self.storage.constrain(program, hub)


@lru_cache(maxsize=8192)
def _storage(carrier: str, loss_per_h: float, min_kwh: float, initial_kwh: float, full_kwh: float) -> Storage:
    return Storage(
        carrier=carrier,
        capacity_kwh=full_kwh,
        min_kwh=min_kwh,
        initial_kwh=initial_kwh,
        loss_per_h=loss_per_h,
    )
