"""Finds the columns that give a table's times, and reads them as the file's clock shows them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from hub_mosaik.errors import InputError
from hub_mosaik.series.formats.numbers import is_number
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Table
from hub_mosaik.series.resampling import DAY_S, Seconds
from hub_mosaik.series.times.dates import split_date
from hub_mosaik.series.times.stamps import Stamps, is_clock, is_date, read_ends, read_stamps
from hub_mosaik.values import FileColumn


def _words(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{words})(?![a-z])")


_TIME = _words(r"(date|local|utc|unix)?time(stamp)?|dates?|datum|zeit(stempel|punkt)?|uhrzeit|epoch|fecha|ts")
_END = _words(r"end|ending|ende|to|bis|until|he|(period|interval|hour)end(ing)?|end(time|date)")
_PARTS = {
    part: re.compile(rf"(?:{words})(?: ?[\[(].*)?")
    for part, words in {
        "year": "year|yr|yyyy|jahr|année|año|anno|jaar",
        "month": "month|mo|mm|monat|mois|mes|mese|maand",
        "day": "day|dy|dd|tag|jour|día|dia|giorno|dag",
        "hour": r"(\w+[ _])?(hours?|hr|stunde)([ _]?(ending|beginning|of day|utc))?"
        "|hh?|he|heure|hora|ora|uur",
        "minute": "minute|min|mi",
        "period": r"(\w+[ _]?)?(period|periode|interval|quarter)|sp|viertelstunde",
    }.items()
}
_ZONES = {
    _words(r"cet ?/ ?cest|cet_cest|mez ?/ ?mesz"): "Europe/Brussels",
    _words(r"eet ?/ ?eest"): "Europe/Athens",
    _words(r"wet ?/ ?west"): "Europe/Lisbon",
    _words(r"gmt ?/ ?bst"): "Europe/London",
    re.compile(r"(utc|gmt)(?![a-z]| ?[-+] ?\d)"): "UTC",
}
_FIXED_ZONE = re.compile(r"(?:utc|gmt) ?([-+]) ?(1[0-2]|0?\d)(?::00)?(?![\d:])")
_HOUR_RANGE = re.compile(r"(\d\d?)\s?[-–]\s?(\d\d?)")
_HOUR_NUMBER = re.compile(r"(?:H|HE|Hour) ?(\d+)|(\d+)(?:[.,]0+|[ABX*])?", re.IGNORECASE)
_LIKE_TIME = re.compile(r"\d:\d\d|\d([-./ ])\w+\1\d\d|^\d{4}-?[WQM]\d")
_PVGIS = re.compile(r"\d{8}:\d{4}")
_EXCEL_1970 = 25569


@dataclass
class TimeColumns:
    columns: list[int]
    rows: list[int]
    """The table's rows that have a time."""
    stamps: Stamps
    zone: str | None = None
    """As the file names it."""
    ending: bool = False
    """Whether a time is the end of its interval."""
    numbered_s: int | None = None
    """The length of a period, if the file counts the periods of each day."""


def read_times(table: Table, source: FileColumn) -> TimeColumns | None:
    """None if the table has no times."""
    if source.time_columns == ():
        return None
    chosen = [table.find(name) for name in source.time_columns or ()]
    finder = _TimeFinder(table, chosen or list(range(table.width)), source)
    try:
        return finder.read()
    except CellError as error:
        raise table.locate(error, finder.rows) from None


