"""Every varying value of a scenario, read and laid onto the run's steps."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.errors import InputError, KeyPath, Problem, hint
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.series import standard
from hub_mosaik.series.calendar import first_fits
from hub_mosaik.series.distributions import Copula, Hours, Law
from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.series.history import read_history
from hub_mosaik.series.resampling import resample, to_seconds
from hub_mosaik.series.sun import sun_above_air
from hub_mosaik.spec import Damaged, Spec, number_as_text
from hub_mosaik.timeline import Timeline
from hub_mosaik.uncertainty import noise
from hub_mosaik.values import (
    Array,
    Calendar,
    Composed,
    Daily,
    Drawn,
    FileColumn,
    Household,
    Listed,
    Named,
    Product,
    Profile,
    SeededError,
    Timed,
    Varying,
    Weather,
)
from hub_mosaik.values.sun import SunAboveAir

_NUMBERS = (float, int)
_NO_SHARES = np.zeros((0, 0))


class _AlreadyReportedError(Exception):
    """A value depends on one whose problem is listed already."""


def profiles_in(part: object, key: KeyPath = (), *, terms: bool = True) -> Iterator[tuple[KeyPath, Profile]]:
    """With `terms`, also those that a sum, a product or a calendar is made of."""
    if isinstance(part, Profile):
        yield key, part
        yield from profiles_in(part.forecast, (*key, "forecast"), terms=terms)
        if terms and isinstance(part, Composed):
            for place, term in part.terms.items():
                yield from profiles_in(term, (*key, *place))
    elif isinstance(part, Spec):
        for name, value in part:
            yield from profiles_in(value, (*key, name), terms=terms)
        if isinstance(part, Device):
            yield from (((*key, name), profile) for name, profile in part.derived_values().items())
    elif isinstance(part, Mapping):
        for name, value in part.items():
            yield from profiles_in(value, (*key, name), terms=terms)


def parts_of_value(value: object, scenario: Scenario) -> list[Profile]:
    """The series that it names, or its terms, as far as they vary."""
    parts: list[object] = list(value.terms.values()) if isinstance(value, Composed) else []
    if isinstance(value, Named):
        parts.append(scenario.series.get(value.series))
    return [part for part in parts if isinstance(part, Profile)]


def sources_of(value: object, scenario: Scenario) -> Iterator[Profile]:
    """A value and all that it is made of, at any depth, with their second series."""
    seen, waiting = set(), [value]
    while waiting:
        if isinstance(part := waiting.pop(), Profile) and id(part) not in seen:
            seen.add(id(part))
            yield part
            waiting += [*parts_of_value(part, scenario), part.forecast]


def _power_scales(scenario: Scenario, profiles: list[tuple[KeyPath, Profile]]) -> dict[int, float]:
    """The profiles that end up as a power, by identity, and what they are multiplied by on the way."""
    scales: dict[int, float] = {}

    def follow(value: Profile, scale: float) -> None:
        if id(value) in scales:
            return
        scales[id(value)] = scale = scale * value.scale
        parts = parts_of_value(value, scenario)
        if isinstance(value, Product):
            scale *= math.prod(term for term in value.product if isinstance(term, float))
            parts = parts if len(parts) == 1 else []  # of several, any may be the power
        for part in parts:
            follow(part, scale)

    for key, profile in profiles:
        if key[0] != "series" and any(str(part).endswith("_kw") for part in key[-2:]):
            follow(profile, 1.0)
    return scales


class Inputs:
    """The actual values, one a step. What could not be read is in `problems`."""

    def __init__(self, scenario: Scenario, damaged: Damaged) -> None:
        self.problems: list[Problem] = []
        self.doubts: list[Problem] = []
        self._scenario, self._damaged = scenario, damaged
        self._timeline = scenario.time.timeline()
        # By identity: hashing a profile would mean hashing its whole list in every step.
        self._arrays: dict[int, Array | None] = {}
        self._shares: dict[int, Array] = {}
        self._files = SeriesFiles()
        self._following: list[str] = []
        self.seed = scenario.seed
        """Of the forecasts' errors."""
        self.foreseen = False
        """Makes every forecast exact."""
        self.laws: dict[int, tuple[Law, Copula]] = {}
        """By the identity of a `Drawn`."""
        profiles = list(profiles_in(scenario))
        self._power_scales = _power_scales(scenario, profiles)
        if drawn := [(key, profile) for key, profile in profiles if isinstance(profile, Drawn)]:
            self._fit(drawn)
        for key, profile in profiles:
            self._resolve(key, profile)
        for key, profile in profiles:
            self._check_forecast(key, profile)
        if not self.laws and not any(isinstance(profile.forecast, SeededError) for _, profile in profiles):
            for name in (name for name in ("confidence", "two_stage") if getattr(scenario.dispatch, name)):
                message = "has no effect, since no value has a `distribution` or a forecast with an `error`"
                self.doubts.append(Problem(("dispatch", name), message))
        del self._files  # their text is far larger than their numbers
        self._check_order()

    def array(self, value: Varying) -> Array:
        if isinstance(value, _NUMBERS):
            return np.broadcast_to(value, self._timeline.steps)
        return cast(Array, self._arrays[id(value)])

    def at(self, step: int) -> Callable[[Varying], float]:
        """A function that gives any value's number in one step."""
        arrays = cast(dict[int, Array], self._arrays)

        def value_at(value: Varying) -> float:
            return value if isinstance(value, _NUMBERS) else arrays[id(value)].item(step)

        return value_at

    def combined(self, value: Composed, terms: Sequence[Array], steps: slice = slice(None)) -> Array:
        """What it would be in some steps, if its terms had these values."""
        shares = self._shares.get(id(value), _NO_SHARES)[:, steps]
        return value.allowed.clip(value.finish(value.combine(terms, shares)))

    def replaced(self, arrays: Mapping[int, Array], seed: int | None = None) -> Inputs:
        """A copy with other actual values for some profiles, by identity, and for what derives from them."""
        other = copy.copy(self)
        derived = [entry for entry in profiles_in(self._scenario) if isinstance(entry[1], Named | Composed)]
        stale = {id(profile) for _, profile in derived}
        other._arrays = {key: array for key, array in self._arrays.items() if key not in stale} | dict(arrays)
        other.seed = self.seed if seed is None else seed
        for _, profile in derived:
            other._derive(profile)
        return other

    def coarsened(self, timeline: Timeline) -> Inputs:
        """A copy with the means over the longer steps of the same period."""
        other, hours = copy.copy(self), Hours(timeline)
        means = {
            id(a): a.reshape(timeline.steps, -1).mean(axis=1) for a in self._arrays.values() if a is not None
        }
        other._timeline, other._arrays = timeline, {key: means[id(a)] for key, a in self._arrays.items()}
        other._shares = {
            key: shares.reshape(len(shares), timeline.steps, -1).mean(axis=2)
            for key, shares in self._shares.items()
        }
        copulas = [copula.on(hours) for copula in dict.fromkeys(copula for _, copula in self.laws.values())]
        other.laws = {id(law.drawn): (law, copula) for copula in copulas for law in copula.laws}
        return other

    def _derive(self, value: Varying) -> Array:
        if isinstance(value, Named) and id(value) not in self._arrays:
            source = self._derive(self._scenario.series[value.series])
            self._arrays[id(value)] = value.allowed.clip(value.finish(source))
        elif isinstance(value, Composed) and id(value) not in self._arrays:
            self._arrays[id(value)] = self.combined(value, [*map(self._derive, value.terms.values())])
        return self.array(value)

    def _fit(self, found: list[tuple[KeyPath, Drawn]]) -> None:
        hours = Hours(self._timeline)
        for key, drawn in sorted(found, key=lambda entry: entry[1].correlated_with is not None):
            if id(drawn) in self.laws or id(drawn) in self._arrays:
                continue
            try:
                self._fit_one(key, drawn, hours)
            except (InputError, _AlreadyReportedError) as error:
                self._arrays[id(drawn)] = None
                self.problems += [Problem(key, str(error))] if isinstance(error, InputError) else []

    def _fit_one(self, key: KeyPath, drawn: Drawn, hours: Hours) -> None:
        def doubt(text: str) -> None:
            self.doubts.append(Problem((*key, "history"), text))

        history = None if drawn.history is None else read_history(drawn, self._files, self._timeline, doubt)
        law = Law(key, drawn, history, hours)
        if drawn.correlated_with is None:
            copula = Copula(law)
        else:
            copula = self._copula_of(drawn.correlated_with)
            copula.add(law)
        # Judged by all that could be drawn, so that no seed passes where another fails.
        if (bad := law.by_row[drawn.allowed.outside(law.by_row)]).size:
            raise InputError(f"of what it can draw, {drawn.allowed.complaint(bad[0])}")
        self.laws[id(drawn)] = law, copula

    def _copula_of(self, name: str) -> Copula:
        value = self._named(name)
        leader = value if isinstance(value, Drawn) else getattr(value, "forecast", None)
        if not isinstance(leader, Drawn):
            raise InputError(f"`correlated_with` names '{name}', which has no distribution of its own")
        if leader.correlated_with is not None:
            raise InputError(f"'{name}' is correlated with another series itself; let all name the same one")
        if id(leader) not in self.laws:
            raise _AlreadyReportedError
        return self.laws[id(leader)][1]

    def _draw(self, drawn: Drawn) -> Array:
        timeline = self._timeline

        def scores(law: Law) -> Array:
            rng = noise.generator(self._scenario.seed, "actual", *law.key)
            return noise.persistent(rng, timeline.steps, 1, timeline.step, law.drawn.correlation_time)

        law, copula = self.laws[id(drawn)]
        return copula.draw(law, slice(None), scores)[:, 0]

    def _check_forecast(self, key: KeyPath, profile: Profile) -> None:
        """A second series does not share the first one's scale, which is easily forgotten."""
        second = profile.forecast
        if not isinstance(second, Profile) or abs(profile.scale) == 1 or "scale" in second.model_fields_set:
            return
        actual, foreseen = self._arrays[id(profile)], self._arrays[id(second)]
        if actual is not None and foreseen is not None:
            size, other = float(np.abs(actual).mean()), float(np.abs(foreseen).mean())
            if abs(other * abs(profile.scale) - size) < abs(other - size) / 2:
                sizes = f"its mean size is {other:.4g}, and the value's is {size:.4g}"
                self.doubts.append(Problem((*key, "forecast"), f"{sizes}; it may need its own `scale`"))

    def _resolve(self, key: KeyPath, profile: Profile) -> Array | None:
        if id(profile) in self._arrays:
            return self._arrays[id(profile)]
        values = None
        try:
            values = (
                self._draw(profile)
                if isinstance(profile, Drawn)
                else profile.finish(self._read(key, profile))
            )
            if (bad := np.flatnonzero(profile.allowed.outside(values))).size:
                complaint = profile.allowed.complaint(values[bad[0]])
                raise InputError(f"at {self._timeline.label(int(bad[0]))}, {complaint}")
        except _AlreadyReportedError:
            pass
        except InputError as error:
            values = None
            self.problems.append(Problem(key, str(error)))
        self._arrays[id(profile)] = values
        return values

    def _read(self, key: KeyPath, profile: Profile) -> Array:
        timeline = self._timeline
        match profile:
            case Named():
                return self._follow(profile.series)
            case Composed():
                return self._compose(key, profile)
            case Listed():
                if len(profile.values) != timeline.steps:
                    counts = f"{len(profile.values)} entries, but the run has {timeline.steps} steps"
                    raise InputError(f"the list has {counts}")
                return np.array(profile.values, dtype=float)
            case FileColumn():
                return self._files.read(
                    profile,
                    timeline,
                    lambda text: self.doubts.append(Problem(key, text)),
                    self._power_scales.get(id(profile)),
                )
            case Timed():
                if profile.data.empty:
                    raise InputError("the Series is empty")
                starts_s = to_seconds(profile.data.index, timeline.timezone)
                return resample(starts_s, profile.data.to_numpy(), timeline)
            case Daily():
                return standard.daily(profile, timeline)
            case Weather():
                return standard.weather(profile, timeline)
            case SunAboveAir():
                return sun_above_air(profile, timeline)
            case Household():
                return standard.household(profile, timeline)
        raise InputError(f"a {type(profile).__name__} names no source")

    def _compose(self, key: KeyPath, profile: Composed) -> Array:
        terms = [
            self._resolve((*key, *place), term) if isinstance(term, Profile) else self.array(term)
            for place, term in profile.terms.items()
        ]
        shares = _NO_SHARES
        if isinstance(profile, Calendar):
            shares = self._shares[id(profile)] = first_fits(profile.calendar, self._timeline)
            if (gaps := np.flatnonzero(shares.sum(axis=0) < 1 - 1e-9)).size:
                step = self._timeline.label(int(gaps[0]))
                raise InputError(
                    f"no entry fits all of the step from {step}; end with one that has only a `value`"
                )
        if any(term is None for term in terms):
            raise _AlreadyReportedError
        return profile.combine(cast(list[Array], terms), shares)

    def _named(self, name: str) -> Varying:
        series = self._scenario.series
        if self._damaged(("series", name)):
            raise _AlreadyReportedError
        if name not in series:
            raise InputError(number_as_text(name) or f"there is no series '{name}'{hint(name, series)}")
        return series[name]

    def _follow(self, name: str) -> Array:
        value = self._named(name)
        if name in self._following:
            raise InputError(f"the series {' -> '.join([*self._following, name])} refer to each other")
        if not isinstance(value, Profile):
            return self.array(value)
        self._following.append(name)
        values = self._resolve(("series", name), value)
        self._following.pop()
        if values is None:
            raise _AlreadyReportedError
        return values

    def _check_order(self) -> None:
        for hub, name, device in devices_of(self._scenario):
            key = "hubs", hub, "devices", name
            self.problems += (found := list(self._disorder(key, device)))
            if device.actual and not found:
                self.problems += self._disorder((*key, "actual"), device.as_built())

    def _disorder(self, key: KeyPath, device: Device) -> Iterator[Problem]:
        for low_key, high_key in device.ordered:
            low, high = (self.array(getattr(device, name)) for name in (low_key, high_key))
            if low is not None and high is not None and (bad := np.flatnonzero(low > high)).size:
                step = int(bad[0])
                when = "" if len(bad) == len(low) else f"at {self._timeline.label(step)}, "
                yield Problem((*key, low_key), f"{when}{low[step]:g} is above {high_key} ({high[step]:g})")
