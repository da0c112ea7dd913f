"""The grid operator's rule: dim loads or cap feed-in, in the very step that would break a limit.

It judges each step by what the hubs would do if left alone. So it has no memory, and is never a step late.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.cores import one_thread
from hub_mosaik.devices.parts.base import TOLERANCE, Device, Role
from hub_mosaik.devices.parts.sheddable import SheddableLoad
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import GridState, Node
from hub_mosaik.networks.limits import TOLERANCES, LimitCheck
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.operator import Operator
from hub_mosaik.values import Array

_CARRIER = "electricity"
_DIM, _CAP = 1, -1
"""The sign of the exchange that is held back."""
_KINDS = {_DIM: "dimmed", _CAP: "capped"}
_LEAST_EFFECT = 0.1
"""Of the effect on a limit that a kW has at the most effective bus. A hub with less is left alone."""
_PRECISION_KW = 1e-3
_ROUNDS = 4


class Drawn(NamedTuple):
    """The hubs' step under some caps."""

    record: Record
    loads_mva: np.ndarray
    """Of the hubs that have a bus."""

    @property
    def power_kw(self) -> Array:
        return np.asarray(1000 * self.loads_mva.real)


class _Remedy(NamedTuple):
    sign: int
    hubs: NDArray[np.bool_]
    limits: list[int]


def _is_controllable(device: Device) -> bool:
    takes_orders = device.role not in (Role.FIXED, Role.EXTERNAL) or isinstance(device, SheddableLoad)
    return takes_orders and _CARRIER in device.carriers