class _TimeFinder:
    def __init__(self, table: Table, columns: list[int], source: FileColumn) -> None:
        self.table, self.columns, self.source = table, columns, source
        self.rows: list[int] = []
        self.dates = [column for column in columns if table.mostly(column, is_date)]
        self.clocks = [column for column in columns if table.mostly(column, is_clock)]
        self.others = [column for column in columns if column not in self.dates + self.clocks]
        self.parts = {
            part: column
            for column in reversed(self.others)
            for part, pattern in _PARTS.items()
            if any(map(pattern.fullmatch, table.labels(column)))
            and table.mostly(column, re.compile(r"\d").search)
        }

    def read(self) -> TimeColumns | None:
        found = self._date_text()
        if found is None:
            return None
        used, cells = found
        stamps = read_stamps(cells, self.source.date_order)
        times = TimeColumns(used, self.rows, stamps)
        if not stamps.clock_s.any():
            self._add_time_of_day(times)
        if times.numbered_s is None:
            _close_days(stamps)
            self._read_labels(times)
        if _PVGIS.fullmatch(cells[0]) and len(set(stamps.clock_s % 3600)) == 1:
            # PVGIS labels each hour, in UTC, with the minute at which the satellite passed.
            stamps.clock_s -= stamps.clock_s % 3600
            times.zone = "UTC"
        times.zone = times.zone or self._named_zone(times.columns)
        return times

    def _named(self, column: int, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, self.table.labels(column)))

    def _cells(self, column: int) -> list[str]:
        return self.table.cells(column, self.rows)

    def _take_rows(self, column: int) -> list[str]:
        """Leave out rows with neither a time nor a number, such as empty ones and sub-headings."""
        self.rows = [
            row
            for row, cell in enumerate(self.table.cells(column))
            if cell[:1].isdecimal()
            or is_date(cell)
            or any(is_number(text.strip()) for text in self.table.rows[row])
        ]
        return self._cells(column)

    def _date_text(self) -> tuple[list[int], list[str]] | None:
        """The columns that give the date, and its text in each row."""
        table, parts = self.table, self.parts
        if self.dates:
            column = min(self.dates, key=self._rank) if len(self.dates) > 1 else self.dates[0]
            cells = self._take_rows(column)
            if self.clocks or "hour" in parts:  # a date may stand only in its day's first row
                for row in range(1, len(cells)):
                    cells[row] = cells[row] or cells[row - 1]
            return [column], cells
        if "month" in parts and ("day" in parts or "year" in parts):
            self._take_rows(parts["month"])
            used = [parts[part] for part in ("year", "month", "day") if part in parts]
            numbers = zip(*map(self._whole_numbers, used), strict=True)
            form = "{}-{}-{}" if len(used) == 3 else "{}-{}-1" if "year" in parts else "{1}.{0}. 0:00"
            return used, [form.format(*row) for row in numbers]
        wanted = table.matches(self.source.column) if self.source.column else []
        for column in self.others:
            named = self.source.time_columns or self._named(column, _TIME) or column == parts.get("year")
            compact = column not in wanted and table.mostly(column, _is_compact)
            # Times in a spelling that is not known must not pass for a file without times.
            named = named or table.mostly(
                column, lambda cell: _LIKE_TIME.search(cell) and not is_number(cell)
            )
            if not (named or compact) or not any(table.cells(column)):
                continue
            cells = self._take_rows(column)
            if not compact and not self.source.time_columns and _counts_up(cells):
                continue
            return [column], _spell_out(cells)
        if self.clocks:
            raise InputError(
                f"{table.name} has times of day but no dates; write the values as `daily`, "
                "or set `time_columns: []` to read one row a step"
            )
        return None

    def _rank(self, column: int) -> tuple[bool, int, bool]:
        """Of several dated columns, the best is a start, tells the most rows apart, and is in UTC."""
        cells = self.table.cells(column)
        in_utc = self._named_zone([column]) == "UTC" or bool(re.search(r"Z$|[-+]\d\d:\d\d$", cells[0]))
        return self._named(column, _END), -len(set(cells)), not in_utc

    def _whole_numbers(self, column: int) -> Seconds:
        cells = self._cells(column)
        numbers = {}
        for cell in dict.fromkeys(cells):
            if len(cell) > 9 or not (match := _HOUR_NUMBER.fullmatch(cell)):
                raise CellError(
                    cells.index(cell), f"'{cell}' in '{self.table.names[column]}' is no whole number"
                )
            numbers[cell] = int(match[1] or match[2])
        return np.array([numbers[cell] for cell in cells])

    def _add_time_of_day(self, times: TimeColumns) -> None:
        """From a column of its own, beside the dates."""
        stamps, parts = times.stamps, self.parts
        rest = [column for column in self.others if column not in times.columns]
        named = [column for column in rest if self.source.time_columns or self._named(column, _TIME)]
        ranges = [column for column in rest if self.table.mostly(column, _HOUR_RANGE.fullmatch)]
        if clocks := sorted(self.clocks, key=lambda column: self._named(column, _END)) or ranges:
            cells = [f"2000-01-01 {cell}" for cell in self._cells(clocks[0])]
            if not self.clocks:
                cells = [cell[:11] + _HOUR_RANGE.sub(r"\1:00 - \2:00", cell[11:]) for cell in cells]
            try:
                read = read_stamps(cells, None)
            except CellError as error:
                raise CellError(error.row, f"'{cells[error.row][11:]}' is no time of day") from None
            stamps.clock_s = read.clock_s
            if not np.isnan(read.offset_s).all():
                stamps.offset_s = read.offset_s
            if read.ends_s is not None:
                stamps.ends_s = read.ends_s + (stamps.days - read.days) * DAY_S
            times.columns.append(clocks[0])
        elif (column := parts.get("hour", parts.get("period", named[0] if named else None))) is not None:
            # Beside one row a day, a column such as "sun hours" holds values.
            daily = len(np.unique(stamps.days)) == len(stamps.days)
            if not daily or "hour" in self.table.labels(column):
                self._add_numbered(times, column)

    def _add_numbered(self, times: TimeColumns, column: int) -> None:
        stamps, numbers = times.stamps, self._whole_numbers(column)
        times.columns.append(column)
        name, most, length_s = self.table.names[column], int(numbers.max()), 3600
        if column == self.parts.get("hour") and self.parts.get("minute") == column + 1:
            times.columns.append(self.parts["minute"])
            if (minutes := self._whole_numbers(self.parts["minute"])).any():
                stamps.clock_s = 3600 * numbers + 60 * minutes
                return
        if 100 < most <= 2400 and (numbers % 100 < 60).all() and (numbers % 5 == 0).all():  # 0030, 2330
            stamps.clock_s = numbers // 100 * 3600 + numbers % 100 * 60
            return
        if most > 25 or column == self.parts.get("period"):
            fitting = [s for s in (3600, 1800, 900, 300) if abs(most * s - DAY_S) <= 3600]
            if not fitting:
                raise CellError(
                    int(numbers.argmax()), f"'{name}' counts to {most}, which does not fill a day"
                )
            length_s = fitting[0]
        from_one = numbers.min() > 0 and (most * length_s >= DAY_S or self._named(column, _END))
        if numbers.min() > 0 and not from_one and self.source.labels is None:
            raise CellError(0, f"'{name}' may count from 0 or from 1; set `labels` to start or end")
        if self.source.labels is not None:
            from_one = self.source.labels == "end"
        stamps.clock_s = (numbers - int(from_one)) * length_s
        times.numbered_s = length_s

    def _read_labels(self, times: TimeColumns) -> None:
        stamps = times.stamps
        later = [column for column in self.dates + self.clocks if column not in times.columns]
        ends = [column for column in later if self._named(column, _END)]
        if stamps.ends_s is None and ends:
            stamps.ends_s = read_ends(self._cells(ends[0]), stamps)
        if stamps.ends_s is not None:
            return
        to_24 = (stamps.clock_s == DAY_S).any() and stamps.clock_s.all()
        shown = to_24 or self._named(times.columns[-1], _END)
        times.ending = bool(shown) if self.source.labels is None else self.source.labels == "end"
        if times.ending and not stamps.clock_s.any():
            stamps.clock_s = stamps.clock_s + DAY_S  # a period that ends on a day includes that day

    def _named_zone(self, columns: list[int]) -> str | None:
        names = " ".join(label for column in columns for label in self.table.labels(column))
        if match := _FIXED_ZONE.search(names):
            return f"Etc/GMT{-int(match[1] + match[2]):+d}"  # these zones have their sign reversed
        return next((zone for pattern, zone in _ZONES.items() if pattern.search(names)), None)


