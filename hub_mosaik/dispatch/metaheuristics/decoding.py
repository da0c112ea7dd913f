"""From a particle's numbers to a schedule that one device can follow, through the device's own physics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hub_mosaik.devices.parts.base import Device, Limits, Now, Outcome
from hub_mosaik.messages import DeviceState
from hub_mosaik.scenario.dispatch_checks import stores_energy
from hub_mosaik.values import Array

# Good schedules idle or run at a limit in most steps, so these get a share of the range, not a point.
_IDLE, _FULL = 0.2, 0.9
_MOST_REMEMBERED = 5000
_BISECTIONS = 30


class Decoded(NamedTuple):
    """By particle, and then by step."""

    setpoints_kw: Array
    flows_kw: Array
    """The last axis is that of the device's carriers."""
    money: Array
    lacking_kwh: Array
    """What a store ends the step below a level that it should keep."""
    energy_kwh: Array

    @classmethod
    def of(cls, moves: Array) -> Decoded:
        """From the numbers of `Decoder.move`, on the last axis."""
        return cls(moves[..., 0], moves[..., 4:], moves[..., 1], moves[..., 2], moves[..., 3])


@dataclass(slots=True)
class Situation:
    """The device in one state at one step, and the moves that have been tried from there."""

    step: int
    now: Now
    limits: Limits
    moves: dict[float, tuple[tuple[float, ...], Situation]] = field(default_factory=dict)


class Decoder:
    """One device in one window. A number is a share of what the device can do in the state it has reached."""

    def __init__(
        self, device: Device, state: DeviceState, nows: Sequence[Callable[[DeviceState], Now]], most_kw: float
    ) -> None:
        """`nows` has an entry a step. `most_kw` stands in for a maximum that the device does not have."""
        self._device, self.state, self._nows, self._most_kw = device, state, nows, most_kw
        self._carriers, self.stores = device.carriers, stores_energy(device)
        self._situations: dict[tuple[object, ...], Situation] = {}
        self._floors_kwh = self._find_floors() if self.stores else []
        self.directions: Array | None = None
        """By step, −1, 0 or 1 for a store whose times to charge and discharge are set."""
        self.least_share = 0.0
        """Of its power in those steps."""

    def __call__(self, genes: Array) -> Decoded:
        if len(self._situations) > _MOST_REMEMBERED:
            self._situations = {}
        first, found = self.situation(0, self.state), []
        for shares in self.shares(genes).tolist():
            situation = first
            for share in shares:
                numbers, situation = situation.moves.get(share) or self._move(situation, share)
                found.append(numbers)
        return Decoded.of(np.array(found).reshape(*genes.shape, -1))

    def shares(self, genes: Array) -> Array:
        """From −1 to 1 for a store, and from 0 to 1 for a converter."""
        if self.stores and self.directions is None:
            signed = 2 * genes - 1
            return np.asarray(np.sign(signed) * ((np.abs(signed) - _IDLE) / (_FULL - _IDLE)).clip(0.0, 1.0))
        shares = ((genes - _IDLE) / (_FULL - _IDLE)).clip(0.0, 1.0)
        if self.directions is None:
            return shares
        return np.asarray(self.directions * (self.least_share + (1 - self.least_share) * shares))

    def situation(self, step: int, state: DeviceState) -> Situation:
        key = (step, *state.items())
        if (situation := self._situations.get(key)) is None:
            now = self._nows[step](state)
            situation = self._situations[key] = Situation(step, now, self._device.limits(now))
        return situation

    def _move(self, situation: Situation, share: float) -> tuple[tuple[float, ...], Situation]:
        numbers, state = self.move(situation, share)
        after = (
            self.situation(situation.step + 1, state) if situation.step + 1 < len(self._nows) else situation
        )
        move = situation.moves[share] = numbers, after
        return move

    def move(self, situation: Situation, share: float) -> tuple[tuple[float, ...], DeviceState]:
        """One step: the numbers that make up a `Decoded`, and the state after it."""
        now, limits, step = situation.now, situation.limits, situation.step
        rest_kw = min(max(0.0, limits.low_kw), limits.high_kw)
        end_kw = limits.low_kw if share < 0 else limits.high_kw
        end_kw = max(self._most_kw, rest_kw) if end_kw == np.inf else end_kw
        power_kw = rest_kw + abs(share) * (end_kw - rest_kw)
        power_kw = limits.clamp(power_kw) if limits.least_kw else power_kw
        outcome, lacking_kwh = self._device.outcome(now, power_kw), 0.0
        if self.stores and (lacking_kwh := self._lacking_kwh(step, outcome)) > 0:
            power_kw, outcome = self._reach(now, power_kw, outcome, lacking_kwh, (rest_kw, limits.low_kw))
            lacking_kwh = self._lacking_kwh(step, outcome)
        flows_kw = [outcome.flows_kw.get(carrier, 0.0) for carrier in self._carriers]
        numbers = (
            power_kw if any(flows_kw) else 0.0,  # below its least load, a machine stands
            sum(outcome.costs_per_h.values()) * now.step_h,
            lacking_kwh,
            outcome.state.get("energy_kwh", 0.0),
            *flows_kw,
        )
        return numbers, outcome.state

    def _lacking_kwh(self, step: int, outcome: Outcome) -> float:
        lacking_kwh = max(self._floors_kwh[step] - outcome.state["energy_kwh"], 0.0)
        for event in outcome.events:
            if event.unit == "kWh":
                lacking_kwh = max(lacking_kwh, event.amount)
        return lacking_kwh

    def _reach(
        self, now: Now, power_kw: float, outcome: Outcome, lacking_kwh: float, corners_kw: Sequence[float]
    ) -> tuple[float, Outcome]:
        """Discharge less, or charge, by just enough. The energy is linear between the corners."""
        wanted_kwh = outcome.state["energy_kwh"] + lacking_kwh
        for corner_kw in corners_kw:
            if corner_kw >= power_kw:
                continue
            from_kwh, outcome = outcome.state["energy_kwh"], self._device.outcome(now, corner_kw)
            if (to_kwh := outcome.state["energy_kwh"]) > wanted_kwh:
                power_kw += (corner_kw - power_kw) * (wanted_kwh - from_kwh) / (to_kwh - from_kwh)
                return power_kw, self._device.outcome(now, power_kw)
            power_kw = corner_kw
        return power_kw, outcome

    def _find_floors(self) -> list[float]:
        """By step, the least energy at its end from which charging at the limit keeps all later levels."""

        def charged(step: int, state: DeviceState) -> Outcome:
            now = self._nows[step](state)
            return self._device.outcome(now, self._device.limits(now).low_kw)

        fullest = [self.state]
        for step in range(len(self._nows) - 1):
            fullest.append(charged(step, fullest[-1]).state)
        self._floors_kwh = floors_kwh = [0.0] * len(self._nows)
        for step in range(len(self._nows) - 1, 0, -1):
            low_kwh, high_kwh, tried_kwh = 0.0, fullest[step]["energy_kwh"], 0.0
            for _ in range(_BISECTIONS):
                if self._lacking_kwh(step, charged(step, {**fullest[step], "energy_kwh": tried_kwh})):
                    low_kwh = tried_kwh
                elif (high_kwh := tried_kwh) == 0:
                    break
                tried_kwh = (low_kwh + high_kwh) / 2
            floors_kwh[step - 1] = high_kwh
        return floors_kwh
