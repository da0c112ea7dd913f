"""A device that another simulator steps. Its own model only keeps count of what was not measured."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from hub_mosaik.devices.caes_components import CaesComponents
from hub_mosaik.devices.demand import Demand
from hub_mosaik.devices.elastic_demand import ElasticDemand
from hub_mosaik.devices.parts.base import TOLERANCE, Device, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.dispatchable import Dispatchable
from hub_mosaik.devices.parts.plausible import MOST_RATINGS, Ranges
from hub_mosaik.devices.parts.reservoir import Reservoir
from hub_mosaik.devices.shiftable_demand import ShiftableDemand
from hub_mosaik.errors import RunError
from hub_mosaik.events import Event
from hub_mosaik.plant.units import DeviceUnit

_NOTICEABLE = 0.01


def measurable(device: Device) -> dict[str, bool]:
    """By result column, whether the hub or the dispatcher needs it."""
    state = device.initial_state()
    return {f"{carrier}_kw": True for carrier in device.carriers} | {k: k in state for k in device.readings}


def measured_states(device: Device) -> list[str]:
    """The result columns that tell how it is at a step's end, and so are not averaged."""
    state, is_store = device.initial_state(), device.role in (Role.STORE, Role.EXTERNAL)
    return [key for key in device.readings if key in state or (is_store and not key.endswith("_kw"))]


def check_ranges(key: str, device: Device, now: Now, sources: Mapping[str, str]) -> None:
    """Refuse measurements that no such device could give. `sources` is by column."""
    for column, (least, most) in _ranges(device, now).items():
        if (
            column in now.measured
            and not least - TOLERANCE <= (value := now.measured[column]) <= most + TOLERANCE
        ):
            advice = "check its unit" + ", and that it is positive into the hub" * column.endswith("_kw")
            allowed = f"outside {least:zg} to {most:zg}"
            raise RunError(
                f"{key}.{column} from {sources[column]} is {value:g}, which is {allowed}; {advice}"
            )


def _ranges(device: Device, now: Now) -> Ranges:
    if (own := device.measured_ranges(now)) is not None:
        return own
    rated_kw = now.value(device.bounds_kw[1]) if isinstance(device, Dispatchable) else math.inf
    flows_kw = _running_kw(device, now)
    most_kw = MOST_RATINGS * max(map(abs, flows_kw.values()), default=0) if rated_kw < math.inf else math.inf
    # An output may turn round, as in defrosting or on standby. An input does not.
    return {f"{carrier}_kw": (-most_kw, 0.0 if kw < 0 else most_kw) for carrier, kw in flows_kw.items()}


def _running_kw(device: Device, now: Now) -> dict[str, float]:
    """The model's flows in operation. Empty for a store, whose flows have no one direction."""
    if device.role in (Role.STORE, Role.EXTERNAL):
        return {}
    if isinstance(device, Demand | ShiftableDemand | ElasticDemand):
        return {device.carrier: -1.0}  # an input, even while its model takes nothing
    rated_kw = now.value(device.bounds_kw[1]) if isinstance(device, Dispatchable) else math.inf
    setpoint_kw = rated_kw if rated_kw < math.inf else float(device.role is not Role.FIXED)
    return device.step(now, setpoint_kw).flows_kw


