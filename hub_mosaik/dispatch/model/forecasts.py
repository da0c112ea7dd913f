"""What the dispatcher expects the scenario's varying values to be, and how far they may be off."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from typing import TypeAlias, cast

import numpy as np

from hub_mosaik.errors import KeyPath
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.external_inputs import ExternalInput
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.series.calendar import known_steps
from hub_mosaik.uncertainty import noise, tables
from hub_mosaik.values import Array, Composed, Drawn, Named, Persistence, Profile, Published, SeededError

Forecast: TypeAlias = Callable[[Profile], Array]
Scores: TypeAlias = Callable[[KeyPath, timedelta], Array]
"""Standard normal scores by step and draw for one source of uncertainty, given its key and memory."""


@dataclass(frozen=True, eq=False)
class _Origin:
    """Where a value's forecast comes from."""

    root: Profile
    method: Persistence | Published | SeededError | Drawn | Composed | None
    """None if the root's own values are the forecast."""
    derived: tuple[Profile, ...] = ()
    """The values that lead from the root to the one asked for."""
    terms: tuple[_Origin | float, ...] = ()
    """Where the root is foreseen from these."""
    is_exact: bool = False
    is_uncertain: bool = False

    @property
    def source(self) -> tuple[int, int]:
        """The same for all that differ only in what is `derived`."""
        return id(self.root), id(self.terms)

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
        self._traced: dict[tuple[int, bool], _Origin] = {}
        origins = {id(profile): self._origin(profile) for _, profile in profiles}
        self._origins = {key: origin for key, origin in origins.items() if not origin.is_exact}
        """Of the values whose forecast is not exact."""
        methods = [origin.method for origin in self._origins.values()]
        self.depend_on_lead = any(
            isinstance(method, SeededError) and method.lead > case.timeline.step for method in methods
        )
        self.are_exact_today = not any(
            isinstance(profile.forecast, Profile) for _, profile in profiles
        ) and all(isinstance(method, Published | Composed) for method in methods)
        """Whether publications are the only news."""
        self._are_revised = any(isinstance(method, SeededError | Persistence) for method in methods)
        times = {method.minute: method for method in methods if isinstance(method, Published)}
        self._known_steps = {minute: known_steps(method, case.timeline) for minute, method in times.items()}
        self.publications = np.flatnonzero(sum(map(np.diff, self._known_steps.values()))) + 1
        """The steps at whose start more is known than a step before."""
        self._kept: dict[tuple[str, int], Array] = {}

    def next_publication(self, step: int) -> int:
        """The first one after a step, or else the run's end."""
        later = self.publications[self.publications.searchsorted(step, "right") :]
        return int(later[0]) if len(later) else self._case.timeline.steps

    def are_revised(self, since: int, step: int) -> bool:
        """Whether what is foreseen in a step differs from what was in an earlier one."""
        return self._are_revised or self.next_publication(since) <= step

    def _origin(self, profile: Profile, *, second: bool = False) -> _Origin:
        if (id(profile), second) not in self._traced:
            self._traced[id(profile), second] = self._trace(profile, second)
        return self._traced[id(profile), second]

    def _trace(self, profile: Profile, second: bool) -> _Origin:
        """A second series is taken as it is, once it is published, whatever else its parts' forecasts say."""
        stated = profile.forecast if not second or isinstance(profile.forecast, Published) else None
        if isinstance(stated, Profile):
            return replace(self._origin(stated, second=True), is_exact=False)
        if stated == "exact":
            return _Origin(profile, None, is_exact=True)
        if stated is not None:
            return _Origin(profile, stated, is_uncertain=isinstance(stated, SeededError))
        if isinstance(profile, Drawn):
            return _Origin(profile, profile, is_uncertain=True)
        if isinstance(profile, Named) and isinstance(
            base := self._case.scenario.series[profile.series], Profile
        ):
            origin = self._origin(base, second=second)
            return replace(origin, derived=(*origin.derived, profile))
        if isinstance(profile, Composed):
            terms = tuple(
                self._origin(term, second=second) if isinstance(term, Profile) else cast(float, term)
                for term in profile.terms.values()
            )
            if inexact := [term for term in terms if isinstance(term, _Origin) and not term.is_exact]:
                return _Origin(profile, profile, (), terms, False, any(term.is_uncertain for term in inexact))
        return _Origin(profile, None, is_exact=True)

    def is_uncertain(self, value: object) -> bool:
        """Whether the forecast says how far it may be off."""
        return id(value) in self._origins and self._origins[id(value)].is_uncertain

    @property
    def sources(self) -> list[KeyPath]:
        """The keys that `Scores` may be asked for."""
        erring = [o.root for o in self._origins.values() if isinstance(o.method, SeededError)]
        laws = [self._keys[key] for key in self._inputs.laws if key in self._keys]
        return list(dict.fromkeys([*(self._keys[id(root)] for root in erring), *laws]))

    def made_at(self, start: int, end: int, state: Measurements, known_at: int | None = None) -> Forecast:
        """For the steps from `start` up to `end`, given the state measured before `start`.

        With `known_at`, only what is published by that earlier step is known.
        """
        inputs, origins, steps = self._inputs, self._origins, slice(start, end)
        if not origins:
            return lambda value: inputs.array(value)[steps]
        expect = self._expectations(steps, state, start if known_at is None else known_at)
        return lambda value: (
            expect(origins[id(value)]) if id(value) in origins else inputs.array(value)[steps]
        )

    def _expectations(
        self, steps: slice, state: Measurements, known_at: int
    ) -> Callable[[_Origin | float], Array]:
        inputs = self._inputs
        found: dict[tuple[int, int], Array] = {}

        def expect(origin: _Origin | float) -> Array:
            if not isinstance(origin, _Origin):
                return np.full(steps.stop - steps.start, origin)
            method = origin.method
            if isinstance(method, Drawn):
                return self._mean(origin)[inputs.laws[id(method)][0].hours.row_of_step[steps]]
            if isinstance(method, Published):
                return origin.carry(self._published(origin.root, method, steps, known_at))
            if not isinstance(method, Composed):
                return origin.carry(self._expect(origin, steps, state))
            if origin.source not in found:
                found[origin.source] = inputs.combined(method, [*map(expect, origin.terms)], steps)
            return origin.carry(found[origin.source])

        return expect

    def draws(
        self, made_at: int, steps: slice, scores: Scores, state: Measurements | None = None
    ) -> Forecast:
        """What an uncertain value may turn out to be, by draw and step, given the forecast of `made_at`."""
        scores = cache(scores)
        drawn: dict[tuple[int, int], Array] = {}
        expect = self._expectations(slice(made_at, steps.stop), state or Measurements(), made_at)

        def draw(origin: _Origin | float) -> Array:
            if not isinstance(origin, _Origin) or not origin.is_uncertain:
                return expect(origin)[steps.start - made_at :]
            if (key := origin.source) not in drawn:
                drawn[key] = (
                    self._inputs.combined(origin.method, [*map(draw, origin.terms)], steps)
                    if isinstance(origin.method, Composed)
                    else self._draw_root(origin, made_at, steps, scores).T
                )
            return origin.carry(drawn[key])

        return lambda value: draw(self._origins[id(value)])

    def outcomes(self, scores: Scores) -> dict[int, Array]:
        """Other actual values for the whole run, by draw and step. All else derives from these."""
        steps, scores = slice(0, self._case.timeline.steps), cache(scores)
        draw, found = self.draws(0, steps, scores), {}
        seconds = {id(part) for profile in self._profiles for _, part in profiles_in(profile.forecast)}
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

    def _mean(self, origin: _Origin) -> Array:
        """By row of hours. A turbine's mean output is not its output at the mean speed."""
        if ("mean", id(origin)) not in self._kept:
            by_row = origin.carry(self._inputs.laws[id(origin.root)][0].by_row)
            self._kept["mean", id(origin)] = np.clip(by_row @ tables.WEIGHTS, by_row.min(1), by_row.max(1))
        return self._kept["mean", id(origin)]

    def _published(self, root: Profile, method: Published, steps: slice, known_at: int) -> Array:
        known = self._inputs.array(root)[: self._known_steps[method.minute][known_at]]
        day = self._case.timeline.steps_in(timedelta(days=1))
        beyond = _repeat(known, day, max(steps.stop - len(known), 0))
        return np.append(known[steps], beyond[max(steps.start - len(known), 0) :])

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
