"""Finds the columns that give a table's times, and reads them as the file's clock shows them."""

from __future__ import annotations

import re

import numpy as np

from hub_mosaik.series.advice import ROW_A_STEP, RemediableError, Remedy
from hub_mosaik.series.formats.numbers import is_number
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Table
from hub_mosaik.series.resampling import DAY_S, Seconds
from hub_mosaik.series.times import statements
from hub_mosaik.series.times.dates import split_date
from hub_mosaik.series.times.labels import close_days, read_labels, stated_labels
from hub_mosaik.series.times.stamps import is_clock, is_date, read_stamps, stored_stamps
from hub_mosaik.series.times.statements import BOOKKEEPING, END, TIME, StatedZone
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.series.times.zone_evidence import read_zone
from hub_mosaik.values import FileColumn

_PARTS = {
    part: re.compile(rf"(?:{words})(?: ?[\[(].*)?")
    for part, words in {
        "year": "year|yr|yyyy|jahr|année|año|anno|jaar",
        "month": "month|mo|mm|monat|mois|mes|mese|maand",
        "day": "day|dy|dd|tag|jour|día|dia|giorno|dag",
        "hour": r"(\w+[ _]|delivery)?(hours?|hr|stunde)([ _]?(end|ending|beginning|of day|utc))?"
        "|hh?|he|heure|hora|ora|uur",
        "day of year": "doy|day[ _]of[ _]year",
        "minute": "minute|min|mi",
        "period": r"(\w+[ _]?)?(period|periode|interval|quarter)|sp|viertelstunde",
    }.items()
}
_HOUR_RANGE = re.compile(r"(\d\d?)\s?[-–]\s?(\d\d?)")
_HOUR_NUMBER = re.compile(r"(?:H|HE|Hour) ?(\d+)|(\d+)(?:[.,]0+|[ABX*])?", re.IGNORECASE)
_LIKE_TIME = re.compile(r"\d:\d\d|\d([-./ ])\w+\1\d\d|^\d{4}-?[WQM]\d")
_PVGIS = re.compile(r"\d{8}:\d{4}")
_EXCEL_1970 = 25569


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
        self.rows = np.arange(len(table))
        self.dates = [column for column in columns if table.mostly(column, is_date)]
        self.clocks = [column for column in columns if table.mostly(column, is_clock)]
        self.others = [column for column in columns if column not in self.dates + self.clocks]
        self.parts = self._find_parts()

    def _find_parts(self) -> dict[str, int]:
        table = self.table
        parts = {
            part: column
            for column in reversed(self.others)
            for part, pattern in _PARTS.items()
            if any(map(pattern.fullmatch, table.labels(column)))
            and table.mostly(column, re.compile(r"\d").search)
        }
        # Single letters may name anything, unless they follow the year.
        year = parts.get("year")
        if year is not None and "m" in table.labels(year + 1) and "d" in table.labels(year + 2):
            parts |= {"month": year + 1, "day": year + 2}
        return parts

    def read(self) -> TimeColumns | None:
        dated = min(self.dates, key=self._rank) if len(self.dates) > 1 else next(iter(self.dates), None)
        if dated is not None and (stored := self.table.stored_times(dated)) is not None:
            used, first, stamps = [dated], "", stored_stamps(stored)
        elif found := self._date_text(dated):
            used, first, stamps = found[0], found[1][0], read_stamps(found[1], self.source.date_order)
        else:
            return None
        times = TimeColumns(used, self.rows, stamps)
        if not stamps.clock_s.any():
            self._add_time_of_day(times)
        read_zone(self.table, times)
        if _PVGIS.fullmatch(first) and len(set(stamps.clock_s % 3600)) == 1:
            # PVGIS labels each hour, in UTC, with the minute at which the satellite passed.
            stamps.clock_s -= stamps.clock_s % 3600
            times.zone = times.zone or StatedZone(("UTC",), "the form of PVGIS")
        if times.numbered_s is None:
            close_days(stamps)
            read_labels(self.table, times, self.dates + self.clocks, self.source)
        return times

    def _cells(self, column: int) -> list[str]:
        return self.table.cells(column, self.rows)

    def _take_rows(self, column: int) -> list[str]:
        """Leave out rows with neither a time nor a number, such as empty ones and sub-headings."""
        self.rows = np.flatnonzero(
            [
                cell[:1].isdecimal()
                or is_date(cell)
                or any(is_number(text.strip()) for text in self.table.row(row))
                for row, cell in enumerate(self.table.cells(column))
            ]
        )
        return self._cells(column)

    def _date_text(self, dated: int | None) -> tuple[list[int], list[str]] | None:
        """The columns that give the date, and its text in each row."""
        table, parts = self.table, self.parts
        if dated is not None:
            cells = self._take_rows(dated)
            if self.clocks or "hour" in parts:  # a date may stand only in its day's first row
                for row in range(1, len(cells)):
                    cells[row] = cells[row] or cells[row - 1]
            return [dated], cells
        if "month" in parts and ("day" in parts or "year" in parts):
            self._take_rows(parts["month"])
            used = [parts[part] for part in ("year", "month", "day") if part in parts]
            numbers = zip(*map(self._whole_numbers, used), strict=True)
            form = "{}-{}-{}" if len(used) == 3 else "{}-{}-1" if "year" in parts else "{1}.{0}. 0:00"
            return used, [form.format(*row) for row in numbers]
        if "year" in parts and "day of year" in parts:
            self._take_rows(parts["year"])
            used = [parts["year"], parts["day of year"]]
            years, days = map(self._whole_numbers, used)
            new_years = (years - 1970).astype("datetime64[Y]")
            dates = new_years + (days - 1).astype("timedelta64[D]")
            if (wrong := np.flatnonzero(dates.astype("datetime64[Y]") != new_years)).size:
                raise CellError(int(wrong[0]), f"{years[wrong[0]]} has no day {days[wrong[0]]}")
            return used, dates.astype(str).tolist()
        wanted = table.matches(self.source.column) if self.source.column else []
        for column in self.others:
            named = (
                self.source.time_columns or self.table.is_named(column, TIME) or column == parts.get("year")
            )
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
            raise RemediableError(
                f"{table.name} has times of day but no dates, as `daily` values do", ROW_A_STEP
            )
        return None

    def _rank(self, column: int) -> tuple[bool, bool, int, bool]:
        """Of several dated columns, the best is a start, tells the most rows apart, and is in UTC.

        An end in UTC is still better than a start on a clock that the file does not name.
        """
        table = self.table
        stored = table.stored_times(column)
        distinct = len(set(table.cells(column))) if stored is None else stored.nunique()
        end = self.table.is_named(column, END)
        if end and self._is_utc(column):
            starts = [other for other in self.dates if not self.table.is_named(other, END)]
            end = any(self._is_utc(other) or statements.zone_in_names(table, [other]) for other in starts)
        return self.table.is_named(column, BOOKKEEPING), end, -distinct, not self._is_utc(column)

    def _is_utc(self, column: int) -> bool:
        stated = statements.zone_in_names(self.table, [column])
        with_offset = self.table.mostly(column, re.compile(r"Z$|[-+]\d\d:\d\d$").search)
        return with_offset or (stated is not None and stated.readings == ("UTC",))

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
        named = [column for column in rest if self.source.time_columns or self.table.is_named(column, TIME)]
        ranges = [column for column in rest if self.table.mostly(column, _HOUR_RANGE.fullmatch)]
        in_utc = self._is_utc(times.columns[0])  # a date in UTC goes with the time in UTC
        if (
            clocks := sorted(
                self.clocks, key=lambda at: (self.table.is_named(at, END), in_utc and not self._is_utc(at))
            )
            or ranges
        ):
            cells = [f"2000-01-01 {cell}" for cell in self._cells(clocks[0])]
            if not self.clocks:
                cells = [cell[:11] + _HOUR_RANGE.sub(r"\1:00 - \2:00", cell[11:]) for cell in cells]
            try:
                read = read_stamps(cells, None)
            except CellError as error:
                raise CellError(error.row, f"'{cells[error.row][11:]}' is no time of day") from None
            stamps.clock_s, stamps.flags = read.clock_s, read.flags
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
        labels = stated_labels(self.table, column, self.source)
        from_one = numbers.min() > 0 and (most * length_s >= DAY_S or labels == "end")
        if numbers.min() > 0 and not from_one and labels is None:
            raise CellError(
                0, f"'{name}' may count from 0 or from 1", Remedy.one_of("labels", ["start", "end"])
            )
        if self.source.labels == "middle":
            stamps.clock_s = numbers * length_s
            return
        if self.source.labels is not None:
            from_one = self.source.labels == "end"
        elif numbers.min() == 0 and labels == "end" and most * length_s < DAY_S:
            stamps.clock_s = numbers * length_s
            close_days(stamps)
            numbers, from_one = stamps.clock_s // length_s, True
        if most == 25:
            _repeat_hour_25(stamps.days, numbers)
        if stamps.flags is None and any(cell[-1] in "BX*" for cell in set(self._cells(column))):
            stamps.flags = np.array([cell[-1] in "BX*" for cell in self._cells(column)])
        stamps.clock_s = (numbers - int(from_one)) * length_s
        times.numbered_s, times.from_one, times.labels_known = length_s, bool(from_one), True
        if column == self.parts.get("hour") and "period" in self.parts:
            self._add_part_of_hour(times, self.parts["period"])

    def _add_part_of_hour(self, times: TimeColumns, column: int) -> None:
        """As in "hour 14, interval 3"."""
        stamps, parts = times.stamps, set(self._cells(column))
        counted = len(parts) in (2, 4, 6, 12) and parts == {str(part + 1) for part in range(len(parts))}
        if counted and len(stamps.days) > 1.5 * len(np.unique(stamps.wall_s)):
            times.numbered_s = 3600 // len(parts)
            stamps.clock_s = stamps.clock_s + (self._whole_numbers(column) - 1) * times.numbered_s
            times.columns.append(column)


def _repeat_hour_25(days: Seconds, numbers: Seconds) -> None:
    """Some markets call the repeated hour 25, and list it where it happens."""
    for row in np.flatnonzero(numbers[1:-1] == 25) + 1:
        if days[row - 1] == days[row + 1] and numbers[row - 1] + 1 == numbers[row + 1] < 6:
            numbers[row] = numbers[row - 1]


def _is_compact(cell: str) -> bool:
    found = split_date(cell) if cell.isdecimal() and len(cell) % 2 == 0 else None
    return found is not None and found[0].day("ymd") is not None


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
