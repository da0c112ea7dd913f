"""Every varying value of a scenario, read and laid onto the run's steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import cast

import numpy as np

from hub_mosaik.errors import InputError, KeyPath, Problem, hint
from hub_mosaik.scenario import standard
from hub_mosaik.scenario.files import SeriesFiles
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.scenario.references import Damaged
from hub_mosaik.scenario.resample import resample, to_seconds
from hub_mosaik.spec import Spec
from hub_mosaik.values import (
    Array,
    Daily,
    FileColumn,
    Household,
    Listed,
    Named,
    Profile,
    Timed,
    Varying,
    Weather,
)


class _AlreadyReportedError(Exception):
    """A value depends on one whose problem is listed already."""


def profiles_in(part: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, Profile]]:
    if isinstance(part, Profile):
        yield key, part
    elif isinstance(part, Spec):
        for name, value in part:
            yield from profiles_in(value, (*key, name))
    elif isinstance(part, Mapping):
        for name, value in part.items():
            yield from profiles_in(value, (*key, name))


class Inputs:
    """The actual values, one a step. What could not be read is in `problems`."""

    def __init__(self, scenario: Scenario, damaged: Damaged) -> None:
        self.problems: list[Problem] = []
        self.doubts: list[Problem] = []
        self._scenario, self._damaged = scenario, damaged
        self._timeline = scenario.time.timeline()
        # By identity: hashing a profile would mean hashing its whole list in every step.
        self._arrays: dict[int, Array | None] = {}
        self._files = SeriesFiles()
        self._following: list[str] = []
        for key, profile in profiles_in(scenario):
            self._resolve(key, profile)
        del self._files  # their text is far larger than their numbers
        self._check_order()

    def array(self, value: Varying) -> Array:
        if isinstance(value, Profile):
            return cast(Array, self._arrays[id(value)])
        return np.broadcast_to(cast(float, value), self._timeline.steps)

    def at(self, step: int) -> Callable[[Varying], float]:
        """A function that gives any value's number in one step."""
        arrays = cast(dict[int, Array], self._arrays)

        def value_at(value: Varying) -> float:
            return value if isinstance(value, float | int) else arrays[id(value)].item(step)

        return value_at

    def _resolve(self, key: KeyPath, profile: Profile) -> Array | None:
        if id(profile) in self._arrays:
            return self._arrays[id(profile)]
        values = None
        try:
            values = self._read(key, profile)
            if (profile.scale, profile.offset) != (1, 0):
                with np.errstate(invalid="ignore", over="ignore"):
                    values = values * profile.scale + profile.offset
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
            case Listed():
                if len(profile.values) != timeline.steps:
                    counts = f"{len(profile.values)} entries, but the run has {timeline.steps} steps"
                    raise InputError(f"the list has {counts}")
                return np.array(profile.values, dtype=float)
            case FileColumn():
                return self._files.read(
                    profile, timeline, lambda text: self.doubts.append(Problem(key, text))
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
            case Household():
                return standard.household(profile, timeline)
        raise InputError(f"a {type(profile).__name__} names no source")

    def _follow(self, name: str) -> Array:
        series = self._scenario.series
        if self._damaged(("series", name)):
            raise _AlreadyReportedError
        if name not in series:
            raise InputError(f"there is no series '{name}'{hint(name, series)}")
        if name in self._following:
            raise InputError(f"the series {' -> '.join([*self._following, name])} refer to each other")
        value = series[name]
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
            for low_key, high_key in device.ordered:
                low, high = (self.array(getattr(device, key)) for key in (low_key, high_key))
                if low is not None and high is not None and (bad := np.flatnonzero(low > high)).size:
                    step = int(bad[0])
                    when = "" if len(bad) == len(low) else f"at {self._timeline.label(step)}, "
                    message = f"{when}{low[step]:g} is above {high_key} ({high[step]:g})"
                    self.problems.append(Problem(("hubs", hub, "devices", name, low_key), message))
