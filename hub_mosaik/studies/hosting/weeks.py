"""The periods in which a grid is put to the test.

They begin at noon. From midnight, all the cars that are plugged in would begin to charge in the first step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.scenario.case import Case
from hub_mosaik.spec import format_duration
from hub_mosaik.studies.sweep.payload import Row
from hub_mosaik.timeline import Timeline, local_times, parse_moment

_SCREENING_STEP, _SCREENING_DAYS = timedelta(hours=1), 28
_NOON = timedelta(hours=12)
_LEAST_FEED_IN = 0.1
"""Of the highest import."""
_REASONS = {
    "peak_import_kw": "highest import",
    "peak_export_kw": "highest feed-in",
    "diverged": "power flow with no solution",
}


class Week(NamedTuple):
    start: str
    end: str
    reason: str

    @property
    def settings(self) -> dict[str, Any]:
        return {"time.start": self.start, "time.end": self.end}


def given_weeks(case: Case, starts: Iterable[str | date], days: int) -> list[Week]:
    """Those that the user names, or the whole period if that is no longer. Else none."""
    timeline, weeks = case.timeline, []
    length = timeline.steps_in(timedelta(days=days)) * timeline.step
    for start in starts:
        try:
            first = case.scenario.time.utc(parse_moment(start) + _NOON * (":" not in str(start)))
        except ValueError as error:
            raise ScenarioError([Problem(("weeks",), str(error))]) from None
        begin, end = (timeline.format(at.timestamp()) for at in (first, first + length))
        weeks.append(Week(begin, end, "chosen"))
    # A week with a clock change may have an hour more.
    if not weeks and timeline.steps * timeline.step <= length + timedelta(hours=1):
        return [Week(timeline.label(0), timeline.label(timeline.steps), "the scenario's period")]
    if case.networks.follows_series:
        message = (
            "its controllers' series count steps, so they fit only the whole period; raise `days` to that"
        )
        raise ScenarioError([Problem(("grid",), message)])
    return list(dict.fromkeys(weeks))


def critical_weeks(case: Case, days: int, run: Callable[[Sequence[dict[str, Any]]], list[Row]]) -> list[Week]:
    """Around the peaks of the whole period. `run` runs settings uncontrolled, with the devices everywhere."""
    timeline = case.timeline
    dates = (local_times(timeline.edges_s[:-1], timeline.timezone) - _NOON).normalize()
    noons = np.flatnonzero(np.diff(dates.asi8, prepend=dates.asi8[0] - 1))
    noons = noons[1:] if len(noons) > 1 and noons[1] * timeline.step <= _NOON else noons
    borders = [*noons[::_SCREENING_DAYS].tolist(), timeline.steps]
    rows = run([_screening(timeline, *part) for part in pairwise(borders)])
    length = timeline.steps_in(timedelta(days=days))
    starts = noons[noons + length <= timeline.steps].tolist() or [timeline.steps - length]
    found: dict[int, str] = {}
    for reason, time in _peaks(rows):
        step = (datetime.fromisoformat(time) - timeline.start) // timeline.step
        if not any(first <= step < first + length for first in found):
            around = [first for first in starts if first <= step < first + length]
            found[around[len(around) // 2] if around else timeline.steps - length] = reason
    found = found or {starts[0]: "the first, since no power flows"}
    return [Week(timeline.label(at), timeline.label(at + length), found[at]) for at in sorted(found)]


def _peaks(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """The reason and time of each that is worth a week."""
    highest = {key: max(row["peaks"].get(key, [0.0, ""]) for row in rows) for key in _REASONS}
    for key, (size, time) in highest.items():
        if time and (key != "peak_export_kw" or size >= _LEAST_FEED_IN * highest["peak_import_kw"][0]):
            yield _REASONS[key], time


def _screening(timeline: Timeline, first: int, end: int) -> dict[str, Any]:
    settings = Week(timeline.label(first), timeline.label(end), "").settings
    if not _SCREENING_STEP % timeline.step and not (end - first) * timeline.step % _SCREENING_STEP:
        settings["time.step"] = format_duration(_SCREENING_STEP)
    return settings | {"dispatch.step": None, "dispatch.interval": None}
