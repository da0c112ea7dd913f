"""Devices and links during one step, as things whose set-point a hub can still move."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from hub_mosaik.devices.link import Link
from hub_mosaik.devices.parts.base import TOLERANCE, Device, Limits, Now, Outcome, Role
from hub_mosaik.messages import Node

_FAR_KW = 1e12


class Unit(ABC):
    """Its flows must rise or fall steadily with its set-point."""

    role: Role | None = None
    """None for a link."""

    def __init__(self, name: str, limits: Limits, setpoint_kw: float | None) -> None:
        self.name = name
        self.limits = limits
        self.setpoint_kw = limits.clamp(setpoint_kw)
        self.flows_kw = self.flows_at(self.setpoint_kw)

    @property
    def is_off(self) -> bool:
        """Whether it has a least load, and would have to start."""
        return self.setpoint_kw < self.limits.least_kw

    @abstractmethod
    def flows_at(self, setpoint_kw: float) -> dict[Node, float]:
        """Positive into each balance."""

    def setpoint_for(self, node: Node, change_kw: float, low_kw: float, high_kw: float) -> float:
        """The set-point within a range that changes the flow into `node` by `change_kw`, or comes nearest.

        Where only a load between off and the least would do, it leaves a surplus rather than a shortage.
        """
        wanted_kw, least_kw = self.flows_kw[node] + change_kw, self.limits.least_kw
        if least_kw < 0:  # a least charging power
            setpoint_kw = self._approach(node, wanted_kw, self.setpoint_kw, low_kw, high_kw)
            return 0.0 if least_kw + TOLERANCE < setpoint_kw < 0 else setpoint_kw
        if not least_kw or low_kw >= least_kw or high_kw < least_kw:
            return self._approach(node, wanted_kw, self.setpoint_kw, low_kw, high_kw)
        on_kw = self._approach(node, wanted_kw, max(self.setpoint_kw, least_kw), least_kw, high_kw)

        def regret(setpoint_kw: float) -> tuple[bool, float]:
            surplus_kw = self.flows_at(setpoint_kw)[node] - wanted_kw
            return surplus_kw < -TOLERANCE, abs(surplus_kw)

        return min((on_kw, 0.0) if self.setpoint_kw else (0.0, on_kw), key=regret)

    def _approach(
        self, node: Node, wanted_kw: float, start_kw: float, low_kw: float, high_kw: float
    ) -> float:
        from_kw = (self.flows_kw if start_kw == self.setpoint_kw else self.flows_at(start_kw))[node]
        change_kw = wanted_kw - from_kw

        def miss_kw(setpoint_kw: float) -> float:
            return self.flows_at(setpoint_kw)[node] - wanted_kw

        for end_kw in (min(high_kw, _FAR_KW), max(low_kw, -_FAR_KW)):
            gain_kw = 0.0 if end_kw == start_kw else self.flows_at(end_kw)[node] - from_kw
            if gain_kw * change_kw <= 0:
                continue
            if abs(gain_kw) <= abs(change_kw):
                return end_kw
            guess_kw = start_kw + (end_kw - start_kw) * change_kw / gain_kw
            if math.isclose(miss_kw(guess_kw), 0.0, abs_tol=1e-10 + 1e-14 * abs(wanted_kw)):
                return guess_kw
            from scipy.optimize import brentq

            return float(brentq(miss_kw, start_kw, end_kw, xtol=1e-12, maxiter=500))
        return start_kw


class DeviceUnit(Unit):
    def __init__(self, hub: str, name: str, device: Device, now: Now, setpoint_kw: float | None) -> None:
        self.hub, self.device, self.now, self.role = hub, device, now, device.role
        self._tried: tuple[float, Outcome] | None = None
        super().__init__(name, device.limits(now), setpoint_kw)
        self.unasked = setpoint_kw is None
        by_itself = self.unasked or self.limits.needed_kw < 0
        self.refills = self.role is Role.STORE and by_itself and self.setpoint_kw < 0
        """Whether it is a store that charges of its own accord."""

    def outcome_at(self, setpoint_kw: float) -> Outcome:
        if self._tried is None or self._tried[0] != setpoint_kw:
            self._tried = setpoint_kw, self.device.outcome(self.now, setpoint_kw)
        return self._tried[1]

    def flows_at(self, setpoint_kw: float) -> dict[Node, float]:
        return {(self.hub, carrier): kw for carrier, kw in self.outcome_at(setpoint_kw).flows_kw.items()}


class ExternalUnit(Unit):
    """A device that its own simulator has stepped already."""

    role = Role.EXTERNAL

    def __init__(self, name: str, flows_kw: dict[Node, float]) -> None:
        self._given_kw = flows_kw
        super().__init__(name, Limits(0.0, 0.0, 0.0), None)

    def flows_at(self, setpoint_kw: float) -> dict[Node, float]:
        return self._given_kw


class LinkUnit(Unit):
    """A hub may cut a link's flow, but never raises it: that would draw on another hub."""

    def __init__(self, name: str, link: Link, max_kw: float, loss: float, setpoint_kw: float | None) -> None:
        self._ends = (link.from_hub, link.carrier), (link.to_hub, link.carrier)
        self._loss = loss
        sent_kw = Limits(-max_kw, max_kw, 0.0).clamp(setpoint_kw)
        super().__init__(name, Limits(min(sent_kw, 0.0), max(sent_kw, 0.0), sent_kw), None)

    def flows_at(self, setpoint_kw: float) -> dict[Node, float]:
        return dict(zip(self._ends, Link.flows_kw(setpoint_kw, self._loss), strict=True))
