"""One column of a file with its times, and its values on the run's steps."""

from __future__ import annotations

import re

import numpy as np

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.formats.numbers import read_numbers
from hub_mosaik.series.formats.opening import TableFile
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Table
from hub_mosaik.series.resampling import DAY_S, Intervals, MissingValueError, step_means, usual_spacing_s
from hub_mosaik.series.times import typical_year
from hub_mosaik.series.times.clock import standard_offset_s, to_intervals
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, FileColumn

_COUNTER = re.compile(r"|hours?( of (the )?year)?|h|t|time|(time ?)?step|index|period|stunde|nr\.?|no\.?|#")
_USUAL_MARKS_OF_NO_VALUE = (-999, -999.9, -9999, -99999)


def value_columns(table: Table, times: TimeColumns | None) -> list[int]:
    taken = [_counter(table), *(times.columns if times else ())]
    return [column for column in range(table.width) if column not in taken and table.has_numbers(column)]


def _counter(table: Table) -> int | None:
    """The first column, if it only numbers the rows."""
    named = table.width > 1 and any(map(_COUNTER.fullmatch, table.labels(0)))
    return (
        0 if named and all(cell.isdecimal() and len(cell) < 12 for cell in table.cells(0) if cell) else None
    )


class Column:
    """`timezone` is the scenario's, and a file's only row holds for `lone_s`."""

    def __init__(self, file: TableFile, source: FileColumn, timezone: str, lone_s: int) -> None:
        self.source, self._lone_s = source, lone_s
        self.table = table = file.table(source)
        self.times = times = file.times(table, source)
        self.doubts: list[str] = []
        self.index = self._find()
        self.rows = times.rows if times else self._rows_without_times()
        self._cells = table.cells(self.index, self.rows)
        try:
            self.values, self.decimal = read_numbers(self._cells, source.decimal, table.decimal_mark)
        except CellError as error:
            raise table.locate(error, self.rows) from None
        limit = table.sheet.missing.get(table.names[self.index], np.inf)
        self.values[np.isin(self.values, source.missing) | (self.values >= limit)] = np.nan
        self.timezone = source.timezone or (times and times.zone) or timezone
        self._typical_by_form = times is not None and self._is_typical(times)
        self.typical = self._typical_by_form if source.typical_year is None else source.typical_year
        self._look_for_doubts()

    def _find(self) -> int:
        table = self.table
        if self.source.column is not None:
            return table.find(self.source.column)
        columns = value_columns(table, self.times)
        if len(columns) != 1:
            names = [table.names[column] for column in columns]
            raise InputError(f"say which `column` of {table.name} to read{hint('', names)}")
        return columns[0]

    def _rows_without_times(self) -> list[int]:
        """An empty cell is a missing value, since leaving its row out would move the later ones."""
        table = self.table
        if table.width == 1:
            return list(range(len(table.rows)))
        if _counter(table) is None or self.source.time_columns == ():
            return [row for row, cells in enumerate(table.rows) if len(cells) > 1 or "".join(cells).strip()]
        rows = [row for row, cells in enumerate(table.rows) if "".join(cells).strip()]
        numbers = np.array([int(cell or -1) for cell in table.cells(0, rows)])
        if len(rows) > 1 and (np.diff(numbers) < 0).all():
            rows, numbers = rows[::-1], numbers[::-1]
        leaps = np.diff(numbers)
        # Hours may start again each day, or stay the same over their quarters.
        again = (leaps == 0) | ((numbers[1:] == numbers.min()) & (numbers[:-1] == numbers.max()))
        if (odd := np.flatnonzero((leaps != usual_spacing_s(numbers, 1)) & ~again)).size:
            row = int(odd[0]) + 1
            message = f"'{table.names[0]}' goes from {numbers[row - 1]} to {numbers[row]}"
            advice = "set `time_columns: []` to read the rows as they stand"
            raise table.locate(CellError(row, f"{message}; {advice}"), rows)
        return rows

    def _is_typical(self, times: TimeColumns) -> bool:
        starts_s = typical_year.starts_on_clock_s(times)
        if self.table.sheet.weather_offset_s is not None:
            return typical_year.is_one_year(starts_s)
        return not times.stamps.has_year or typical_year.mixes_years(starts_s)

    def _look_for_doubts(self) -> None:
        table, times, source = self.table, self.times, self.source
        if (marked := np.flatnonzero(np.isin(self.values, _USUAL_MARKS_OF_NO_VALUE))).size:
            place, value = self._place(int(marked[0])), self.values[marked[0]]
            self.doubts.append(
                f"{place}: {value:g} is read as a value; if it means none, set `missing: {value:g}`"
            )
        if times is None and table.width == 1 and len(table.headers) > 1:
            self.doubts.append(f"{table.name}: all of '{table.names[0]}' is read as its header")
        if table.sheet.zone_doubt and source.timezone is None:
            self.doubts.append(table.sheet.zone_doubt)
        if not times or times.ending or times.numbered_s or source.labels or times.stamps.ends_s is not None:
            return
        wall_s = times.stamps.wall_s
        if wall_s.min() % DAY_S == usual_spacing_s(wall_s, 0) > 0 == wall_s.max() % DAY_S:
            self.doubts.append(
                f"{table.name} starts one row after midnight and ends at midnight, so its times may be "
                "the ends of their intervals; they are read as starts unless you set `labels`"
            )

    def _place(self, row: int) -> str:
        return f"{self.table.name}:{self.table.lines[self.rows[row]]}"

    def intervals(self, years: range) -> Intervals:
        """When each row holds. A typical year is laid onto `years`."""
        if self.times is None:
            raise InputError(f"{self.table.name} has no time column")
        times, stamps = self.times, self.times.stamps
        offset_s = self.table.sheet.weather_offset_s
        always_standard = offset_s is not None or self._typical_by_form
        if offset_s is None or self.source.timezone:
            offset_s = standard_offset_s(self.timezone, int(stamps.wall_s[0]))
        stated = not np.isnan(stamps.offset_s).any()
        wall_s = typical_year.starts_on_clock_s(times) if self.typical and self._typical_by_form else None
        if wall_s is not None and typical_year.is_one_year(wall_s):
            offset_s = int(stamps.offset_s.min()) if stated else offset_s
            summer_s = stamps.offset_s.astype(np.int64) - offset_s if stated else 0
            return typical_year.lay_onto(wall_s - summer_s, offset_s, years)
        required = ~np.isnan(self.values) & (self.source.fill is None)
        try:
            found = to_intervals(times, "UTC" if always_standard else self.timezone, required, self._lone_s)
        except CellError as error:
            raise self.table.locate(error, self.rows) from None
        if lost := int(np.isfinite(self.values).sum() - np.isfinite(self.values[found.rows]).sum()):
            self.doubts.append(
                f"{self.table.name}: {lost} values at times that {self.timezone} skips are left out"
            )
        if always_standard and not stated:
            found = Intervals(found.starts_s - offset_s, found.ends_s - offset_s, found.rows)
        if not self.typical:
            return found
        if not typical_year.is_one_year(found.starts_s + offset_s):
            self.doubts.append(f"{self.table.name} is longer than a year; its first year is the typical one")
        laid = typical_year.lay_onto(found.starts_s + offset_s, offset_s, years)
        return laid._replace(rows=found.rows[laid.rows])

    def on_steps(self, timeline: Timeline) -> Array:
        name, fill = self.table.name, self.source.fill
        intervals = self._one_row_a_step(timeline) if self.times is None else self.intervals(_years(timeline))
        try:
            values, filled = step_means(intervals, self.values, timeline, fill)
        except MissingValueError as error:
            cause = f"{name}: rows are missing after line {self.table.lines[self.rows[error.row]]}"
            if np.isnan(self.values[error.row]):
                cell = self._cells[error.row]
                what = "stands for no value" if re.fullmatch(r"-?9[\d.]+", cell) else "is no number"
                cause = f"{self._place(error.row)}: '{cell:.40}' {what}"
            raise InputError(f"{cause}, so {error}{'' if fill else '; `fill` would bridge it'}") from error
        except InputError as error:
            apart = (
                intervals.starts_s[0] >= timeline.edges_s[-1] or intervals.ends_s[-1] <= timeline.edges_s[0]
            )
            advice = (
                "`typical_year: true` lays it onto the run's calendar" if apart else "`fill` would extend it"
            )
            raise InputError("; ".join([f"{name}: {error}", advice, *self.doubts])) from error
        if filled.size:
            share = f"{filled.size} of {timeline.steps} steps, the first at {timeline.label(int(filled[0]))}"
            self.doubts.append(f"{name}: `fill: {fill}` stands in for missing values in {share}")
        return values

    def _one_row_a_step(self, timeline: Timeline) -> Intervals:
        name, count, steps = self.table.name, len(self.rows), timeline.steps
        if count < steps and self.source.fill is None:
            lacking = f"so it has no value for {timeline.label(count)}"
            raise InputError(
                f"{name} has no time column and {count} rows, but the run has {steps} steps, {lacking}"
            )
        if count > steps:
            self.doubts.append(
                f"{name} has no time column, so the first {steps} of its {count} rows are read, one a step"
            )
        starts_s = timeline.edges_s[0] + timeline.step_s * np.arange(count)
        return Intervals(starts_s, starts_s + timeline.step_s, np.arange(count))


def _years(timeline: Timeline) -> range:
    """With one to spare at each end, since a file's New Year is not UTC's."""
    return range(timeline.start.year - 1, (timeline.start + timeline.steps * timeline.step).year + 2)
