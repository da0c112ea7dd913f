"""Says how a file was read, and draws it."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from hub_mosaik.errors import InputError
from hub_mosaik.series.advice import with_advice, with_tried_keys
from hub_mosaik.series.column import Column, value_columns
from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.series.resampling import Intervals, usual_spacing_s
from hub_mosaik.spec import format_duration
from hub_mosaik.timeline import local_times
from hub_mosaik.values import Array, FileColumn

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SHOWN_YEAR = 2001
_WIDTH, _HEIGHT = 64, 8


class Description:
    """Of the source's column, or else of the file's first column of values."""

    def __init__(self, source: FileColumn) -> None:
        files = SeriesFiles()

        def read(keys: FileColumn) -> tuple[Column, Intervals, Array]:
            file = files.open(keys)
            table = file.table(keys)
            self._columns = value_columns(table, file.times(table, keys))
            if keys.column is None and len(self._columns) > 1:
                keys = keys.model_copy(update={"column": table.key_of(self._columns[0])})
            column = Column(file, keys, "UTC", 3600)
            if column.times:
                # Whether it is a power is not known here, so only a register is pointed out.
                return column, *column.read(range(_SHOWN_YEAR, _SHOWN_YEAR + 1), power_scale=0)
            rows = np.arange(len(column.values))
            return column, Intervals(rows, rows + 1, rows), column.without_times()

        self.column, self._intervals, values = with_advice(read, source)
        self.column.doubts += with_tried_keys(read, source, self.column.suspicions)
        self._values, table = source.finish(values), self.column.table
        if np.isnan(self._values).all():
            raise InputError(f"{table.name} has no number in '{table.names[self.column.index]}'")

    def facts(self) -> Iterator[tuple[str, str]]:
        column, table, values = self.column, self.column.table, self._values
        yield "file", f"{table.name}: {table.sheet.form}"
        yield "rows", f"{len(column.rows):,}, in lines {table.line(0)} to {table.line(-1)}"
        yield from self._time_facts()
        name = table.names[column.index]
        yield "column", f"'{name}'" + (f", with a decimal {column.decimal}" if column.decimal else "")
        yield "values", f"{np.nanmin(values):g} to {np.nanmax(values):g}, mean {np.nanmean(values):g}"
        yield "gaps", self._gaps()
        if others := [table.names[index] for index in self._columns if index != column.index]:
            yield "other columns", ", ".join(f"'{other}'" for other in others)

    def _time_facts(self) -> Iterator[tuple[str, str]]:
        column, times, (starts_s, ends_s, _) = self.column, self.column.times, self._intervals
        if times is None:
            yield "times", "none: one row a step"
            return
        notes = [" and ".join(f"'{column.table.names[index]}'" for index in times.columns)]
        notes += [_ORDERS[times.stamps.order]] if times.stamps.order else []
        yield (
            "times",
            ", ".join([*notes, f"the {'end' if times.from_one else times.labels} of each interval"]),
        )
        yield "time zone", self._zone()
        spacing = format_duration(timedelta(seconds=usual_spacing_s(starts_s, int(ends_s[0] - starts_s[0]))))
        laid = f" (a typical year, shown on {_SHOWN_YEAR})" if column.typical else ""
        yield "period", f"{self._at(starts_s[0])} to {self._at(ends_s[-1])}, every {spacing}{laid}"

    def _zone(self) -> str:
        column, times = self.column, self.column.times
        if times and not np.isnan(times.stamps.offset_s).any():
            return "each time has its offset"
        if column.timezone == column.source.timezone:
            return column.timezone
        if (offset_s := column.table.sheet.weather_offset_s) is not None:
            return f"UTC{offset_s / 3600:+g}, as the file says"
        if times and times.zone and (times.zone.readings or column.source.timezone):
            return f"{column.timezone}, as {times.zone.place} says"
        if times and times.zone:
            return "local standard time: UTC here, and the scenario's in a run"
        if column.source.timezone:
            return f"{column.timezone}, as its local times show"
        return "not stated: UTC here, and the scenario's in a run"

    def _at(self, time_s: int) -> str:
        if not self.column.times:
            return f"step {time_s + 1}"
        return (
            pd.Timestamp(time_s, unit="s", tz="UTC")
            .tz_convert(self.column.timezone)
            .isoformat(timespec="minutes")
        )

    def _gaps(self) -> str:
        known = ~np.isnan(self._values)
        starts_s, ends_s, _ = self._intervals
        from_s, to_s = np.append(starts_s[0], ends_s[known]), np.append(starts_s[known], ends_s[-1])
        gaps = np.flatnonzero(to_s > from_s)
        listed = [f"{self._at(from_s[gap])} to {self._at(to_s[gap])}" for gap in gaps[:3]]
        return "; ".join(listed + [f"and {len(gaps) - 3:,} more"] * (len(gaps) > 3)) or "none"

    def sketch(self) -> Iterator[str]:
        """A plot in plain text: a column spans the values of its stretch of time, with * at their mean."""
        starts_s, ends_s, _ = self._intervals
        least, most = np.nanmin(self._values), np.nanmax(self._values)
        levels = (self._values - least) / ((most - least) or 1) * (_HEIGHT - 1)
        edges_s = np.linspace(starts_s[0], ends_s[-1], _WIDTH + 1)
        canvas = np.full((_HEIGHT, _WIDTH), " ")
        for place in range(_WIDTH):
            inside = levels[(starts_s < edges_s[place + 1]) & (ends_s > edges_s[place]) & ~np.isnan(levels)]
            if inside.size:
                canvas[round(inside.min()) : round(inside.max()) + 1, place] = ":"
                canvas[round(inside.mean()), place] = "*"
        labels = {0: f"{least:.4g}", _HEIGHT - 1: f"{most:.4g}"}
        for level in reversed(range(_HEIGHT)):
            yield f"{labels.get(level, ''):>13} |{''.join(canvas[level])}".rstrip()
        first, last = (self._at(time_s)[:16] for time_s in (starts_s[0], ends_s[-1]))
        yield f"{'':15}{first}{last:>{_WIDTH - len(first)}}"

    def write_plot(self, path: Path) -> None:
        """One HTML file that needs no network."""
        from plotly import graph_objects

        column, (starts_s, ends_s, _) = self.column, self._intervals
        # A point without a value ends the line at each gap.
        breaks = np.flatnonzero(np.append(starts_s[1:] > ends_s[:-1], True)) + 1
        times_s = np.insert(starts_s, breaks.repeat(2), ends_s[breaks - 1].repeat(2))
        closing: Array = np.column_stack([self._values[breaks - 1], np.full(len(breaks), np.nan)]).ravel()
        values = np.insert(self._values, breaks.repeat(2), closing)
        clock = local_times(times_s, column.timezone)
        line = graph_objects.Scatter(x=clock if column.times else times_s + 1, y=values, line_shape="hv")
        figure = graph_objects.Figure(line).update_layout(
            title=escape(column.table.name, quote=False),
            xaxis_title=column.timezone if column.times else "step",
            yaxis_title=escape(column.table.names[column.index], quote=False),
            template="plotly_white",
        )
        figure.write_html(path, include_plotlyjs=True)
