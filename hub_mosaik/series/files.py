"""The series files of one scenario, each opened once."""

from __future__ import annotations

from collections.abc import Callable

from hub_mosaik.series.column import Column
from hub_mosaik.series.formats.opening import TableFile
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, FileColumn


class SeriesFiles:
    def __init__(self) -> None:
        self._files: dict[tuple[object, ...], TableFile] = {}

    def read(self, source: FileColumn, timeline: Timeline, doubt: Callable[[str], None]) -> Array:
        """One value a step, before scale and offset. `doubt` takes what the user should be told."""
        column = self.column(source, timeline.timezone, timeline.step_s)
        values = column.on_steps(timeline)
        for text in column.doubts:
            doubt(text)
        return values

    def column(self, source: FileColumn, timezone: str, lone_s: int) -> Column:
        key = source.file, source.encoding
        if key not in self._files:
            self._files[key] = TableFile(*key)
        return Column(self._files[key], source, timezone, lone_s)
