"""Takes each step's record, and writes the results as the run goes."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.limits import LimitCheck
from hub_mosaik.results import files
from hub_mosaik.results.checkpoint import Checkpoint
from hub_mosaik.results.outline import outline, price_columns
from hub_mosaik.results.summary import Summary
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array

_PART_VALUES = 4_000_000
_PART_STEPS = 1000
_FEWEST_PART_STEPS = 96
"""Writing a column costs about the same, however short it is."""
_FLUSH_EVERY_S = 5.0
_MOST_TIME_FLUSHING = 0.02


class Recorder:
    """The results are marked complete by the last step's record, and by nothing else.

    A flush writes the open part anew, so that neither the files nor the summary's sums depend on when
    flushes happen. A case with a `first_step` goes on from the folder's checkpoint.
    """

    def __init__(self, case: Case, folder: Path, mode: str, *, overwrite: bool = False) -> None:
        self._case, self._folder = case, folder
        self._system = outline(case)
        self._summary, self._prices = Summary(case, mode), price_columns(case)
        self._interval = case.timeline.steps_in(case.scenario.dispatch.interval or case.scenario.plan_step)
        self._columns: list[str] = []
        self._steps = self._stored = case.first_step
        self._closed_parts = self._closed_steps = 0
        self._open_part: list[Array] = []
        self._events: deque[tuple[int, list[Event]]] = deque()
        self._resumable: tuple[int, Mapping[str, Any]] | None = None
        self._inconsistent = False
        """Set during each change. If one fails or is interrupted, it stays set, and nothing is flushed."""
        self._due_s = monotonic() + _FLUSH_EVERY_S
        if case.first_step:
            self._resume()
        else:
            files.prepare_folder(folder, overwrite=overwrite)
            files.write_json(folder, files.SYSTEM, self._system)
        self._write_summary(durable=case.first_step > 0)

    def add(self, record: Record, state: Mapping[str, Any] | None = None) -> None:
        """Record the next step. With the `state` at its end, as JSON, the run can be resumed after it."""
        step = self._steps
        values = record.values | {column: prices.item(step) for column, prices in self._prices.items()}
        if self._case.first_step:  # an earlier release may have begun the run, with fewer columns
            values = {column: values[column] for column in self._columns if column in values}
        elif step == 0:
            self._set_columns(_in_order(values, self._case))
        if len(values) != len(self._columns) or not all(map(values.__contains__, self._columns)):
            differing = ", ".join(sorted(values.keys() ^ set(self._columns)))
            raise RunError(f"at {self._case.timeline.label(step)} these columns come or go: {differing}")
        row = np.array([values[column] for column in self._columns], dtype=float)
        events = [*record.events, *self._limit_check.violations(row)]
        self._inconsistent = True
        self._open_part.append(row)
        self._events.append((step, events))
        self._steps += 1
        # Only where a new plan is due: elsewhere, a resumed run would plan at other times from there on.
        if state is not None and self._steps % self._interval == 0:
            self._resumable = self._steps, state
        self._inconsistent = False
        if self._part_ends() or monotonic() >= self._due_s:
            self.flush()

    def flush(self) -> None:
        """Store the steps so far. The order of the writes leaves the folder usable wherever they stop."""
        if self._inconsistent or self._stored == self._steps:
            return
        self._inconsistent, began_s = True, monotonic()
        complete = self._steps == self._case.timeline.steps
        durable = self._stored > 0 or not complete  # a short run is not worth the wait
        files.write_part(self._folder, self._closed_parts, self._rows(), durable=durable)
        if self._resumable is not None and not complete:
            step, state = self._resumable
            self._count_events(before=step)
            whole_state = self._case.initial_state() | Measurements.from_json(state)
            Checkpoint(step, whole_state, self._summary.events_to_json()).write(self._folder)
        self._count_events(before=self._steps)
        if self._part_ends():
            self._close_part()
        self._write_summary(durable=durable)
        if complete:
            (self._folder / files.CHECKPOINT).unlink(missing_ok=True)
        self._due_s = monotonic() + max(_FLUSH_EVERY_S, (monotonic() - began_s) / _MOST_TIME_FLUSHING)
        self._stored, self._resumable, self._inconsistent = self._steps, None, False

    def _resume(self) -> None:
        self._summary.restore_events(Checkpoint.read(self._folder).events)
        self._set_columns(files.read_columns(self._folder))
        for rows in files.read_parts(self._folder, self._steps):
            if self._open_part:
                self._close_part()
            self._open_part = list(rows.to_numpy())
        if self._part_ends():
            self._close_part()

    def _set_columns(self, columns: list[str]) -> None:
        self._columns, self._limit_check = columns, LimitCheck(self._case.column_limits(), columns)
        self._summary.expect(self._system, columns)

    def _part_ends(self) -> bool:
        steps = len(self._open_part)
        full = steps >= min(_PART_STEPS, max(_PART_VALUES / max(len(self._columns), 1), _FEWEST_PART_STEPS))
        return full or self._steps == self._case.timeline.steps

    def _close_part(self) -> None:
        self._summary.add_rows(self._rows())
        self._closed_steps += len(self._open_part)
        self._closed_parts, self._open_part = self._closed_parts + 1, []

    def _rows(self) -> pd.DataFrame:
        timeline = self._case.timeline
        start = timeline.start + self._closed_steps * timeline.step
        index = pd.date_range(start, periods=len(self._open_part), freq=timeline.step, name="time")
        return pd.DataFrame(np.array(self._open_part), index, self._columns)

    def _count_events(self, before: int) -> None:
        while self._events and self._events[0][0] < before:
            self._summary.add_events(*self._events.popleft())

    def _write_summary(self, *, durable: bool) -> None:
        summary = self._summary
        if self._open_part:
            summary = copy.deepcopy(summary, {id(self._case): self._case})
            summary.add_rows(self._rows())
        data = {**summary.to_json(self._steps), "parts": self._closed_parts + bool(self._open_part)}
        files.write_json(self._folder, files.SUMMARY, data, durable=durable)


def _in_order(columns: Iterable[str], case: Case) -> list[str]:
    """By their first part. A hub's devices come first in it, in the scenario's order."""
    ranks = {(hub, name): rank for rank, (hub, name, _) in enumerate(devices_of(case.scenario))}

    def place(column: str) -> tuple[str, int]:
        first, second, *_ = *column.split("."), ""
        return first, ranks.get((first, second), len(ranks))

    return sorted(columns, key=place)
