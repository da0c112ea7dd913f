"""The base of devices that put heat into a borehole field."""

from __future__ import annotations

from abc import abstractmethod

from hub_mosaik.algebra import Penalty, Program
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Varying


class HeatInjection(Device):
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
        power = program.variable("power", upper=hub.value(self.most_kw))
        program.penalise(power, Penalty.TIE_BREAK)
        hub.control(power)
        ratios, into_ground = self.ratios(hub)
        for carrier in self.carriers:
            hub.inject(carrier, power * ratios[carrier])
        hub.ground(self.borehole).draw(-power * into_ground)
