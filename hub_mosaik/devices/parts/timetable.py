"""When a car is plugged in or an appliance may run, as it is once read: spans of time that never overlap."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Span(NamedTuple):
    start_s: int
    end_s: int
    energy_kwh: float = 0.0


class Ahead(NamedTuple):
    """What a plan knows of a timetable. All times count from the window's start."""

    edges_s: NDArray[np.int64]
    """The steps' starts, and the window's end."""
    spans: list[Span]

    def step_at(self, time_s: int) -> int:
        """The step that holds a time, or else the nearest."""
        return min(max(int(self.edges_s.searchsorted(time_s, "right")) - 1, 0), len(self.edges_s) - 2)


class Timetable:
    """The spans are in order, in seconds since 1970."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self.spans = list(spans)
        self._starts_s = [span.start_s for span in self.spans]
        self._ends_s = [span.end_s for span in self.spans]

    def between(self, start_s: int, end_s: int) -> list[Span]:
        """Those that reach into a period, with their times counted from its start."""
        # A span of no length belongs to the period that it starts in.
        first = min(bisect_right(self._ends_s, start_s), bisect_left(self._starts_s, start_s))
        found = self.spans[first : bisect_left(self._starts_s, end_s)]
        return [Span(span.start_s - start_s, span.end_s - start_s, span.energy_kwh) for span in found]
