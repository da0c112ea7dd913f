"""Recurring times on the scenario's clock: months, days of the week and hours of the day."""

from __future__ import annotations

import re
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field

from hub_mosaik.spec import Mistakes, Spec

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
MINUTES_A_DAY = 1440


def minute_of_day(text: str) -> int:
    match = re.fullmatch(r" *([01]?[0-9]|2[0-3]):([0-5][0-9]) *| *(24):(00) *", text)
    if match is None:
        raise ValueError(f'{text!r} is no time of day; write "13:00"')
    return 60 * int(match[1] or match[3]) + int(match[2] or 0)


def _span_min(text: str) -> tuple[int, int]:
    ends = re.split("[-\N{EN DASH}]", text)
    if len(ends) != 2:
        raise ValueError(f'{text!r} is no span of the day; write "17:00-20:00"')
    first, last = map(minute_of_day, ends)
    if first % MINUTES_A_DAY == last:
        raise ValueError(f'{text!r} ends where it begins; the whole day is "00:00-24:00"')
    return first % MINUTES_A_DAY, last


def _check_span(text: str) -> str:
    _span_min(text)
    return text


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = BeforeValidator(_as_list)


class When(Spec):
    """The times that fit all of its keys."""

    months: Annotated[tuple[Annotated[int, Field(strict=True, ge=1, le=12)], ...], OneOrMore] | None = None
    days: Annotated[tuple[Weekday, ...], OneOrMore] | None = None
    hours: Annotated[tuple[Annotated[str, AfterValidator(_check_span)], ...], OneOrMore] | None = None
    """Such as "17:00-20:00", without its end. It may pass midnight, after which the next day counts."""

    def mistakes(self) -> Mistakes:
        for key in When.model_fields:
            if getattr(self, key) == ():
                yield (key,), "is empty, so it would never fit; leave it out for all"

    @property
    def is_always(self) -> bool:
        return not (self.months or self.days or self.hours)

    @property
    def spans_min(self) -> list[tuple[int, int]]:
        return [_span_min(text) for text in self.hours or ()]

    def fits(self, minutes: NDArray[np.int64]) -> NDArray[np.bool_]:
        """For what the clock shows, in minutes since 1970."""
        days, of_day = np.divmod(minutes, MINUTES_A_DAY)
        found = np.full(len(minutes), not self.hours)
        for first, last in self.spans_min:
            begun, lasts = of_day >= first, of_day < last
            found |= begun & lasts if first < last else begun | lasts
        if self.days:  # 1970 began on a Thursday
            found &= np.isin((days + 3) % 7, [WEEKDAYS.index(day) for day in self.days])
        if self.months:
            months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
            found &= np.isin(months % 12 + 1, self.months)
        return found
