"""How far each hub's exchange may end up from a step's plan, once its devices have absorbed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property, partial
from itertools import count
from typing import Any, cast

import numpy as np

from hub_mosaik.algebra import Quantity, Window, evaluate
from hub_mosaik.devices.parts.base import TOLERANCE, Device, Now, Role
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.uncertainty.absorbers import Absorbers
from hub_mosaik.dispatch.uncertainty.stores import StoreStep
from hub_mosaik.errors import KeyPath
from hub_mosaik.messages import Node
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
    drifts_kwh: dict[str, Array] = field(default_factory=dict)
    """Each absorbing store's energy beyond the plan's, from all the steps since the plan was made."""
    asked_kwh: dict[str, Array] = field(default_factory=dict)
    """The same if it never ran empty or full."""
    serial: int = field(default_factory=count().__next__)
    """Tells whether a margin was worked out for this very deviation, without holding on to its draws."""

    @cached_property
    def size_kw(self) -> float:
        parts = *self.exchange_kw.values(), *self.moves_kw.values()
        return max((float(np.abs(kw).max()) for kw in parts), default=0.0)


_NO_DEVIATION = Deviation()


def forget_before(start: int, *by_step: dict[int, Any]) -> None:
    for entries in by_step:
        for step in [step for step in entries if step < start]:
            del entries[step]


class Deviations:
    """Sends draws of the uncertain values through the devices' own physics, at the planned set-points.

    A store takes errors only in the steps that will be followed. What it takes in later ones, a later plan
    must give back to it, so there the error goes on to the supplies and converters.
    """

    def __init__(
        self, formulation: Formulation, forecasts: Forecasts, confidence: float, followed_steps: int
    ) -> None:
        self._formulation, self._forecasts, self._followed_steps = formulation, forecasts, followed_steps
        self._case = case = formulation.case
        self.count = 2 ** math.ceil(math.log2(max(_FEWEST_DRAWS, _DRAWS_IN_TAIL / (1 - confidence))))
        sources = forecasts.sources
        points = noise.evenly_spread(noise.generator(case.scenario.seed, "chance"), len(sources), self.count)
        self._paths = noise.SpreadPaths(points, case.scenario.seed, case.timeline.step)
        self._sources = {key: at for at, key in enumerate(sources)}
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
        self.absorbers = Absorbers(formulation, {key.partition(".")[0] for key in self._uncertain})
        program = formulation.program
        self.ranges_kw: dict[str, tuple[Quantity, Quantity]] = {}
        """Of each absorbing device's set-point."""
        for key in self.absorbers.keys:
            setpoint_kw = formulation.controls[key].setpoint_kw
            self.ranges_kw[key] = -program.highest(-setpoint_kw), program.highest(setpoint_kw)
        self.capped: defaultdict[int, set[str]] = defaultdict(set)
        """By step of the run, what a plan has curtailed. It stays capped, or the plans would cycle."""
        self._planned: tuple[Solved, dict[str, list[float]]] | None = None
        self._kept: dict[int, tuple[object, list[float], Deviation]] = {}
        self._latest: tuple[Solved, int, Deviation] | None = None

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
            start, scores = self._window.start, partial(self._scores, step)
            draw = self._forecasts.draws(
                start, slice(start + step, start + step + 1), scores, self._window.state
            )
            self._drawn[id(value), step] = draw(cast(Profile, value))[:, 0]
        return self._drawn[id(value), step]

    def _scores(self, step: int, source: KeyPath, memory: timedelta) -> Array:
        return self._paths.at(self._sources[source], step if self._stores_absorb(step) else 0, memory)[None]

    def _stores_absorb(self, step: int) -> bool:
        return bool(self.absorbers.stores) and step < self._followed_steps

    def expected(self, value: Varying, step: int) -> float:
        if not isinstance(value, Profile):
            return cast(float, value)
        if id(value) not in self._expected:
            self._expected[id(value)] = self._window.forecast(value).tolist()
        return self._expected[id(value)][step]

    def planned_kw(self, solved: Solved) -> dict[str, list[float]]:
        """By step: the set-points that matter here, and each store's `.energy` over the step's length."""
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
            for key, (_, energy_kwh) in self.absorbers.stores.items():
                found[f"{key}.energy"] = solved.read(energy_kwh) / self._case.timeline.step_h
            self._planned = solved, {key: values.tolist() for key, values in found.items()}
        return self._planned[1]

    def at(self, solved: Solved, step: int) -> Deviation:
        """The same object for as long as nothing changes that it depends on."""
        return self._after(self._before(solved, step), solved, step)

    def _before(self, solved: Solved, step: int) -> Deviation:
        """That of the step before, where stores carry it over."""
        if not step or not self._stores_absorb(step):
            return _NO_DEVIATION
        reached, found = 0, _NO_DEVIATION
        if self._latest is not None and self._latest[0] is solved and self._latest[1] <= step:
            _, reached, found = self._latest
        for earlier in range(reached, step):
            found = self._after(found, solved, earlier)
        self._latest = solved, step, found
        return found

    def _after(self, before: Deviation, solved: Solved, step: int) -> Deviation:
        absorbing, of_run = self._stores_absorb(step), self._window.start + step
        planned_kw = [
            values[step]
            for key, values in self.planned_kw(solved).items()
            if absorbing or key.removesuffix(".energy") not in self.absorbers.stores
        ]
        lead = step if self._forecasts.depend_on_lead or absorbing else None
        given = lead, absorbing, before.serial, sorted(self.capped[of_run])
        if (kept := self._kept.get(of_run)) is not None and kept[0] == given:
            moved_kw = max(
                (abs(now - then) for now, then in zip(planned_kw, kept[1], strict=True)), default=0.0
            )
            if moved_kw <= _SLIGHT * kept[2].size_kw:
                return kept[2]
        if len(self._kept) * self.count * (len(self._uncertain) + len(self.absorbers.stores)) > _MOST_KEPT:
            self._kept.clear()
        self._kept[of_run] = given, planned_kw, self._work_out(before, solved, step, {})
        return self._kept[of_run][2]

    def with_caps(self, solved: Solved, step: int, caps_kw: dict[str, float]) -> Deviation:
        """If some of the capped devices were given a higher cap than their planned output."""
        return self._work_out(self._before(solved, step), solved, step, caps_kw)

    def _work_out(self, before: Deviation, solved: Solved, step: int, caps_kw: dict[str, float]) -> Deviation:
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
        found = self._absorb(before, planned, step, lacks_kw)
        found.exchange_kw = {node: kw for node, kw in lacks_kw.items() if np.abs(kw).max() > TOLERANCE}
        return found

    def most_kw(self, key: str, step: int) -> float:
        """The highest set-point that a device could follow in any draw."""
        now = replace(self._now(key, step), value=lambda value: float(np.max(self.draws(value, step))))
        return self._devices[key].limits(now).high_kw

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
        self, before: Deviation, planned: dict[str, float], step: int, lacks_kw: dict[Node, Any]
    ) -> Deviation:
        """Let the absorbers take what they can out of `lacks_kw`."""
        found, step_h, value = Deviation(), self._case.timeline.step_h, partial(self.expected, step=step)
        stores = {
            key: StoreStep(store, value, step_h, planned[key], planned[f"{key}.energy"] * step_h)
            for key, (store, _) in self.absorbers.stores.items()
            if self._stores_absorb(step)
        }
        rooms_kw: dict[str, Any] = {
            key: self.range_kw(key, step) - planned[key]
            for key in self.absorbers.keys
            if key in stores or key not in self.absorbers.stores
        }
        powers_kw, moved_kw = dict(rooms_kw), defaultdict[str, Any](float)
        for key, store in stores.items():
            by_energy_kw = store.range_kw(before.drifts_kwh.get(key, 0.0))
            rooms_kw[key] = [np.clip(kw - planned[key], *powers_kw[key]) for kw in by_energy_kw]
            if key in before.drifts_kwh:  # earlier errors may have left it unable to follow the plan
                moved_kw[key] = found.moves_kw[key] = np.clip(0.0, *rooms_kw[key])
                node = key.partition(".")[0], store.store.carrier
                lacks_kw[node] = lacks_kw[node] - moved_kw[key]
        for (hub, carrier), shares in self.absorbers.turns:
            if (lack_kw := lacks_kw.get((hub, carrier))) is None:
                continue
            for key in filter(rooms_kw.__contains__, shares):
                slopes = {carrier: 1.0} if key in stores else self._slopes(key, planned[key], step)
                if not slopes[carrier]:
                    continue
                wanted_kw = moved_kw[key] + shares[key] * lack_kw / slopes[carrier]
                found.moves_kw[key] = np.where(lack_kw != 0, wanted_kw, found.moves_kw.get(key, 0.0))
                earlier_kw, moved_kw[key] = moved_kw[key], np.clip(wanted_kw, *rooms_kw[key])
                for name, slope in slopes.items():
                    lacks_kw[hub, name] = lacks_kw[hub, name] - slope * (moved_kw[key] - earlier_kw)
        for key in stores.keys() & found.moves_kw.keys():
            asked_kw = np.clip(found.moves_kw[key], *powers_kw[key])
            found.asked_kwh[key] = stores[key].drift_kwh(before.asked_kwh.get(key, 0.0), asked_kw)
            found.drifts_kwh[key] = stores[key].drift_kwh(before.drifts_kwh.get(key, 0.0), moved_kw[key])
        return found

    def range_kw(self, key: str, step: int) -> Array:
        bounds_kw = (evaluate(bound, self._window) for bound in self.ranges_kw[key])
        return np.array([kw[step] if np.ndim(kw) else kw for kw in bounds_kw], dtype=float)

    def _slopes(self, key: str, planned_kw: float, step: int) -> dict[str, float]:
        """By carrier, the flow that one more kW of set-point gives."""
        device, now, (low_kw, high_kw) = self._devices[key], self._now(key, step), self.range_kw(key, step)
        top_kw = high_kw if math.isfinite(high_kw) else max(planned_kw, low_kw) + 1.0
        middle_kw = (max(low_kw, 0.0) + top_kw) / 2
        upper, middle = (device.step(now, float(kw)).flows_kw for kw in (top_kw, middle_kw))
        return {name: (upper[name] - middle[name]) / (top_kw - middle_kw or 1.0) for name in upper}