class OperatorRule:
    """It has a power flow of its own, since the grid is stepped only after the hubs."""

    def __init__(self, case: Case, settings: Operator) -> None:
        self._case, self._flow = case, case.networks.open_grid()
        floors_kw = {_DIM: settings.dim_to_kw, _CAP: settings.cap_feed_in_to_kw}
        self._floors_kw = {sign: kw for sign, kw in floors_kw.items() if kw is not None}
        self._limits = case.networks.grid_limits()
        self._check = LimitCheck(self._limits, self._flow.columns)
        self._lows, self._highs = np.array([(limit.low, limit.high) for limit in self._limits]).T
        hubs = {name: case.scenario.hubs[name] for name in case.networks.buses}
        self._hubs = list(hubs)
        self._kva_per_kw = np.array([complex(1, hub.kvar_per_kw) for hub in hubs.values()])
        self._controllable = [
            [
                f"{name}.{key}.{_CARRIER}_kw"
                for key, device in hub.devices.items()
                if _is_controllable(device) and f"{name}.{key}" not in case.external
            ]
            for name, hub in hubs.items()
        ]
        self._first_state = self._flow.state

    def step(
        self, step: int, state: GridState, draw: Callable[[Mapping[Node, float]], Drawn]
    ) -> tuple[Record, GridState]:
        """`draw` steps the hubs within caps on their exchange; its last call is the one that counts.

        `state` is that of the grid's controllers before the step, and the one after it is returned.
        """
        self._state = state or self._first_state
        self._flow.set_time(step, self._case.own_factors(step))
        free = drawn = draw({})
        with one_thread():
            outputs = wanted = self._outputs(free.loads_mva)
            caps_kw = np.full(len(self._hubs), np.nan)
            # Not those of the free exchange: a hub may turn round, as a heat source that steps in for others.
            signs = np.zeros(len(self._hubs))
            rigid_kw = np.zeros(len(self._hubs))
            for _ in range(_ROUNDS):
                asked_kw = self._tightened(free, drawn, outputs, rigid_kw)
                if not (tighter := np.abs(asked_kw - drawn.power_kw) > TOLERANCE).any():
                    break
                caps_kw[tighter] = asked_kw[tighter]
                signs[tighter] = np.sign(drawn.power_kw - asked_kw)[tighter]
                drawn = draw(self._by_node(caps_kw))
                # What a hub cannot turn down stays: the operator never cuts off its other demand.
                open_kw = self._open_kw(drawn) - self._open_kw(free)
                # A cap also bars the other way, which a hub may now need, as when its CHP replaces a pump.
                turned = (open_kw * signs < -TOLERANCE) & (np.abs(drawn.power_kw) <= TOLERANCE)
                if (stuck := turned | (open_kw * signs > TOLERANCE)).any():
                    caps_kw[turned] = 0.0
                    caps_kw[stuck] += open_kw[stuck]
                    rigid_kw[stuck] = np.abs(caps_kw[stuck])
                    drawn = draw(self._by_node(caps_kw))
                outputs = self._outputs(drawn.loads_mva)
            if self._case.networks.has_controllers:  # the last flow may have been a trial
                self._outputs(drawn.loads_mva)
        drawn.record.merge(self._record(signs, free.power_kw - drawn.power_kw, wanted))
        return drawn.record, self._flow.state

    def _by_node(self, caps_kw: Array) -> dict[Node, float]:
        found = zip(self._hubs, caps_kw.tolist(), strict=True)
        return {(hub, _CARRIER): kw for hub, kw in found if not np.isnan(kw)}

    def _open_kw(self, drawn: Drawn) -> Array:
        """By hub: unserved, or if negative spilled."""
        values, rows = drawn.record.values, ("unserved", "spilled")
        return np.array(
            [sum(values.get(f"{hub}.{row}.{_CARRIER}_kw", 0.0) for row in rows) for hub in self._hubs]
        )

    def _by_bus(self, loads_mva: np.ndarray) -> np.ndarray:
        """Also puts the controllers back, which each flow moves."""
        self._flow.state = self._state
        load_mva = np.zeros(len(self._flow.position), dtype=complex)
        np.add.at(load_mva, self._case.networks.bus_positions, loads_mva)
        return load_mva

    def _outputs(self, loads_mva: np.ndarray) -> Array:
        """By limit, and then the slack's power, which is NaN if the flow has no solution."""
        return np.asarray(self._flow.evaluate(self._by_bus(loads_mva)[None])[0])

    def _broken(self, outputs: Array) -> list[int]:
        return np.flatnonzero((outputs[:-1] < self._check.lows) | (outputs[:-1] > self._check.highs)).tolist()

    def _remedies(self, drawn: Drawn, outputs: Array) -> list[_Remedy]:
        """The local ones first, since they relieve the limits above them too."""
        if np.isnan(outputs[-1]):
            sign = _DIM if drawn.power_kw.sum() > 0 else _CAP
            return [_Remedy(sign, np.ones(len(self._hubs), dtype=bool), list(range(len(self._limits))))]
        if not (broken := self._broken(outputs)):
            return []
        found: dict[tuple[int, bytes], _Remedy] = {}
        slopes = self._flow.sensitivities(self._by_bus(drawn.loads_mva), broken).toarray()
        for limit, by_bus in zip(broken, slopes, strict=True):
            harm = (by_bus[self._case.networks.bus_positions] * self._kva_per_kw.conj()).real
            harm *= 1 if outputs[limit] > self._highs[limit] else -1
            for sign in _KINDS:
                if (hubs := sign * harm > _LEAST_EFFECT * np.abs(by_bus.real).max()).any():
                    found.setdefault((sign, hubs.tobytes()), _Remedy(sign, hubs, [])).limits.append(limit)
        return sorted(found.values(), key=lambda remedy: remedy.hubs.sum())

    def _tightened(self, free: Drawn, drawn: Drawn, outputs: Array, rigid_kw: Array) -> Array:
        """By hub, the exchange that keeps the limits, or comes as near as the floors allow."""
        power_kw = drawn.power_kw
        for remedy in self._remedies(drawn, outputs):
            if remedy.sign in self._floors_kw:
                exempt_kw = self._other_demand_kw(free) if remedy.sign == _DIM else np.zeros(len(power_kw))
                power_kw = self._applied(remedy, drawn, power_kw, exempt_kw, rigid_kw)
        return power_kw

    def _other_demand_kw(self, free: Drawn) -> Array:
        """By hub, what it would draw with its controllable loads off."""
        values = free.record.values
        loads_kw = [sum(max(-values[column], 0.0) for column in columns) for columns in self._controllable]
        return np.asarray(np.maximum(free.power_kw - loads_kw, 0.0))

    def _applied(
        self, remedy: _Remedy, drawn: Drawn, power_kw: Array, exempt_kw: Array, rigid_kw: Array
    ) -> Array:
        """All the remedy's hubs get one level: the highest that keeps its limits, found by bisection."""
        sign, hubs, limits = remedy

        def at_level(level_kw: float) -> Array:
            most_kw = np.maximum(exempt_kw + level_kw, rigid_kw)
            return np.where(hubs, sign * np.minimum(sign * power_kw, most_kw), power_kw)

        def holds(level_kw: float) -> bool:
            change_mva = (at_level(level_kw) - drawn.power_kw) * self._kva_per_kw / 1000
            outputs = self._outputs(drawn.loads_mva + change_mva)
            beyond = (outputs[:-1] < self._lows) | (outputs[:-1] > self._highs)
            return not np.isnan(outputs[-1]) and not beyond[limits].any()

        low_kw, high_kw = self._floors_kw[sign], float((sign * power_kw - exempt_kw)[hubs].max(initial=0.0))
        if high_kw <= low_kw or holds(high_kw):
            return power_kw
        while high_kw - low_kw > _PRECISION_KW:
            middle_kw = (low_kw + high_kw) / 2
            low_kw, high_kw = (middle_kw, high_kw) if holds(middle_kw) else (low_kw, middle_kw)
        return at_level(low_kw)

    def _record(self, signs: Array, change_kw: Array, wanted: Array) -> Record:
        record = Record()
        for sign, kind in _KINDS.items():
            taken_kw = np.where(
                (signs == sign) & (sign * change_kw > TOLERANCE), sign * change_kw, 0.0
            ).tolist()
            by_hub = zip(self._hubs, taken_kw, strict=True)
            record.values |= {f"grid.operator.{hub}.{kind}_kw": kw for hub, kw in by_hub}
            record.values[f"grid.{kind}_kw"] = total_kw = float(sum(taken_kw))
            if total_kw:
                place, cause = self._cause(wanted)
                detail = f"by the operator; without that, {cause}"
                record.events.append(Event(kind, place, total_kw, "kW", detail))
        return record

    def _cause(self, wanted: Array) -> tuple[str, str]:
        """Where a limit would have been broken worst, and how."""
        broken = self._check.violations(wanted)
        worst = max(broken, key=lambda event: event.amount / TOLERANCES[event.kind][1], default=None)
        return ("grid", "the power flow has no solution") if worst is None else (worst.place, worst.detail)
