"""One column of a file with its times, and its values on the run's steps."""

from __future__ import annotations

import re

import numpy as np

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series import energy
from hub_mosaik.series.advice import ENDS, ROW_A_STEP, RemediableError, Remedy, filling
from hub_mosaik.series.formats.numbers import read_numbers
from hub_mosaik.series.formats.opening import TableFile
from hub_mosaik.series.formats.selection import second_series, ways_to_select
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Rows, Table
from hub_mosaik.series.resampling import DAY_S, Intervals, MissingValueError, step_means, usual_spacing_s
from hub_mosaik.series.times import typical_year
from hub_mosaik.series.times.clock import Clock, SeveralSeriesError
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.series.times.zone_choice import ZoneChoice
from hub_mosaik.series.times.zones import standard_offset_s
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, FileColumn

_COUNTER = re.compile(r"|hours?( of (the )?year)?|h|t|time|(time ?)?step|index|period|stunde|nr\.?|no\.?|#")
_USUAL_MARKS_OF_NO_VALUE = (-999, -999.9, -9999, -99999)
_OF_THE_HOUR_BEFORE = re.compile(
    r"(shortwave|direct|diffuse)_(radiation|normal_irradiance)(?!_instant)|global_tilted_irradiance(?!_instant)"
)
_TYPICAL = Remedy("typical_year", {"true": True}, "`typical_year: true` lays it onto the run's calendar")


