"""How far each hub's exchange may end up from a step's plan, once the stated devices have absorbed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Any, cast

import numpy as np

from hub_mosaik.algebra import Quantity, Window, evaluate
from hub_mosaik.devices.parts.base import TOLERANCE, Device, Now, Role
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import Node
from hub_mosaik.plant.participation import by_node
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.uncertainty import noise
from hub_mosaik.values import Array, Profile, Varying

_FEWEST_DRAWS, _DRAWS_IN_TAIL = 2048, 20
_CURVE_POINTS = 128
_SLIGHT = 0.005
"""A move of a set-point, as a share of the largest deviation, that leaves the deviations as they are."""
_MOST_KEPT = 2_000_000
"""Numbers in a cache: `plan` may have a year in one window."""


@dataclass
class Deviation:
    """One step, by draw. What cannot deviate is left out."""

    exchange_kw: dict[Node, Array] = field(default_factory=dict)
    """Drawn beyond the plan."""
    moves_kw: dict[str, Array] = field(default_factory=dict)
    """What each absorbing device is asked to add to its set-point."""
    serial: int = field(default_factory=count().__next__)
    """Tells whether a margin was worked out for this very deviation, without holding on to its draws."""

    @cached_property
    def size_kw(self) -> float:
        return max((float(np.abs(kw).max()) for kw in self.exchange_kw.values()), default=0.0)


def forget_before(start: int, *by_step: dict[int, Any]) -> None:
    for entries in by_step:
        for step in [step for step in entries if step < start]:
            del entries[step]


class Deviations:
    """Sends draws of the uncertain values through the devices' own physics, at the planned set-points."""

    def __init__(self, formulation: Formulation, forecasts: Forecasts, confidence: float) -> None:
        self._formulation, self._forecasts = formulation, forecasts
        self._case = case = formulation.case
        self.count = 2 ** math.ceil(math.log2(max(_FEWEST_DRAWS, _DRAWS_IN_TAIL / (1 - confidence))))
        sources = forecasts.sources
        points = noise.evenly_spread(noise.generator(case.scenario.seed, "chance"), len(sources), self.count)
        self._scores = dict(zip(sources, points[:, None, :], strict=True))
        self._devices = {f"{hub}.{name}": device for hub, name, device in devices_of(case.scenario)}
        self._uncertain = {
            key: values
            for key, device in self._devices.items()
            if device.role not in (Role.STORE, Role.EXTERNAL)
            and (
                values := [
                    v for name in device.varying() if forecasts.is_uncertain(v := getattr(device, name))
                ]
            )
        }
        self._shares = [*by_node(case.scenario.dispatch.absorb), *self._sole_converters()]
        program = formulation.program
        self.ranges_kw: dict[str, tuple[Quantity, Quantity]] = {}
        """Of each absorbing device's set-point."""
        for key in (f"{hub}.{name}" for (hub, _), shares in self._shares for name in shares):
            setpoint_kw = formulation.controls[key].setpoint_kw
            self.ranges_kw[key] = -program.highest(-setpoint_kw), program.highest(setpoint_kw)
        self.capped: defaultdict[int, set[str]] = defaultdict(set)
        """By step of the run, what a plan has curtailed. It stays capped, or the plans would cycle."""
        self._planned: tuple[Solved, dict[str, list[float]]] | None = None
        self._kept: dict[int, tuple[object, list[float], Deviation]] = {}

    def begin(self, window: Window) -> None:
        self._window = window
        self._drawn: dict[tuple[int, int], Array] = {}
        self._expected: dict[int, list[float]] = {}
        forget_before(window.start, self._kept, self.capped)

    def draws(self, value: Varying, step: int) -> Array | float:
        """What a value may be in a step of the window."""
        if not self._forecasts.is_uncertain(value):
            return self.expected(value, step)
        if (id(value), step) not in self._drawn:
            if len(self._drawn) * self.count > _MOST_KEPT:
                self._drawn.clear()
            start, scores = self._window.start, lambda key, _: self._scores[key]
            draw = self._forecasts.draws(start, slice(start + step, start + step + 1), scores)
            self._drawn[id(value), step] = draw(cast(Profile, value))[:, 0]
        return self._drawn[id(value), step]

    def expected(self, value: Varying, step: int) -> float:
        if not isinstance(value, Profile):
            return cast(float, value)
        if id(value) not in self._expected:
            self._expected[id(value)] = self._window.forecast(value).tolist()
        return self._expected[id(value)][step]

    def planned_kw(self, solved: Solved) -> dict[str, list[float]]:
        """The set-points that matter here, by step."""
        if self._planned is None or self._planned[0] is not solved:
            controls = self._formulation.controls
            keys = [key for key in (*self._uncertain, *self.ranges_kw) if key in controls]
            found = {key: solved.read(controls[key].setpoint_kw) for key in keys}
            for key in self._uncertain.keys() & controls.keys():
                if (release_kw := controls[key].release_at_kw) is not None:
                    for step in np.flatnonzero(
                        found[key] < evaluate(release_kw, solved.window) - 1e-9
                    ).tolist():
                        self.capped[solved.window.start + step].add(key)
            self._planned = solved, {key: values.tolist() for key, values in found.items()}
        return self._planned[1]

    def at(self, solved: Solved, step: int) -> Deviation:
        """The same object for as long as nothing changes that it depends on."""
        planned_kw = [values[step] for values in self.planned_kw(solved).values()]
        of_run = self._window.start + step
        given = step if self._forecasts.depend_on_lead else None, sorted(self.capped[of_run])
        if (kept := self._kept.get(of_run)) is not None and kept[0] == given:
            moved_kw = max(
                (abs(now - then) for now, then in zip(planned_kw, kept[1], strict=True)), default=0.0
            )
            if moved_kw <= _SLIGHT * kept[2].size_kw:
                return kept[2]
        if len(self._kept) * self.count * len(self._uncertain) > _MOST_KEPT:
            self._kept.clear()
        self._kept[of_run] = given, planned_kw, self.with_caps(solved, step, {})
        return self._kept[of_run][2]

    def with_caps(self, solved: Solved, step: int, caps_kw: dict[str, float]) -> Deviation:
        """If some of the capped devices were given a higher cap than their planned output."""
        planned = {key: values[step] for key, values in self.planned_kw(solved).items()}
        lacks_kw: dict[Node, Any] = defaultdict(float)
        for key, values in self._uncertain.items():
            control = self._formulation.controls.get(key)
            released = control is not None and control.release_at_kw is not None
            setpoint_kw = (
                None if released and key not in self.capped[self._window.start + step] else planned.get(key)
            )
            now = self._now(key, step)
            before_kw = self._flows_kw(key, now, setpoint_kw)
            for value in values:
                for node, flow_kw in self._respond(key, now, caps_kw.get(key, setpoint_kw), value, step):
                    lacks_kw[node] = lacks_kw[node] + (before_kw[node[1]] - flow_kw)
        found = Deviation()
        for node, shares in self._shares:
            if (lack_kw := lacks_kw.get(node)) is not None:
                for name, share in shares.items():
                    key = f"{node[0]}.{name}"
                    self._absorb(key, node[1], share * lack_kw, planned[key], step, lacks_kw, found)
        found.exchange_kw = {node: kw for node, kw in lacks_kw.items() if np.abs(kw).max() > TOLERANCE}
        return found

    def most_kw(self, key: str, step: int) -> float:
        """The highest set-point that a device could follow in any draw."""
        now = replace(self._now(key, step), value=lambda value: float(np.max(self.draws(value, step))))
        return self._devices[key].limits(now).high_kw

    def unfollowed(self, deviation: Deviation) -> Iterator[Node]:
        """The balances where the hub's converters take a deviation in a way that is not stated."""
        for node in deviation.exchange_kw.keys() - self._formulation.exchange.keys():
            if not self._having(node, Role.STORE) and node not in dict(self._shares):
                yield node

    def _having(self, node: Node, role: Role) -> list[str]:
        devices = self._case.scenario.hubs[node[0]].devices.items()
        return [name for name, device in devices if device.role is role and node[1] in device.carriers]

    def _sole_converters(self) -> Iterator[tuple[Node, dict[str, float]]]:
        """With no supply and no store, a balance's only converter takes it all without being told."""
        stated = dict(by_node(self._case.scenario.dispatch.absorb))
        busy = {(hub, name) for (hub, _), shares in stated.items() for name in shares}
        for node in self._formulation.balances:
            converters = self._having(node, Role.CONVERTER)
            taken = node in stated or node in self._formulation.exchange or self._having(node, Role.STORE)
            if len(converters) == 1 and not taken and (node[0], converters[0]) not in busy:
                yield node, {converters[0]: 1.0}

    def _now(self, key: str, step: int) -> Now:
        state = self._window.state

        def wall_c(borehole: str) -> float:
            return state.boreholes[borehole].wall_c

        step_h, own = self._case.timeline.step_h, self._devices[key].initial_state()
        return Now(step_h, lambda value: self.expected(value, step), wall_c, own)

    def _flows_kw(self, key: str, now: Now, setpoint_kw: float | None) -> dict[str, float]:
        device: Device = self._devices[key]
        return device.step(now, device.limits(now).clamp(setpoint_kw)).flows_kw

    def _respond(
        self, key: str, now: Now, setpoint_kw: float | None, value: Varying, step: int
    ) -> Iterator[tuple[Node, Array]]:
        """The flows by draw of one value, along straight lines between exact ones."""
        draws = np.asarray(self.draws(value, step))
        low, high, carriers = float(draws.min()), float(draws.max()), self._devices[key].carriers

        def flows_at(corners: Sequence[float]) -> Array:
            found = [
                self._flows_kw(key, replace(now, value=partial(meet, at)), setpoint_kw) for at in corners
            ]
            return np.array([[flows_kw[carrier] for flows_kw in found] for carrier in carriers])

        def meet(corner: float, other: Varying) -> float:
            return corner if other is value else now.value(other)

        # Most devices are straight but for a kink at the set-point, which two more points will show.
        corners = sorted({low, high, min(max(setpoint_kw or low, low), high)})
        flows_kw, between = flows_at(corners), [low + share * (high - low) for share in (0.2, 0.6)]
        if np.abs(flows_at(between) - [np.interp(between, corners, kw) for kw in flows_kw]).max() > TOLERANCE:
            corners = sorted({*corners, *np.sort(draws)[:: self.count // _CURVE_POINTS].tolist()})
            flows_kw = flows_at(corners)
        for carrier, kw in zip(carriers, flows_kw, strict=True):
            yield (key.partition(".")[0], carrier), np.interp(draws, corners, kw)

    def _absorb(
        self,
        key: str,
        carrier: str,
        wanted_kw: Array,
        planned_kw: float,
        step: int,
        lacks_kw: dict[Node, Any],
        found: Deviation,
    ) -> None:
        device, now = self._devices[key], self._now(key, step)
        low_kw, high_kw = (
            float(np.broadcast_to(evaluate(bound, self._window), self._window.length)[step])
            for bound in self.ranges_kw[key]
        )
        top_kw = high_kw if math.isfinite(high_kw) else max(planned_kw, low_kw) + 1.0
        middle_kw = (max(low_kw, 0.0) + top_kw) / 2
        upper, middle = (device.step(now, kw).flows_kw for kw in (top_kw, middle_kw))
        if upper[carrier] == middle[carrier]:
            return
        slopes = {name: (upper[name] - middle[name]) / (top_kw - middle_kw) for name in upper}
        before_kw = found.moves_kw.get(key, 0.0)
        found.moves_kw[key] = after_kw = before_kw + wanted_kw / slopes[carrier]
        room_kw = low_kw - planned_kw, high_kw - planned_kw
        moved_kw = np.clip(after_kw, *room_kw) - np.clip(before_kw, *room_kw)
        for name, slope in slopes.items():
            node = key.partition(".")[0], name
            lacks_kw[node] = lacks_kw[node] - slope * moved_kw
