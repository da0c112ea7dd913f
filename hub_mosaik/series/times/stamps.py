"""Reads a column of dates with times of day, offsets and ranges."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.series.advice import Remedy
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.resampling import DAY_S, Seconds
from hub_mosaik.series.times.dates import Date, split_date
from hub_mosaik.series.times.zones import like_a_clock_change
from hub_mosaik.values import Array

_ZONES_H = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9},
}
_CLOCK = re.compile(
    r"[T_:,.\s]*(?:(?P<hour>\d\d?)(?:(?:[AB]?:|[.h]|)(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?)?"
    r"\s*(?:(?P<half>[AP])\.?M\.?|Uhr|h)?"
    rf"\s*\(?(?P<zone>{'|'.join(_ZONES_H)})?"
    # After a space, -5 is more likely a value than an offset.
    r"(?:(?:(?<! )|(?=.\d\d:?\d\d))(?P<sign>[-+])(?P<by_h>\d\d?)(?::?(?P<by_min>\d\d))?(?: UTC)?)?\)?"
    r"(?:\[[\w/+-]+\])?(?P<flag> ?\(?DST\)?| ?\*)?",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\s(?:-|to|bis)\s|[–—]|/(?=\d{4}-)|(?<=:\d\d)-(?=\d\d?[./]\d\d?[./]|\d{4}-)")
_RANGE_OR_OFFSET = re.compile(r"(?<=:\d\d)-(?=\d\d?:\d\d(?::\d\d)?$)")
_TIME_OF_DAY = re.compile(r"\d\d?[AB]?:\d\d|\d\d? ?[AP]M", re.IGNORECASE)


class _Clock(NamedTuple):
    seconds: int
    offset_s: float
    """NaN if none is given."""
    named: bool
    """Whether the offset is a name, which some files add only around a clock change."""
    flagged: bool
    rest_s: float


@dataclass
class Stamps:
    days: Seconds
    """Since 1970."""
    clock_s: Seconds
    """Since midnight, up to 24:00."""
    offset_s: Array
    """NaN where a row gives none."""
    ends_s: Seconds | None
    """On the clock, if the cells are ranges."""
    has_year: bool
    order: str | None
    """Of day and month, if the spelling left a choice."""
    flags: NDArray[np.generic] | None = None
    """What tells the two passes of a repeated hour apart."""
    rest_s: Array | None = None
    """What rounding to seconds took off, if anything."""

    @property
    def wall_s(self) -> Seconds:
        return self.days * DAY_S + self.clock_s


def stored_stamps(times: pd.DatetimeIndex) -> Stamps:
    wall = times.tz_localize(None)
    offset_s = np.full(len(times), np.nan)
    if times.tz is not None:
        offset_s = (wall.to_numpy() - times.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
    # A spreadsheet's 01:00 may be 00:59:59.996.
    wall_ms = wall.to_numpy().astype("datetime64[ms]").astype(np.int64)
    wall_s = (wall_ms + 500) // 1000
    rest_s = (wall_ms - 1000 * wall_s) / 1000 if (wall_ms % 1000).any() else None
    return Stamps(wall_s // DAY_S, wall_s % DAY_S, offset_s, None, True, None, rest_s=rest_s)


def is_date(cell: str) -> bool:
    """Digits alone do not count: they may as well be a value."""
    start, *end = _RANGE.split(cell, 1)
    if cell.replace(".", "", 1).isdecimal() or not _is_stamp(start):
        return False
    return not end or _is_stamp(end[0]) or _read_clock(end[0]) is not None


def _is_stamp(text: str) -> bool:
    found = split_date(text.strip())
    return found is not None and _read_clock(found[1]) is not None


def is_clock(cell: str) -> bool:
    return bool(_TIME_OF_DAY.match(cell)) and _read_clock(_RANGE.split(cell, 1)[0].split("-")[0]) is not None


@lru_cache(maxsize=4096)
def _read_clock(text: str) -> _Clock | None:
    match = _CLOCK.fullmatch(" ".join(text.split())) if len(text) < 80 else None
    if match is None:
        return None
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].upper() == "P")
    seconds = 3600 * hour + 60 * minute + round(second)
    offset_s = 3600.0 * _ZONES_H[match["zone"].upper()] if match["zone"] else np.nan
    if match["sign"]:
        offset_s = int(f"{match['sign']}1") * (3600 * int(match["by_h"]) + 60 * int(match["by_min"] or 0))
    if minute > 59 or second > 60 or seconds > DAY_S:
        return None
    named = bool(match["zone"]) and match["zone"].upper() != "Z"
    return _Clock(seconds, offset_s, named, bool(match["flag"]), second - round(second))


def read_stamps(cells: list[str], order: str | None) -> Stamps:
    # In 06:00-07:00, the second half is an offset if it stays the same from row to row.
    if _RANGE_OR_OFFSET.search(cells[0]):
        tails = {cell.rpartition("-")[2] for cell in cells}
        if len(tails) > (2 if len(cells) > 2 else 1) or max(tails).zfill(5) > "12:00":
            cells = [_RANGE_OR_OFFSET.sub(" - ", cell) for cell in cells]
    halves = [_RANGE.split(cell, 1) for cell in cells] if _RANGE.search(cells[0]) else None
    dates, clocks = _read_cells([half[0] for half in halves] if halves else cells)
    clock_s, offset_s, named, flagged, rest_s = np.array(clocks).T
    given = ~np.isnan(offset_s)
    if (given & (named == 0)).any() and not given.all():
        raise CellError(int(np.argmax(given != given[0])), "some times have an offset and some have none")
    clock_s = clock_s.astype(np.int64)
    open_order = any(len(found.orders) > 1 for found in set(dates))
    if open_order and order is None:
        # Nobody writes the month first between dots.
        dotted = re.search(r"^\D*\d\d?\. ?\d\d?\.", cells[0])
        order = "dmy" if dotted else _settle_order(dates, clock_s, flagged > 0, cells)
    days = _days(dates, order or "ymd")
    if None in days:
        row = days.index(None)
        raise CellError(row, f"'{cells[row]}' is no date" + (f" in the order {order}" if open_order else ""))
    stamps = Stamps(np.array(days), clock_s, offset_s, None, dates[0].has_year, order if open_order else None)
    stamps.flags = flagged if flagged.any() else None
    stamps.rest_s = rest_s if rest_s.any() else None
    if halves:
        stamps.ends_s = read_ends([half[-1] for half in halves], stamps)
    return stamps


def read_ends(cells: list[str], starts: Stamps) -> Seconds | None:
    """The ends of ranges on the clock, each a date and time or a time alone. None if they are neither."""
    try:
        dates, clocks = _read_cells(cells)
    except CellError:
        alone = [_read_clock(cell) for cell in cells]
        if None in alone:
            return None
        ends_s = np.array([clock.seconds for clock in alone if clock])
        return np.asarray(starts.days * DAY_S + ends_s + DAY_S * (ends_s == 0))
    days = _days(dates, starts.order or "ymd")
    return None if None in days else np.array(days) * DAY_S + np.array([clock.seconds for clock in clocks])


def _read_cells(cells: list[str]) -> tuple[list[Date], list[_Clock]]:
    dates, clocks = [], []
    for row, cell in enumerate(cells):
        found = split_date(cell.strip())
        clock = found and _read_clock(found[1])
        if not found or not clock or abs(clock.offset_s) > 14 * 3600:
            raise CellError(row, f"'{cell:.60}' is not a time like 2016-01-18 06:00 or 18.01.2016 06:00")
        dates.append(found[0])
        clocks.append(clock)
    return dates, clocks


def _days(dates: list[Date], order: str) -> list[int | None]:
    days = {found: found.day(order) for found in set(dates)}
    return [days[found] for found in dates]


def _settle_order(dates: list[Date], clock_s: Seconds, flagged: NDArray[np.bool_], cells: list[str]) -> str:
    """The order in which all dates exist; of several, the one in which the rows follow without leaps."""
    row = next(row for row, found in enumerate(dates) if len(found.orders) > 1)
    readings = {order: _days(dates, order) for order in dates[row].orders}
    possible = {order: days for order, days in readings.items() if None not in days}
    if not possible:
        return min(readings, key=lambda order: readings[order].count(None))
    leaps = {}
    for order, days in possible.items():
        spacing_s = np.diff(np.unique(np.array(days) * DAY_S + clock_s))
        leaps[order] = spacing_s.max() / spacing_s.min() if spacing_s.size else 1.0
    likely = [order for order in possible if leaps[order] < 5 * min(leaps.values())]
    if len(likely) > 1 and "/" in cells[row]:  # a two-digit year in front of slashes is rare
        likely = [order for order in likely if order != "ymd"]
    if flagged.any():  # a repeated hour shows which day it is
        repeated_s = {order: (np.array(possible[order]) * DAY_S + clock_s)[flagged] for order in likely}
        likely = [order for order in likely if like_a_clock_change(repeated_s[order])] or likely
    if any(possible[order] != possible[likely[0]] for order in likely):
        row = next(row for row in range(len(dates)) if len({possible[order][row] for order in likely}) > 1)
        message = f"'{cells[row]}' may have its day or its month first"
        raise CellError(row, message, Remedy.one_of("date_order", likely))
    return likely[0]