class MeasuredUnit(DeviceUnit):
    """With a measured flow, its hub must take what it gives. With a measured state alone, it can be moved."""

    def __init__(
        self, key: str, device: Device, now: Now, setpoint_kw: float | None, sources: Mapping[str, str]
    ) -> None:
        check_ranges(key, device, now, sources)
        hub, name = key.split(".")
        self._sources = sources
        self._measured_kw = {c: now.measured[f"{c}_kw"] for c in device.carriers if f"{c}_kw" in now.measured}
        if isinstance(device, ElasticDemand) and self._measured_kw:
            # Its set-point is the price, which holds whatever the load turns out to be.
            unpriced_kw = -self._measured_kw[device.carrier] / device.limits(now).clamp(setpoint_kw)
            device = device.model_copy(update={"power_kw": unpriced_kw})
        super().__init__(hub, name, device, now, setpoint_kw)
        if self._measured_kw:
            followed_kw = self.setpoint_kw = self._setpoint_followed_kw()
            self.role, self.refills = Role.EXTERNAL, False
            self.limits, self.flows_kw = Limits(*[followed_kw] * 3), self.flows_at(followed_kw)

    def _setpoint_followed_kw(self) -> float:
        """The one at which the model gives the measured flow. It decides on starts, ramps and backlogs."""
        if isinstance(self.device, ElasticDemand):
            return self.setpoint_kw
        steered = getattr(self.device, "steered", None)
        carrier = steered if steered in self._measured_kw else next(iter(self._measured_kw))
        model = DeviceUnit(self.hub, self.name, self.device, self.now, None)
        model.limits, model.setpoint_kw, model.flows_kw = Limits(0.0, 0.0, 0.0), 0.0, model.flows_at(0.0)
        change_kw = self._measured_kw[carrier] - model.flows_kw[self.hub, carrier]
        low_kw = 0.0 if self.device.role in (Role.CONVERTER, Role.FREE) else -math.inf
        if abs(change_kw) <= TOLERANCE:
            return 0.0
        return model.setpoint_for((self.hub, carrier), change_kw, low_kw, self._highest_kw(carrier))

    def _highest_kw(self, carrier: str) -> float:
        """The set-point beyond which the model has nothing to say of a measured flow."""
        device = self.device
        if device.role is Role.FREE:  # more than was expected is no negative curtailment
            return self.limits.high_kw
        # A part-load curve ends at full load, so no set-point would explain a larger input.
        if getattr(device, "part_load", None) and isinstance(device, Dispatchable):
            return (
                math.inf
                if carrier == getattr(device, "steered", None)
                else self.now.value(device.bounds_kw[1])
            )
        return math.inf

    def outcome_at(self, setpoint_kw: float) -> Outcome:
        measured = self.now.measured
        outcome = self.device.outcome(self.now, self.setpoint_kw if self._measured_kw else setpoint_kw)
        outcome.flows_kw |= self._measured_kw
        for part in (outcome.state, outcome.readings):
            part.update({key: measured[key] for key in part if key in measured})
        if isinstance(self.device, CaesComponents):
            outcome.state["heat_kwh"] = outcome.readings["stored_heat_kwh"]
        # Why it stopped early is the other simulator's business.
        outcome.events = [*(event for event in outcome.events if event.kind != "trip"), *self._doubts()]
        return outcome

    def _doubts(self) -> Iterator[Event]:
        device, now = self.device, self.now
        if isinstance(device, CaesComponents):
            device = device.air_store
        for carrier, running_kw in _running_kw(device, now).items():
            if running_kw > 0 and (kw := self._measured_kw.get(carrier, 0.0)) < -_NOTICEABLE * running_kw:
                detail = (
                    f"{carrier}_kw from {self._sources[f'{carrier}_kw']} is negative, but it is an output"
                )
                yield Event("measurement", "", -kw * now.step_h, "kWh", detail)
        if isinstance(device, Reservoir) and (energy_kwh := now.measured.get("energy_kwh")) is not None:
            source = f"energy_kwh from {self._sources['energy_kwh']}"
            if (beyond_kwh := max(-energy_kwh, energy_kwh - device.capacity_kwh)) > TOLERANCE:
                detail = f"{source} is {energy_kwh:g}, outside 0 to capacity_kwh ({device.capacity_kwh:g})"
                yield Event("measurement", "", beyond_kwh, "kWh", detail)
            given_kwh = sum(self._measured_kw.values()) * now.step_h
            if (
                min(given_kwh, gain_kwh := energy_kwh - now.state["energy_kwh"])
                > _NOTICEABLE * device.capacity_kwh
            ):
                detail = f"{source} rises while the store gives power; check the sign, and initial_kwh"
                yield Event("measurement", "", gain_kwh, "kWh", detail)
