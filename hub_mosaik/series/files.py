"""The series files of one scenario, each opened once."""

from __future__ import annotations

from collections.abc import Callable

from hub_mosaik.series.column import Column
from hub_mosaik.series.formats.opening import SeriesFile
from hub_mosaik.series.resampling import Seconds
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, FileColumn


class SeriesFiles:
    def __init__(self) -> None:
        self._files: dict[tuple[object, ...], SeriesFile] = {}

    def read(self, source: FileColumn, timeline: Timeline, doubt: Callable[[str], None]) -> Array:
        """One value a step, before scale and offset. `doubt` takes what the user should be told."""
        column = self._column(source, timeline)
        values = column.on_steps(timeline)
        for text in column.doubts:
            doubt(text)
        return values

    def readings(self, source: FileColumn, timeline: Timeline) -> tuple[Seconds | None, Array]:
        """Every row's start, if the file has times, and its value or NaN, whatever the run's period."""
        column = self._column(source, timeline)
        if column.times is None:
            return None, column.values
        intervals = column.intervals(range(timeline.start.year, timeline.start.year + 1))
        return intervals.starts_s, column.values[intervals.rows]

    def _column(self, source: FileColumn, timeline: Timeline) -> Column:
        key = source.file, source.encoding
        if key not in self._files:
            self._files[key] = SeriesFile(source.file, source.encoding)
        return Column(self._files[key], source, timeline.timezone, timeline.step_s)
