"""What the dispatcher expects the scenario's varying values to be, and how far they may be off."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import TypeAlias

import numpy as np

from hub_mosaik.errors import KeyPath
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.external_inputs import ExternalInput, forecast_of
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.uncertainty import noise, tables
from hub_mosaik.values import Array, Drawn, Named, Persistence, Profile, SeededError

Forecast: TypeAlias = Callable[[Profile], Array]
Scores: TypeAlias = Callable[[KeyPath, timedelta], Array]
"""Standard normal scores by step and draw for one source of uncertainty, given its key and memory."""


@dataclass(frozen=True)
class _Origin:
    """Where a value's forecast comes from."""

    root: Profile
    method: Persistence | SeededError | Drawn | None
    """None if the root's own values are the forecast."""
    derived: tuple[Profile, ...] = ()
    """The values that lead from the root to the one asked for."""

    def carry(self, values: Array) -> Array:
        for profile in self.derived:
            values = profile.allowed.clip(profile.finish(values))
        return values


class Forecasts:
    def __init__(self, case: Case) -> None:
        self._case, self._inputs = case, case.inputs
        profiles = [] if case.inputs.foreseen else list(profiles_in(case.scenario))
        self._profiles = [profile for _, profile in profiles]
        self._keys = {id(profile): key for key, profile in reversed(profiles)}
        origins = {id(profile): (profile, self._origin(profile)) for _, profile in profiles}
        self._origins = {
            key: origin
            for key, (profile, origin) in origins.items()
            if origin.method is not None or isinstance(forecast_of(profile, case.scenario), Profile)
        }
        """Of the values whose forecast is not exact."""
        self.depend_on_lead = any(
            isinstance(o.method, SeededError) and o.method.lead > case.timeline.step
            for o in self._origins.values()
        )
        self.are_exact = not self._origins
        self.are_revised = any(
            isinstance(o.method, SeededError | Persistence) for o in self._origins.values()
        )
        """Whether the forecast of a step changes as that step comes nearer."""
        self._kept: dict[tuple[str, int], Array] = {}

    def _origin(self, profile: Profile, *, second: bool = False) -> _Origin:
        """A second series is taken as it is, whatever the forecasts of the series that it is made of."""
        stated = None if second else profile.forecast
        if isinstance(stated, Profile):
            return self._origin(stated, second=True)
        if stated is not None:
            return _Origin(profile, None if isinstance(stated, str) else stated)
        if isinstance(profile, Named) and isinstance(
            base := self._case.scenario.series[profile.series], Profile
        ):
            origin = self._origin(base, second=second)
            return _Origin(origin.root, origin.method, (*origin.derived, profile))
        return _Origin(profile, profile if isinstance(profile, Drawn) else None)

    def is_uncertain(self, value: object) -> bool:
        """Whether the forecast says how far it may be off."""
        return isinstance(getattr(self._origins.get(id(value)), "method", None), SeededError | Drawn)

    @property
    def sources(self) -> list[KeyPath]:
        """The keys that `Scores` may be asked for."""
        erring = [o.root for o in self._origins.values() if isinstance(o.method, SeededError)]
        laws = [self._keys[key] for key in self._inputs.laws if key in self._keys]
        return list(dict.fromkeys([*(self._keys[id(root)] for root in erring), *laws]))

    def made_at(self, start: int, end: int, state: Measurements) -> Forecast:
        """For the steps from `start` up to `end`, given the state measured before `start`."""
        inputs, origins, steps = self._inputs, self._origins, slice(start, end)
        if not origins:
            return lambda value: inputs.array(value)[steps]

        def forecast(value: Profile) -> Array:
            if (origin := origins.get(id(value))) is None:
                return inputs.array(value)[steps]
            if isinstance(origin.method, Drawn):
                return self._mean(value, origin)[inputs.laws[id(origin.root)][0].hours.row_of_step[steps]]
            return origin.carry(self._expect(origin, steps, state))

        return forecast

    def draws(self, made_at: int, steps: slice, scores: Scores) -> Forecast:
        """What an uncertain value may turn out to be, by draw and step, given the forecast of `made_at`."""
        scores = cache(scores)
        drawn: dict[int, Array] = {}

        def draw(value: Profile) -> Array:
            origin = self._origins[id(value)]
            if id(origin.root) not in drawn:
                drawn[id(origin.root)] = self._draw_root(origin, made_at, steps, scores).T
            return origin.carry(drawn[id(origin.root)])

        return draw

    def outcomes(self, scores: Scores) -> dict[int, Array]:
        """Other actual values for the whole run, by draw and step. All else derives from these."""
        steps, scores = slice(0, self._case.timeline.steps), cache(scores)
        draw, found = self.draws(0, steps, scores), {}
        seconds = {id(profile.forecast) for profile in self._profiles}
        for profile in self._profiles:
            if id(profile) in seconds:  # the plant never meets these
                continue
            if profile.forecast is not None and self.is_uncertain(profile):
                found[id(profile)] = draw(profile)
            elif isinstance(profile, Drawn):
                found[id(profile)] = self._draw_root(_Origin(profile, profile), 0, steps, scores).T
        return found

    def paths(self, steps: int, count: int, *labels: object, stratified: bool = True) -> Scores:
        """Scores that are correlated in time. Other `labels` give other draws."""

        def scores(key: KeyPath, memory: timedelta) -> Array:
            rng = noise.generator(self._case.scenario.seed, *labels, *key)
            found = noise.persistent(rng, steps, count, self._case.timeline.step, memory)
            return noise.stratified(found) if stratified else found

        return scores

    def _draw_root(self, origin: _Origin, made_at: int, steps: slice, scores: Scores) -> Array:
        root, method = origin.root, origin.method
        if isinstance(method, SeededError):
            own = scores(self._keys[id(root)], method.correlation_time)
            factor, shift = self._error(method, made_at, steps, own)
            return root.allowed.clip((self._erring(root, method, made_at, steps) - shift) / factor)
        law, group = self._inputs.laws[id(root)]
        return group.draw(law, steps, lambda other: scores(other.key, other.drawn.correlation_time))

    def _mean(self, value: Profile, origin: _Origin) -> Array:
        """By row of hours. A turbine's mean output is not its output at the mean speed."""
        if ("mean", id(value)) not in self._kept:
            by_row = origin.carry(self._inputs.laws[id(origin.root)][0].by_row)
            self._kept["mean", id(value)] = np.clip(by_row @ tables.WEIGHTS, by_row.min(1), by_row.max(1))
        return self._kept["mean", id(value)]

    def _expect(self, origin: _Origin, steps: slice, state: Measurements) -> Array:
        root, method, timeline = origin.root, origin.method, self._case.timeline
        actual = self._inputs.array(root)
        if isinstance(method, SeededError):
            return self._erring(root, method, steps.start, steps)[:, 0]
        if isinstance(root, ExternalInput) and root.parameter in state.forecasts:
            first, values = state.forecasts[root.parameter]
            day = min(timeline.steps_in(timedelta(days=1)), len(values))
            beyond = _repeat(np.array(values), day, max(steps.stop - first - len(values), 0))
            return np.append(values, beyond)[steps.start - first : steps.stop - first]
        if isinstance(method, Persistence):
            past = (
                np.array(state.external_inputs[root.parameter])
                if isinstance(root, ExternalInput)
                else actual[: steps.start]
            )
            if not len(past):
                past = actual[:1] if method.initial is None else root.allowed.clip(np.array([method.initial]))
            return _repeat(past, max(timeline.steps_in(method.persistence), 1), steps.stop - steps.start)
        return actual[steps]

    def _erring(self, root: Profile, method: SeededError, made_at: int, steps: slice) -> Array:
        """As one column. A step keeps its score, so its forecast closes in on it from one side."""
        if ("error", id(root)) not in self._kept:
            rng, timeline = (
                noise.generator(self._inputs.seed, "error", *self._keys[id(root)]),
                self._case.timeline,
            )
            scores = noise.persistent(rng, timeline.steps, 1, timeline.step, method.correlation_time)
            self._kept["error", id(root)] = scores
        factor, shift = self._error(method, made_at, steps, self._kept["error", id(root)][steps])
        return root.allowed.clip(self._inputs.array(root)[steps, None] * factor + shift)

    def _error(
        self, method: SeededError, made_at: int, steps: slice, scores: Array
    ) -> tuple[Array | float, Array | float]:
        """forecast = actual · factor + shift, with the lead counted to each step's end."""
        leads = np.arange(steps.start, steps.stop)[:, None] + 1 - made_at
        grown = np.sqrt(
            np.minimum(leads * (self._case.timeline.step / method.lead if method.lead else math.inf), 1)
        )
        if method.error is None:
            return 1.0, (method.absolute_error or 0.0) * grown * scores
        # Log-normal, so that the value keeps its sign; with mean 1 and the standard deviation asked for.
        spread = np.sqrt(np.log1p((method.error * grown) ** 2))
        return np.exp(spread * scores - spread**2 / 2), 0.0


def _repeat(past: Array, period: int, length: int) -> Array:
    """Each step's value a whole number of periods earlier; the last value where the past is too short."""
    earlier = len(past) - period + np.arange(length) % period
    return np.asarray(past[np.where(earlier >= 0, earlier, -1)])
