"""The series files of one scenario, each opened once."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from hub_mosaik.scenario.table import Table
from hub_mosaik.scenario.timeline import Timeline
from hub_mosaik.values import Array, FileColumn


class SeriesFiles:
    def __init__(self) -> None:
        self._tables: dict[Path, Table] = {}

    def read(self, source: FileColumn, timeline: Timeline, doubt: Callable[[str], None]) -> Array:
        """One value a step, before scale and offset. `doubt` takes what the user should be told."""
        if source.file not in self._tables:
            self._tables[source.file] = Table(source.file)
        table = self._tables[source.file]
        if table.rows_without_times > timeline.steps:
            used = f"the first {timeline.steps} of its {table.rows_without_times} rows are read, one a step"
            doubt(f"{table.name} has no time column, so {used}")
        return table.read(source.column, source.timezone or timeline.timezone, timeline)