def _is_compact(cell: str) -> bool:
    found = split_date(cell) if cell.isdecimal() and len(cell) % 2 == 0 else None
    return found is not None and found[0].day("ymd") is not None


def _close_days(stamps: Stamps) -> None:
    """Some meters write a day's last time, 24:00, as 00:00 of the same day."""
    order = slice(None, None, -1 if np.sign(np.diff(stamps.wall_s)).sum() < 0 else 1)
    days, clock_s = stamps.days[order], stamps.clock_s[order]
    closing = (clock_s[1:] == 0) & (days[1:] == days[:-1]) & (clock_s[:-1] >= DAY_S - 3600)
    if closing.sum() == (clock_s == 0).sum():
        clock_s[1:][closing] = DAY_S


def _counts_up(cells: list[str]) -> bool:
    """Whether a column named like a time only numbers the rows, from 0 or 1 at either end."""
    return any(re.fullmatch(r"[01]([.,]0*)?|0[.,]\d+|[tT]0*[01]", cell) for cell in cells[:1] + cells[-1:])


def _spell_out(cells: list[str]) -> list[str]:
    """Times that are plain numbers, as text: years, spreadsheet serials and seconds since 1970."""
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return cells
    least, most = numbers.min(), numbers.max()
    if least > 1700 and most < 2250 and not (numbers % 1).any():
        return [f"{year:.0f}-01-01" for year in numbers]
    if all(split_date(cell) and len(cell) in (8, 10, 12, 14) for cell in cells):
        return cells
    if least > 20000 and most < 80000:
        # A serial that was saved with five decimals is off by up to half a second.
        seconds, suffix = np.round((numbers - _EXCEL_1970) * DAY_S / 10) * 10, ""
    elif per_s := next(
        (unit for unit in (1, 1e3, 1e6, 1e9) if least > 3e8 * unit and most < 4e9 * unit), None
    ):
        seconds, suffix = np.round(numbers / per_s), "Z"
    else:
        return cells
    return [f"{time}{suffix}" for time in seconds.astype(np.int64).astype("datetime64[s]")]
