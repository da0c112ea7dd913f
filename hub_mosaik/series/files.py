"""The series files of one scenario, each opened once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from hub_mosaik.series.advice import with_advice, with_tried_keys
from hub_mosaik.series.column import Column
from hub_mosaik.series.formats.opening import TableFile
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, FileColumn

_T = TypeVar("_T")


class SeriesFiles:
    def __init__(self) -> None:
        self._files: dict[tuple[object, ...], TableFile] = {}

    def open(self, source: FileColumn) -> TableFile:
        key = source.file, source.encoding
        if key not in self._files:
            self._files[key] = TableFile(*key)
        return self._files[key]

    def read(
        self,
        source: FileColumn,
        timeline: Timeline,
        doubt: Callable[[str], None],
        power_scale: float | None = None,
    ) -> Array:
        """One value a step, before scale and offset. `doubt` takes what the user should be told.

        `power_scale` is given if the values are used as a power: it is all that they are multiplied by.
        """

        def on_steps(column: Column) -> Array:
            return column.on_steps(timeline, power_scale)

        return self.use(source, timeline.timezone, timeline.step_s, on_steps, doubt)

    def use(
        self,
        source: FileColumn,
        timezone: str,
        lone_s: int,
        job: Callable[[Column], _T],
        doubt: Callable[[str], None],
    ) -> _T:
        """What `job` makes of a column. If it fails, it is run again to find the keys that help."""

        def attempt(keys: FileColumn) -> tuple[_T, Column]:
            column = Column(self.open(keys), keys, timezone, lone_s)
            return job(column), column

        result, column = with_advice(attempt, source)
        for text in column.doubts + with_tried_keys(attempt, source, column.suspicions):
            doubt(text)
        return result
