"""Keeps the limits that several devices of a hub share, whatever their set-points ask for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import cast

from hub_mosaik.devices.parts.base import TOLERANCE, Role
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.events import Event
from hub_mosaik.messages import Node
from hub_mosaik.plant.units import DeviceUnit, Unit

Move = Callable[[Unit, float], None]
"""Gives a unit another set-point."""
_ROUNDING_KW = 1e-8


def _move_alone(unit: Unit, setpoint_kw: float) -> None:
    unit.setpoint_kw, unit.flows_kw = setpoint_kw, unit.flows_at(setpoint_kw)


class CouplingStep:
    """One `Coupled` device's limit, in one step."""

    def __init__(self, key: str, unit_at: Callable[[str], Unit]) -> None:
        own = cast(DeviceUnit, unit_at(key))
        self._key, device = key, cast(Coupled, own.device)
        self._low_kw, self._high_kw = device.range_kw(own.now)
        self.members = {
            unit_at(f"{own.hub}.{name}"): ((own.hub, carrier), weight)
            for name, carrier, weight, _ in device.members(own.name)
        }

    def _sum_kw(self) -> float:
        return sum(weight * unit.flows_kw[node] for unit, (node, weight) in self.members.items())

    def _excess_kw(self, change_kw: float = 0.0) -> float:
        """Above the range, or if negative below it."""
        sum_kw = self._sum_kw() + change_kw
        excess_kw = sum_kw - min(max(sum_kw, self._low_kw), self._high_kw)
        return excess_kw if abs(excess_kw) > _ROUNDING_KW else 0.0

    def _change_kw(self, unit: Unit, setpoint_kw: float) -> float:
        """Of the sum."""
        node, weight = self.members[unit]
        return weight * (unit.flows_at(setpoint_kw)[node] - unit.flows_kw[node])

    def _easing_kw(self, unit: Unit, excess_kw: float, may_fall: bool) -> float:
        """The set-point at which a member takes an excess away, or as much of it as it can."""
        node, weight = self.members[unit]
        low_kw, high_kw, least_kw = unit.limits.low_kw, unit.limits.high_kw, unit.limits.least_kw
        if unit.role is Role.FIXED:  # a load may be served less, but not made to take more
            low_kw, high_kw = sorted((min(max(0.0, low_kw), high_kw), unit.setpoint_kw))
        low_kw = min(low_kw, unit.setpoint_kw) if may_fall else unit.setpoint_kw
        setpoint_kw = unit.setpoint_for(node, -excess_kw / weight, low_kw, high_kw)
        if not least_kw or low_kw > 0:
            return setpoint_kw

        def left_kw(tried_kw: float) -> float:
            return max(
                math.copysign(1, excess_kw) * (excess_kw + self._change_kw(unit, tried_kw)), _ROUNDING_KW
            )

        return min(setpoint_kw, 0.0, key=left_kw)

    def _ease(self, units: Iterable[Unit], move: Move, *, may_fall: bool = True) -> None:
        for unit in units:
            if not (excess_kw := self._excess_kw()):
                return
            if (setpoint_kw := self._easing_kw(unit, excess_kw, may_fall)) != unit.setpoint_kw:
                move(unit, setpoint_kw)

    def restore(self, move: Move = _move_alone) -> None:
        """Bring the members within the limit, the last one first."""
        self._ease(reversed(self.members), move)

    def follow(self, unit: Unit, setpoint_kw: float, node: Node, move: Move, *, may_displace: bool) -> None:
        """Move a member for the sake of a balance, as far as the others can make room."""
        order, falls = list(self.members), abs(setpoint_kw) < abs(unit.setpoint_kw)
        # One that must turn down takes any other along. One on the same balance would undo the move.
        behind = order if falls else order[order.index(unit) + 1 :]
        others = [other for other in reversed(behind) if node not in other.flows_kw]
        may_fall, change_kw = may_displace or falls, self._change_kw(unit, setpoint_kw)
        if (excess_kw := self._excess_kw(change_kw)) * change_kw > 0:
            room_kw = -sum(self._change_kw(one, self._easing_kw(one, excess_kw, may_fall)) for one in others)
            if abs(room_kw) < abs(excess_kw) - _ROUNDING_KW:
                setpoint_kw = self._cut_short(unit, setpoint_kw, change_kw - excess_kw + room_kw)
        if setpoint_kw != unit.setpoint_kw:
            move(unit, setpoint_kw)
            self._ease(others, move, may_fall=may_fall)

    def _cut_short(self, unit: Unit, wanted_kw: float, allowed_kw: float) -> float:
        """The set-point towards a wanted one that changes the sum by no more than is allowed."""
        if abs(allowed_kw) <= _ROUNDING_KW:
            return unit.setpoint_kw
        node, weight = self.members[unit]
        setpoint_kw = unit.setpoint_for(node, allowed_kw / weight, *sorted((unit.setpoint_kw, wanted_kw)))
        # A start or a stop may overshoot.
        fits = abs(self._change_kw(unit, setpoint_kw)) <= abs(allowed_kw) + _ROUNDING_KW
        return setpoint_kw if fits else unit.setpoint_kw

    def events(self) -> Iterator[Event]:
        if (excess_kw := abs(self._excess_kw())) > TOLERANCE:
            yield Event("shared_limit", self._key, excess_kw, "kW", "its devices cannot be moved far enough")
