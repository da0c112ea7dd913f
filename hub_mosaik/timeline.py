"""The run's steps. Inside, time is UTC and every step is equally long."""

from __future__ import annotations

from datetime import UTC, date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BeforeValidator

from hub_mosaik.spec import Duration, Mistakes, Spec, Zone, format_duration

MAX_STEPS = 20_000_000


def parse_moment(value: object) -> datetime:
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime()
    try:
        if isinstance(value, str | date):
            moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
            if 1700 < moment.year < 2250:
                return moment
    except ValueError:
        pass
    raise ValueError(f"{value!r} is no date between 1700 and 2250; write 2016-01-18 or 2016-01-18 06:00")


Moment = Annotated[datetime, BeforeValidator(parse_moment)]


class Time(Spec):
    """The period that is run."""

    start: Moment
    end: Moment
    """Exclusive."""
    step: Duration
    """From one minute to one day."""
    timezone: Zone = "UTC"
    """For times without an offset, and for the results' index."""

    def mistakes(self) -> Mistakes:
        found = [
            ((key,), text) for key in ("start", "end") if (text := self.clock_change(getattr(self, key)))
        ]
        if not timedelta(minutes=1) <= self.step <= timedelta(days=1):
            found.append((("step",), f"{format_duration(self.step)} is not between 1min and 24h"))
        yield from found
        if found:
            return
        span = self.utc(self.end) - self.utc(self.start)
        if span <= timedelta(0):
            yield ("end",), f"{self.end} is not after the start ({self.start})"
        elif span % self.step:
            period = f"the period is {format_duration(span)} long, clock changes included"
            yield ("end",), f"{period}, which is no whole number of {format_duration(self.step)} steps"
        elif span // self.step > MAX_STEPS:
            yield ("end",), f"the period has {span // self.step:,} steps; the limit is {MAX_STEPS:,}"

    def clock_change(self, moment: datetime) -> str | None:
        zone = ZoneInfo(self.timezone)
        if moment.tzinfo or zone.utcoffset(moment.replace(fold=0)) == zone.utcoffset(moment.replace(fold=1)):
            return None
        return f"a clock change in {self.timezone} skips or repeats {moment}; add its offset, as in +01:00"

    def utc(self, moment: datetime) -> datetime:
        return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(self.timezone))).astimezone(UTC)

    def timeline(self) -> Timeline:
        start = self.utc(self.start)
        return Timeline(start, self.step, (self.utc(self.end) - start) // self.step, self.timezone)


def local_times(times_s: NDArray[np.int64], timezone: str) -> pd.DatetimeIndex:
    """What a zone's clock shows at these seconds since 1970."""
    return pd.DatetimeIndex(times_s.astype("datetime64[s]"), tz="UTC").tz_convert(timezone).tz_localize(None)


class Timeline:
    """`steps` steps from `start`."""

    def __init__(self, start: datetime, step: timedelta, steps: int, timezone: str) -> None:
        self.start, self.step, self.steps, self.timezone = start, step, steps, timezone
        self.step_s = round(step.total_seconds())
        self.step_h = self.step_s / 3600
        self._period_starts: dict[str, NDArray[np.bool_]] = {}

    @property
    def edges_s(self) -> NDArray[np.int64]:
        """The steps' starts and the run's end, in seconds since 1970."""
        return round(self.start.timestamp()) + self.step_s * np.arange(self.steps + 1, dtype=np.int64)

    def label(self, step: int) -> str:
        """The start of a step, as messages and summaries give it."""
        return self.format(round(self.start.timestamp()) + step * self.step_s)

    def format(self, time_s: float) -> str:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time_s))
        return moment.astimezone(ZoneInfo(self.timezone)).isoformat(
            timespec="seconds" if moment.second else "minutes"
        )

    def period_starts(self, period: str) -> NDArray[np.bool_]:
        """Whether each step is the first of its `day`, `week`, `month` or `year`, on the local calendar."""
        if period not in self._period_starts:
            starts = local_times(self.edges_s[:-1], self.timezone)
            ordinals = starts.to_period(period[0].upper()).astype("int64")
            self._period_starts[period] = np.diff(ordinals, prepend=ordinals[0] - 1) != 0
        return self._period_starts[period]

    def borders_in(self, fine: Timeline) -> NDArray[np.int64]:
        """The steps' starts and their end, counted in the steps of the run's own timeline."""
        return np.arange(self.steps + 1) * (self.step // fine.step)

    def steps_in(self, duration: timedelta) -> int:
        """The fewest steps that cover a duration."""
        return -(-duration // self.step)
