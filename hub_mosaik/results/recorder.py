"""Takes each step's record, and writes the results as the run goes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.results.store import prepare_folder, write_part, write_summary
from hub_mosaik.results.summary import Summary
from hub_mosaik.results.watch import Watch
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array

_PART_VALUES = 1_000_000
_PART_STEPS = 1000


class Recorder:
    """The results are marked complete by the last step's record, and by nothing else."""

    def __init__(self, case: Case, folder: Path, mode: str, *, overwrite: bool = False) -> None:
        self._case, self._folder = case, folder
        self._summary = Summary(case, mode)
        self._columns: list[str] = []
        self._watch = Watch([], [])
        self._pending: list[tuple[Array, list[Event]]] = []
        self._parts = self._written = 0
        prepare_folder(folder, overwrite=overwrite)
        self._write_summary()

    def add(self, record: Record) -> None:
        """Record the next step."""
        step = self._written + len(self._pending)
        if step == 0:
            self._columns = sorted(record.values, key=lambda column: column.partition(".")[0])
            self._watch = Watch(self._case.column_limits(), self._columns)
        if len(record.values) != len(self._columns) or not all(
            map(record.values.__contains__, self._columns)
        ):
            differing = ", ".join(sorted(record.values.keys() ^ set(self._columns)))
            raise RunError(f"at {self._case.timeline.label(step)} these columns come or go: {differing}")
        row = np.array([record.values[column] for column in self._columns], dtype=float)
        self._pending.append((row, [*record.events, *self._watch.violations(row)]))
        full = len(self._pending) >= _PART_STEPS or len(self._pending) * len(row) >= _PART_VALUES
        if full or step + 1 == self._case.timeline.steps:
            self.flush()

    def flush(self) -> None:
        """Store the steps so far."""
        if not self._pending:
            return
        timeline = self._case.timeline
        start = timeline.start + self._written * timeline.step
        index = pd.date_range(start, periods=len(self._pending), freq=timeline.step, name="time")
        rows = pd.DataFrame(np.array([row for row, _ in self._pending]), index, self._columns)
        write_part(self._folder, self._parts, rows)
        self._summary.add_rows(rows)
        for step, (_, events) in enumerate(self._pending, start=self._written):
            self._summary.add_events(step, events)
        self._parts, self._written, self._pending = self._parts + 1, self._written + len(rows), []
        self._write_summary()

    def _write_summary(self) -> None:
        write_summary(self._folder, {**self._summary.to_json(self._written), "parts": self._parts})