def value_columns(table: Table, times: TimeColumns | None) -> list[int]:
    taken = [_counter(table), *(times.columns if times else ()), *table.picked_by]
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
        self._file, self.source, self._lone_s = file, source, lone_s
        self.table = table = file.table(source)
        self.times = times = file.times(table, source)
        self.doubts: list[str] = []
        self.suspicions: list[RemediableError] = []
        """Doubts that a key may settle."""
        self.index = self._find()
        self.rows = times.rows if times else self._rows_without_times()
        self.values, self.decimal = self._read_numbers()
        limit = table.sheet.missing.get(table.names[self.index], np.inf)
        self.values[np.isin(self.values, source.missing) | (self.values >= limit)] = np.nan
        self._typical_by_form = times is not None and self._is_typical(times)
        self.typical = self._typical_by_form if source.typical_year is None else source.typical_year
        self.timezone = source.timezone or timezone
        if times and table.sheet.weather_offset_s is None:
            choice = ZoneChoice(
                Clock(times, self.values), table.name, self._typical_by_form, self.doubts.append
            )
            self.timezone = choice.choose(source.timezone, timezone, source.overrule)
        self._may_be_ends = False
        self._falls: dict[int, CellError] = {}
        self._look_for_doubts()

    def _read_numbers(self) -> tuple[Array, str | None]:
        table = self.table
        if (stored := table.stored_numbers(self.index)) is not None:
            return stored[self.rows], None
        try:
            return read_numbers(table.cells(self.index, self.rows), self.source.decimal, table.decimal_mark)
        except CellError as error:
            raise table.locate(error, self.rows) from None

    def _find(self) -> int:
        table = self.table
        if self.source.column is not None:
            return table.find(self.source.column)
        columns = value_columns(table, self.times)
        if len(columns) != 1:
            names = [table.names[column] for column in columns]
            raise InputError(f"say which `column` of {table.name} to read{hint('', names)}")
        return columns[0]

    def _rows_without_times(self) -> Rows:
        """An empty cell is a missing value, since leaving its row out would move the later ones."""
        table = self.table
        counted = _counter(table) is not None and self.source.time_columns != ()
        if table.width == 1 or not (counted or table.sheet.rows):
            return np.arange(len(table))
        texts = map(table.row, range(len(table)))
        rows = np.flatnonzero(
            [bool("".join(cells).strip()) or (len(cells) > 1 and not counted) for cells in texts]
        )
        if not counted:
            return rows
        numbers = np.array([int(cell or -1) for cell in table.cells(0, rows)])
        if len(rows) > 1 and (np.diff(numbers) < 0).all():
            rows, numbers = rows[::-1], numbers[::-1]
        leaps = np.diff(numbers)
        # Hours may start again each day, or stay the same over their quarters.
        again = (leaps == 0) | ((numbers[1:] == numbers.min()) & (numbers[:-1] == numbers.max()))
        if (odd := np.flatnonzero((leaps != usual_spacing_s(numbers, 1)) & ~again)).size:
            row = int(odd[0]) + 1
            message = f"'{table.names[0]}' goes from {numbers[row - 1]} to {numbers[row]}"
            raise table.locate(CellError(row, message, ROW_A_STEP), rows)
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
            marks = {", ".join(f"{mark:g}" for mark in (*source.missing, value)): (*source.missing, value)}
            spelt = "[{}]" if source.missing else "{}"
            remedy = Remedy("missing", marks, f"if it means none, set `missing: {spelt}`")
            self.suspicions.append(RemediableError(f"{place}: {value:g} is read as a value", remedy))
        if times is None and table.width == 1 and len(table.headers) > 1:
            self.doubts.append(f"{table.name}: all of '{table.names[0]}' is read as its header")
        if table.sheet.zone_doubt and source.timezone is None:
            self.doubts.append(table.sheet.zone_doubt)
        if times and not times.labels_known:
            self._doubt_labels(times)

    def _doubt_labels(self, times: TimeColumns) -> None:
        table, wall_s, sign, labels = self.table, times.stamps.wall_s, None, "end"
        if self.source.cumulative or not times.stamps.clock_s.any():
            return
        first_s, spacing_s = wall_s.min() % DAY_S, usual_spacing_s(wall_s, 0)
        on_a_clock = np.isnan(times.stamps.offset_s).all()
        if first_s == spacing_s > 0 == wall_s.max() % DAY_S:
            self._may_be_ends = True
            sign = "starts one row after midnight and ends at midnight"
        elif on_a_clock and 0 < 2 * first_s == spacing_s <= 3600:
            sign, labels = "starts half a row after midnight", "middle"
        elif _OF_THE_HOUR_BEFORE.match(table.names[self.index]):
            sign = "has Open-Meteo's radiation, a mean of the time before"
        if sign:
            remedy = Remedy.one_of(
                "labels", [labels], "they are read as starts unless you set `labels` to {}"
            )
            message = f"{table.name} {sign}, so its times may be the {labels}s of their intervals"
            self.suspicions.append(RemediableError(message, remedy))

    def _doubt(self, text: str) -> None:
        self.doubts.append(f"{self.table.name}: {text}")

    def _place(self, row: int) -> str:
        return f"{self.table.name}:{self.table.line(self.rows[row])}"

    def read(self, years: range, power_scale: float | None = None) -> tuple[Intervals, Array]:
        """The values in order of time, and when each holds. A typical year is laid onto `years`."""
        times, source = self.times, self.source
        if times is None:
            raise InputError(f"{self.table.name} has no time column")
        stamps = times.stamps
        offset_s = self.table.sheet.weather_offset_s
        always_standard = offset_s is not None or self._typical_by_form
        if offset_s is None or source.timezone:
            offset_s = standard_offset_s(self.timezone, int(stamps.wall_s[0]))
        stated = not np.isnan(stamps.offset_s).any()
        wall_s = typical_year.starts_on_clock_s(times) if self.typical and self._typical_by_form else None
        if wall_s is not None and typical_year.is_one_year(wall_s):
            if source.cumulative:
                raise InputError(f"{self.table.name} is a typical year, which has no running register")
            offset_s = int(stamps.offset_s.min()) if stated else offset_s
            summer_s = stamps.offset_s.astype(np.int64) - offset_s if stated else 0
            return self._as_power(typical_year.lay_onto(wall_s - summer_s, offset_s, years), None)
        found = self._intervals(times, "UTC" if always_standard else self.timezone)
        if always_standard and not stated:
            found = Intervals(found.starts_s - offset_s, found.ends_s - offset_s, found.rows)
        found, values = self._as_power(found, power_scale)
        if not self.typical:
            return found, values
        if not typical_year.is_one_year(found.starts_s + offset_s):
            self.doubts.append(f"{self.table.name} is longer than a year; its first year is the typical one")
        laid = typical_year.lay_onto(found.starts_s + offset_s, offset_s, years)
        return laid._replace(rows=found.rows[laid.rows]), values[laid.rows]

    def without_times(self) -> Array:
        """For a file without times, where there are no steps to take them from."""
        if self.source.cumulative or self.source.per_interval:
            raise InputError(f"{self.table.name} has no time column, so its energy gives no power")
        return self.values

    def _intervals(self, times: TimeColumns, timezone: str) -> Intervals:
        table, source = self.table, self.source
        try:
            if (row := second_series(table, self.rows, times.stamps.wall_s)) is not None:
                raise SeveralSeriesError(row, "the times start again", np.array([row - 1, row]))
            return Clock(times, self.values).intervals(
                timezone, source.fill is not None, self._lone_s, self._doubt
            )
        except SeveralSeriesError as error:
            lines, written = set(map(table.line, self.rows[error.rows])), self._file.as_written(source)
            how, remedies = ways_to_select(written, lines, source.where or {}, table.names[self.index])
            raise table.locate(CellError(error.row, f"{error}{how}", *remedies), self.rows) from None
        except CellError as error:
            raise table.locate(error, self.rows) from None

    def _as_power(self, intervals: Intervals, power_scale: float | None) -> tuple[Intervals, Array]:
        """The values of these intervals; as mean power if a key says that they are energy."""
        source, times, values = self.source, self.times, self.values[intervals.rows]
        if source.per_interval:
            return intervals, energy.mean_power(intervals, values)
        if source.cumulative:
            # In a row that stands for an interval, the register is as the interval left it.
            spans = times and (
                times.from_one or (times.stamps.ends_s is not None and source.labels != "start")
            )
            times_s = intervals.ends_s if spans or (times and times.labels == "end") else intervals.starts_s
            try:
                register = energy.Register(times_s, intervals.rows, values)
            except CellError as error:
                raise self.table.locate(error, self.rows) from None
            self._falls = register.falls
            self.doubts += [f"{self._place(doubt.row)}: {doubt}" for doubt in register.doubts()]
            return register.intervals, register.power
        if power_scale is not None:
            signs = energy.signs_of_energy(self.table.names[self.index], intervals, values, power_scale)
            self.suspicions += [
                RemediableError(f"{self.table.name}: {sign}", remedy) for sign, remedy in signs
            ]
        return intervals, values

    def on_steps(self, timeline: Timeline, power_scale: float | None = None) -> Array:
        name, fill = self.table.name, self.source.fill
        if self.times is None:
            intervals, values = self._as_power(self._one_row_a_step(timeline), power_scale)
        else:
            intervals, values = self.read(_years(timeline), power_scale)
        try:
            means, filled = step_means(intervals, values, timeline, fill)
        except MissingValueError as error:
            raise RemediableError(
                f"{self._gap(error.row)}, so {error}", filling("`fill` would bridge it")
            ) from error
        except InputError as error:
            remedies = [ENDS] * self._may_be_ends + [filling("`fill` would extend it"), _TYPICAL]
            raise RemediableError(f"{name}: {error}", *remedies) from error
        if filled.size:
            share = f"{filled.size} of {timeline.steps} steps, the first at {timeline.label(int(filled[0]))}"
            self._doubt(f"`fill: {fill}` stands in for missing values in {share}")
        return means

    def _gap(self, row: int) -> str:
        if fall := self._falls.get(row):
            return f"{self._place(fall.row)}: {fall}"
        if not np.isnan(self.values[row]):
            return f"{self.table.name}: rows are missing after line {self.table.line(self.rows[row])}"
        (cell,) = self.table.cells(self.index, self.rows[[row]])
        what = "stands for no value" if re.fullmatch(r"-?9[\d.]+", cell) else "is no number"
        return f"{self._place(row)}: '{cell:.40}' {what}"

    def _one_row_a_step(self, timeline: Timeline) -> Intervals:
        name, count, steps = self.table.name, len(self.rows), timeline.steps
        given = count - self.source.cumulative  # a register needs one reading more
        if given < steps and self.source.fill is None:
            lacking = f"so it has no value for {timeline.label(given)}"
            raise InputError(
                f"{name} has no time column and {count} rows, but the run has {steps} steps, {lacking}"
            )
        if given > steps:
            self.doubts.append(
                f"{name} has no time column, so the first {steps} of its {count} rows are read, one a step"
            )
        starts_s = timeline.edges_s[0] + timeline.step_s * np.arange(count)
        return Intervals(starts_s, starts_s + timeline.step_s, np.arange(count))


def _years(timeline: Timeline) -> range:
    """With one to spare at each end, since a file's New Year is not UTC's."""
    return range(timeline.start.year - 1, (timeline.start + timeline.steps * timeline.step).year + 2)
