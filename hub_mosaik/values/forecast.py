"""The ways to foresee a value, other than by a second series."""

from __future__ import annotations

from datetime import timedelta

from hub_mosaik.spec import Duration, Mistakes, NonNegative, Number, Spec
from hub_mosaik.values.when import minute_of_day

CORRELATION_TIME = timedelta(hours=6)


class Persistence(Spec):
    """The past, repeated."""

    persistence: Duration
    """The period that repeats, rounded up to whole steps. Up to one step, the last value is held."""
    initial: Number | None = None
    """Expected while nothing has been measured; by default the value of the run's first step."""


class Published(Spec):
    """Known a day at a time, as day-ahead prices are. Beyond that, the last known 24 hours repeat."""

    published: str
    """The time of day, such as "13:00", from which tomorrow's values are known."""

    @property
    def minute(self) -> int:
        return minute_of_day(self.published)

    def mistakes(self) -> Mistakes:
        try:
            minute_of_day(self.published)
        except ValueError as error:
            yield ("published",), str(error)


class SeededError(Spec):
    """The actual value, with an error whose standard deviation grows with √(lead time) up to `lead`."""

    error: NonNegative | None = None
    """The standard deviation at `lead`, as a share of the value."""
    absolute_error: NonNegative | None = None
    """The same in the value's own unit, for one that may be near zero or change its sign."""
    lead: Duration = timedelta(hours=24)
    """The lead time from which the error grows no further."""
    correlation_time: Duration = CORRELATION_TIME
    """Errors this far apart in time correlate at 1/e."""

    def mistakes(self) -> Mistakes:
        if (self.error is None) == (self.absolute_error is None):
            yield (), "give either `error` or `absolute_error`"
        elif self.error is not None and self.error > 2:
            yield ("error",), f"is a share, so {self.error:g} % is written {self.error / 100:g}"
