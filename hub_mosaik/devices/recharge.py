"""Devices that put heat into a borehole field."""

from __future__ import annotations

import math
from abc import abstractmethod

from hub_mosaik.algebra import Penalty, Program
from hub_mosaik.devices.base import Device, HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.conversion import Q
from hub_mosaik.devices.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Limit, Power, Ratio, Varying


class _IntoGround(Device):
    """The flows, and the heat that the ground gets, are proportional to the set-point."""

    borehole: Name
    carrier: Name

    def mistakes(self) -> Mistakes:
        if self.carrier == "electricity":
            yield ("carrier",), "must be a carrier of heat or cold, not electricity"

    @property
    def boreholes(self) -> dict[str, str]:
        return {"borehole": self.borehole}

    @property
    @abstractmethod
    def most_kw(self) -> Varying:
        """The highest set-point."""

    @abstractmethod
    def ratios(self, at: Surroundings[Q]) -> tuple[dict[str, Q], Q]:
        """For each kW of set-point, the kW into the hub by carrier, and those into the ground."""

    def limits(self, now: Now) -> Limits:
        return Limits(0.0, now.value(self.most_kw), 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        ratios, into_ground = self.ratios(now)
        flows_kw = {carrier: ratios[carrier] * setpoint_kw for carrier in self.carriers}
        return Outcome(flows_kw, ground_kw={self.borehole: -into_ground * setpoint_kw})

    def constrain(self, program: Program, hub: HubModel) -> None:
        power = program.variable(upper=hub.value(self.most_kw))
        program.penalise(power, Penalty.TIE_BREAK)
        hub.control(power)
        ratios, into_ground = self.ratios(hub)
        for carrier in self.carriers:
            hub.inject(carrier, power * ratios[carrier])
        hub.ground(self.borehole).draw(-power * into_ground)


@register_device
class Recharge(_IntoGround):
    """Sends the hub's heat, such as a solar or CHP surplus, into the ground. The set-point is that heat."""

    type = "recharge"
    role = Role.FREE

    carrier: Name = "heat"
    max_kw: Power
    pumping: Power = 0.0
    """The circulation's kWh of electricity for each kWh of heat. None of it reaches the ground."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,) if self.pumping == 0 else (self.carrier, "electricity")

    @property
    def most_kw(self) -> Varying:
        return self.max_kw

    def ratios(self, at: Surroundings[Q]) -> tuple[dict[str, Q], Q]:
        return {self.carrier: -1.0, "electricity": -at.value(self.pumping)}, 1.0


@register_device
class GroundCooling(_IntoGround):
    """cooling = EER · electricity, and the ground gets their sum. The set-point is the cooling."""

    type = "ground_cooling"
    role = Role.CONVERTER

    carrier: Name = "cooling"
    eer: Ratio
    """Cooling for each unit of electricity: about 5 for a chiller, and 20 or more for circulation alone."""
    max_cooling_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", self.carrier

    @property
    def most_kw(self) -> Varying:
        return self.max_cooling_kw

    def ratios(self, at: Surroundings[Q]) -> tuple[dict[str, Q], Q]:
        drive = 1 / at.value(self.eer)
        return {"electricity": -drive, self.carrier: 1.0}, 1 + drive
