"""Inputs at any rate: a value holds until its source sends another, and a step takes the mean."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

import mosaik_api_v3
from mosaik_api_v3.types import InputData

from hub_mosaik.rates import CLOCK, STEP_SIZE, watch_rates

_Port: TypeAlias = tuple[str, str, str]
"""An entity, its attribute, and the source."""


class StepInputs:
    """The inputs as they come and go during a step. mosaik delivers an event only once."""

    def __init__(self) -> None:
        self.latest: InputData = {}
        self.clocks: dict[tuple[str, str], list[Any]] = {}
        """By entity and source. The other sources, such as time-shifted ones, count from a step's start."""
        self.changed = False
        self._first: InputData | None = None
        self._changes: dict[_Port, dict[int, Any]] = {}

    def begin(self, start: int, inputs: InputData) -> None:
        self._start, self._first, self._changes, self.changed = start, None, {}, False
        self._hold(inputs)

    def _hold(self, inputs: InputData) -> None:
        for eid, attributes in inputs.items():
            held = self.latest.setdefault(eid, {})
            for attribute, by_source in attributes.items():
                if attribute == CLOCK:
                    self.clocks |= {(eid, source): clock for source, clock in by_source.items() if clock}
                else:
                    held.setdefault(attribute, {}).update(by_source)

    def add(self, time: int, inputs: InputData) -> None:
        """At a later time within the step."""
        before, self.latest = self.latest, _copy(self.latest)
        self._first = before if self._first is None else self._first
        self._hold(inputs)
        for eid, attributes in self.latest.items():
            for attribute, by_source in attributes.items():
                known = before.get(eid, {}).get(attribute, {})
                for source, value in by_source.items():
                    if (clock := self.clocks.get((eid, source))) and not _same(known.get(source), value):
                        # One of ours that sends again within its own step corrects that whole step.
                        since = max(time - time % clock[0], self._start)
                        self._changes.setdefault((eid, attribute, source), {})[since] = value
                        self.changed = True

    def means(self, end: int, idle: Callable[[str, str], Any], is_state: Callable[[str], bool]) -> InputData:
        """`idle` gives what an entity's attribute counts as before a source's first value."""
        found, self.changed = _copy(self._first or {}), False
        for (eid, attribute, source), changes in self._changes.items():
            by_source = found.setdefault(eid, {}).setdefault(attribute, {})
            values = {
                self._start: by_source[source] if source in by_source else idle(eid, attribute)
            } | changes
            by_source[source] = [*values.values()][-1] if is_state(attribute) else _mean(values, end)
        return found


def _copy(inputs: InputData) -> InputData:
    return {eid: {key: dict(by_source) for key, by_source in given.items()} for eid, given in inputs.items()}


def _same(old: Any, new: Any) -> bool:
    return old is new or (isinstance(new, Real | dict) and type(old) is type(new) and old == new)


def _mean(values: dict[int, Any], end: int) -> Any:
    """Of values by the time from which they hold. What is no number stands for the whole step."""
    if others := [value for value in values.values() if not isinstance(value, Real)]:
        return others[-1]
    times = [*values, end]
    if len(values) == 1:
        return values[times[0]]
    spans = (after - before for before, after in pairwise(times))
    return sum(value * span for value, span in zip(values.values(), spans, strict=True)) / (end - times[0])


class AveragingSimulator(mosaik_api_v3.Simulator, ABC):
    """It computes a step at its start. If inputs change within the step, it does so again at the end."""

    def __init__(self, meta: dict[str, Any]) -> None:
        super().__init__(meta)  # type: ignore[no-untyped-call]
        self.inputs = StepInputs()
        self.step_size = 1
        self._start: int | None = None
        self._has_warned_of_readers = False

    def keep_time(self, sid: str, step_size: int) -> None:
        """Call it in `init`."""
        self.sid, self.step_size = sid, step_size
        self.meta[STEP_SIZE] = step_size  # type: ignore[literal-required]
        if world := getattr(
            getattr(self, "mosaik", None), "world", None
        ):  # so it runs in the world's process
            watch_rates(world)

    @abstractmethod
    def compute(self, start: int, inputs: InputData) -> None:
        """The step that begins at a time."""

    def remember(self) -> Callable[[], None]:
        """Return what puts its state back to the present one."""
        return lambda: None

    def check(self, time: int, inputs: InputData) -> None:
        """Refuse the inputs at a time within a step, before a mean hides what is wrong with them."""

    def idle(self, eid: str, attribute: str) -> Any:
        return 0.0

    def is_state(self, attribute: str) -> bool:
        """Then its last value counts, and not the mean."""
        return attribute.endswith("_kwh")

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        start = time - time % self.step_size
        end = start + self.step_size
        # Asking for the step that a source may trigger keeps mosaik 3.6 from running past it.
        following = min(max(max_advance, time) + 1, end)
        if start != self._start:
            self._start, self._restore = start, self.remember()
            self.inputs.begin(start, inputs)
            self.compute(start, self.inputs.latest)
            return following
        self.inputs.add(time, inputs)
        self.check(time, self.inputs.latest)
        if following == end and self.inputs.changed:
            self._warn_of_readers()
            self._restore()
            self.compute(start, self.inputs.means(end, self.idle, self.is_state))
        return following

    def _warn_of_readers(self) -> None:
        readers = next(iter(self.inputs.clocks.values()))[1]
        if readers and not self._has_warned_of_readers:
            self._has_warned_of_readers = True
            warnings.warn(
                f"{self.sid} is fed faster than it steps, so its outputs are final only at a step's end. "
                f"{' and '.join(readers)} may read them before that; connect with time_shifted=True to get "
                "the final ones, a step later",
                stacklevel=1,
            )


def rebound(*parts: object) -> Callable[[], None]:
    """`remember`, for objects that give their attributes new values and never change the old ones."""
    kept = [(vars(part), dict(vars(part))) for part in parts]

    def restore() -> None:
        for attributes, before in kept:
            attributes.update(before)

    return restore
