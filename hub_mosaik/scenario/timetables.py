"""The sessions and windows of a scenario's devices: read, drawn and checked."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from hub_mosaik.devices.parts.timed import (
    CycleWindow,
    Habit,
    Session,
    SessionFile,
    SessionHabit,
    TimedDevice,
)
from hub_mosaik.devices.parts.timetable import Span, Timetable
from hub_mosaik.errors import InputError, KeyPath, Problem
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.scenario.session_file import read_sessions
from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.uncertainty import noise
from hub_mosaik.values import Array
from hub_mosaik.values.when import WEEKDAYS


class Timetables:
    """By `<hub>.<device>`: those that the dispatcher `expects`, and the plant's `actual` ones."""

    def __init__(self, scenario: Scenario) -> None:
        self.problems: list[Problem] = []
        self.doubts: list[Problem] = []
        self.expected: dict[str, Timetable] = {}
        self.actual: dict[str, Timetable] = {}
        self._time, self._seed, self._files = scenario.time, scenario.seed, SeriesFiles()
        self._start_s, self._end_s = (self._seconds(end) for end in (self._time.start, self._time.end))
        for hub, name, device in devices_of(scenario):
            if isinstance(device, TimedDevice):
                key, place, before = f"{hub}.{name}", ("hubs", hub, "devices", name), len(self.problems)
                self.expected[key] = self.actual[key] = self._read(device, key, place)
                if device.actual and len(self.problems) == before:
                    self.actual[key] = self._read(device.as_built(), key, (*place, "actual"))
        del self._files

    def _seconds(self, moment: datetime) -> int:
        return round(self._time.utc(moment).timestamp())

    def _read(self, device: TimedDevice, key: str, place: KeyPath) -> Timetable:
        source, place = getattr(device, device.timetable_key), (*place, device.timetable_key)
        try:
            if isinstance(source, SessionFile):
                spans = self._from_file(device, source, place)
            elif isinstance(source, tuple):
                spans = self._listed(device, source, place)
            else:
                spans = self._drawn(device, source.weekly, key, place)
        except InputError as error:
            spans = []
            self.problems.append(Problem(place, str(error)))
        kept = list(device.within(list(_queued(spans)), self._start_s, self._end_s))
        if spans and not kept and isinstance(source, tuple | SessionFile):
            self.doubts.append(Problem(place, "none of them falls into the period"))
        return Timetable(kept)

    def _listed(
        self, device: TimedDevice, entries: Sequence[Session | CycleWindow], place: KeyPath
    ) -> list[Span]:
        found = []
        for at, entry in enumerate(entries):
            (first, start), (second, end), *_ = entry
            span = Span(self._seconds(start), self._seconds(end), getattr(entry, "energy_kwh", 0.0))
            complaint = self._time.clock_change(start) or self._time.clock_change(end)
            if span.end_s <= span.start_s:
                complaint = complaint or f"`{second}` ({end}) is not after `{first}` ({start})"
            if complaint := complaint or device.complaint(span):
                self.problems.append(Problem((*place, at), complaint))
            else:
                found.append((span, at, start))
        found.sort(key=lambda entry: entry[0])
        for (earlier, _, began), (later, at, _) in pairwise(found):
            if later.start_s < earlier.end_s:
                self.problems.append(Problem((*place, at), f"it begins before the one from {began} ends"))
        return [span for span, *_ in found]

    def _from_file(self, device: TimedDevice, source: SessionFile, place: KeyPath) -> list[Span]:
        """Measured sessions have flaws. Those within the period are told, by kind."""
        odd: defaultdict[str, list[str]] = defaultdict(list)
        found: dict[Span, str] = {}
        for line, arrive_s, leave_s, energy_kwh in read_sessions(source, self._files, self._time.timezone):
            times_s = [time_s for time_s in (arrive_s, leave_s) if not math.isnan(time_s)]
            matters = not times_s or (min(times_s) < self._end_s and max(times_s) >= self._start_s)
            if math.isnan(arrive_s + leave_s + energy_kwh):
                flaw = "lack a time or an energy, and are left out"
            elif leave_s < arrive_s:
                flaw = "leave before they arrive, and are left out"
            elif (span := Span(round(arrive_s), round(leave_s), energy_kwh)) in found:
                flaw = "repeat another, and are left out"
            else:
                found[span] = line
                flaw = "ask for more than capacity_kwh, and are cut to it" if device.complaint(span) else ""
            if flaw and matters:
                odd[flaw].append(line)
        spans = sorted(found)
        for span, moved in zip(spans, _queued(spans), strict=True):
            if moved != span and span.start_s < self._end_s and moved.end_s >= self._start_s:
                flaw = (
                    "arrive before another has left, and wait for the charger; `where` picks one car's rows"
                )
                odd[flaw].append(found[span])
        self.doubts += [
            Problem(place, f"{len(lines)} of the period's sessions, the first at {lines[0]}, {flaw}")
            for flaw, lines in odd.items()
        ]
        return spans

    def _drawn(self, device: TimedDevice, habits: Sequence[Habit], key: str, place: KeyPath) -> list[Span]:
        @cache
        def draws(entry: int, year: int) -> Array:
            """By day of the year, so that a day's session does not depend on the period."""
            return noise.generator(self._seed, "habit", key, entry, year).random((367, 4))

        zone, spans = ZoneInfo(self._time.timezone), []
        first, last = (datetime.fromtimestamp(s, zone).toordinal() for s in (self._start_s, self._end_s))
        days = list(map(date.fromordinal, range(first - 3, last + 2)))
        for at, habit in enumerate(habits):
            spread_s = energy_kwh = spread_kwh = 0.0
            if isinstance(habit, SessionHabit):
                spread_s, energy_kwh = habit.spread.total_seconds(), habit.energy_kwh
                spread_kwh = habit.spread_kwh
            times_s = habit.times_s
            if complaint := device.complaint(Span(*times_s, energy_kwh + spread_kwh)):
                self.problems.append(Problem((*place, "weekly", at), complaint))
            for day in days:
                chance, *shifts, more = draws(at, day.year)[day.timetuple().tm_yday].tolist()
                if WEEKDAYS[day.weekday()] in habit.days and chance < habit.probability:
                    midnight = datetime(day.year, day.month, day.day)
                    start_s, end_s = (
                        self._seconds(midnight + timedelta(seconds=time_s + spread_s * (2 * shift - 1)))
                        for time_s, shift in zip(times_s, shifts, strict=True)
                    )
                    spans.append(Span(start_s, end_s, energy_kwh + spread_kwh * (2 * more - 1)))
        return sorted(spans)


def _queued(spans: Sequence[Span]) -> Iterator[Span]:
    """One at a time: each begins once those before it have ended."""
    free_s = spans[0].start_s if spans else 0
    for start_s, end_s, energy_kwh in spans:
        begins_s = max(start_s, free_s)
        free_s = max(end_s, begins_s)
        yield Span(begins_s, free_s, energy_kwh)
