"""The base of devices that keep to a timetable, and the ways to write one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationInfo, field_validator

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.timetable import Span
from hub_mosaik.errors import hint
from hub_mosaik.spec import Duration, FilePath, Fraction, Mistakes, NonNegative, Positive, Spec, Zone
from hub_mosaik.timeline import Moment
from hub_mosaik.values.file import DateOrder
from hub_mosaik.values.when import WEEKDAYS, Weekday, minute_of_day

_DAY_S = 86400


def _check_clock(text: object) -> object:
    if not isinstance(text, str):  # YAML reads a bare 18:00 as a number
        raise ValueError(f'{text!r} is no time of day; write it in quotes, as in "18:00"')
    minute_of_day(text)
    return text


def _as_texts(value: object) -> object:
    """In YAML, the entries 12 and true are no text."""
    entries = value if isinstance(value, list | tuple) else [value]
    return [str(entry) if isinstance(entry, int | float) else entry for entry in entries]


_Clock = Annotated[str, BeforeValidator(_check_clock)]
_Label = Annotated[str, Field(coerce_numbers_to_str=True)]


class Session(Spec):
    """A car's stay at its charger."""

    arrive: Moment
    leave: Moment
    energy_kwh: NonNegative
    """What the battery lacks on arrival, and must have gained by leaving."""


class CycleWindow(Spec):
    """The time within which an appliance must run once."""

    start: Moment
    end: Moment


class SessionFile(Spec):
    """A CSV, Excel or Parquet file with a row for each session."""

    file: FilePath
    """Relative to the scenario."""
    arrive: _Label | None = None
    """The column's name, or its position from 1; by default `arrive` or `arrival`."""
    leave: _Label | None = None
    """Likewise; by default `leave` or `departure`."""
    energy_kwh: _Label | None = None
    """Likewise; by default `energy_kwh`."""
    scale: Positive = 1.0
    """Multiplies the energies: 0.001 for Wh, or the charging efficiency for metered ones."""
    where: dict[_Label, Annotated[tuple[_Label, ...], BeforeValidator(_as_texts)]] | None = None
    """Reads only the rows that have this entry, or one of these, in each of the named columns."""
    timezone: Zone | None = None
    """For times without an offset; by default the zone in their column's name, else the scenario's."""
    sheet: _Label | None = None
    """Of a workbook; by default the one that has the column."""
    date_order: DateOrder | None = None
    """Settles dates such as 01/02/2024."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""
    encoding: str | None = None
    """Of a text file in neither Unicode nor Windows-1252, such as cp1250."""


class Habit(Spec):
    days: Annotated[tuple[Weekday, ...], BeforeValidator(_as_texts), Field(min_length=1)] = WEEKDAYS
    """On which it begins; by default all."""
    probability: Fraction = 1.0
    """That it happens on each of these days."""

    @property
    @abstractmethod
    def clocks(self) -> tuple[str, str]:
        """When it begins and ends."""

    @property
    def times_s(self) -> tuple[int, int]:
        """The same since the first day's midnight. An end that is not later is on the next day."""
        start_s, end_s = (60 * minute_of_day(clock) for clock in self.clocks)
        return start_s, end_s if end_s > start_s else end_s + _DAY_S


class SessionHabit(Habit):
    """A session that recurs, on the scenario's clock."""

    arrive: _Clock
    """A time of day, such as "18:00"."""
    leave: _Clock
    """On the next day, unless it is later than `arrive`."""
    energy_kwh: NonNegative
    """The mean."""
    spread: Duration = timedelta(0)
    """Each of the two times is drawn evenly from this much before to this much after."""
    spread_kwh: NonNegative = 0.0
    """The same for the energy."""

    @property
    def clocks(self) -> tuple[str, str]:
        return self.arrive, self.leave

    def mistakes(self) -> Mistakes:
        start_s, end_s = self.times_s
        if 2 * self.spread.total_seconds() > end_s - start_s:
            yield ("spread",), "is over half of the stay, so the car could leave before it arrives"
        if self.spread_kwh > self.energy_kwh:
            yield ("spread_kwh",), f"{self.spread_kwh:g} is above energy_kwh ({self.energy_kwh:g})"


class WindowHabit(Habit):
    """A window that recurs, on the scenario's clock."""

    start: _Clock
    """A time of day, such as "08:00"."""
    end: _Clock
    """On the next day, unless it is later than `start`."""

    @property
    def clocks(self) -> tuple[str, str]:
        return self.start, self.end


def _overlaps(habits: Sequence[Habit]) -> Mistakes:
    week = sorted(
        (day * _DAY_S + habit.times_s[0], day * _DAY_S + habit.times_s[1], at)
        for at, habit in enumerate(habits)
        for day in range(8)
        if WEEKDAYS[day % 7] in habit.days
    )
    for (_, end_s, earlier), (start_s, _, later) in pairwise(week):
        if start_s < end_s:
            day = WEEKDAYS[start_s // _DAY_S % 7]
            yield (
                ("weekly", later),
                f"on {day} it begins before the entry at {habits[earlier].clocks[0]} ends",
            )
            return


class WeeklySessions(Spec):
    """Sessions that are drawn from the scenario's `seed`, and differ from device to device."""

    weekly: tuple[SessionHabit, ...]

    def mistakes(self) -> Mistakes:
        return _overlaps(self.weekly)


class WeeklyWindows(Spec):
    """Windows that recur each week."""

    weekly: tuple[WindowHabit, ...]

    def mistakes(self) -> Mistakes:
        return _overlaps(self.weekly)


def _one_of(entry: type[Spec], **by_key: type[Spec]) -> PlainValidator:
    """A union would report the mistakes of all its members."""
    listed: TypeAdapter[Any] = TypeAdapter(tuple[entry, ...], config={"defer_build": True})  # type: ignore[valid-type]

    def parse(value: object, info: ValidationInfo) -> object:
        if isinstance(value, list | tuple):
            return listed.validate_python(value, context=info.context)
        for key, kind in by_key.items():
            if isinstance(value, kind) or (isinstance(value, Mapping) and key in value):
                return kind.model_validate(value, context=info.context)
        strange = str(next(iter(value), "")) if isinstance(value, Mapping) else ""
        raise ValueError(
            f"must be a list, or a mapping with a key that names its source{hint(strange, by_key)}"
        )

    return PlainValidator(parse)


Sessions = Annotated[
    tuple[Session, ...] | SessionFile | WeeklySessions,
    _one_of(Session, file=SessionFile, weekly=WeeklySessions),
]
Windows = Annotated[tuple[CycleWindow, ...] | WeeklyWindows, _one_of(CycleWindow, weekly=WeeklyWindows)]


class TimedDevice(Device):
    """It meets its timetable in `now.spans` and `hub.timetable()`."""

    timetable_key: ClassVar[str]
    """The parameter that holds it."""

    known: Literal["beforehand", "on_arrival"] = "beforehand"
    """When the dispatcher learns of a session or window: from the start, or once it has begun."""

    @field_validator("actual")
    @classmethod
    def _known_is_the_dispatchers(cls, actual: dict[str, Any]) -> dict[str, Any]:
        if "known" in actual:
            raise ValueError("`known` is about the dispatcher, so give it beside `actual`")
        return actual

    @abstractmethod
    def complaint(self, span: Span) -> str | None:
        """Why a span does not suit the device."""

    @abstractmethod
    def within(self, spans: Sequence[Span], start_s: int, end_s: int) -> Iterator[Span]:
        """What falls to a run of this period."""
