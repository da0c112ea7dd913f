"""Reads a CSV file of time series. What it cannot read for certain, it refuses."""

from __future__ import annotations

import csv
import io
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from hub_mosaik.errors import InputError, hint
from hub_mosaik.scenario.resample import MissingValueError, Seconds, resample, to_seconds
from hub_mosaik.scenario.timeline import Timeline
from hub_mosaik.textfile import read_text
from hub_mosaik.values import Array

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LOOKS_LIKE_TIME = re.compile(
    r"\d+([-./])\w+\1\d+|^\d{4}-\d\d$|\d:\d\d|\d+ [A-Za-z]{3,}\.? \d+|[A-Za-z]{3,} \d+, \d+"
)
_TIME_HEADER = re.compile(r"time|date|zeit|datum|^(year|month)$", re.IGNORECASE)


class Table:
    """A header and rows of text."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        text = read_text(path)
        header = next((line for line in text.split("\n") if line.strip()), "")
        self._separator = next((mark for mark in "\t;" if mark in header), ",")
        reader = csv.reader(io.StringIO(text), delimiter=self._separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{self.name}:{reader.line_num}: {error}") from error
        filled = [index for index, (_, row) in enumerate(rows) if any(row)]
        if len(filled) < 2:
            raise InputError(f"{self.name} needs a header and at least one row")
        self._header = rows[filled[0]][1]
        # In a file of one column, an empty row is a missing value: dropping it would shift the rest.
        kept = range(filled[0] + 1, filled[-1] + 1) if len(self._header) == 1 else filled[1:]
        self._lines = [rows[index][0] for index in kept]
        self._rows = [rows[index][1] + [""] * (len(self._header) - len(rows[index][1])) for index in kept]
        for line, row in zip(self._lines, self._rows, strict=True):
            if any(row[len(self._header) :]):
                raise InputError(f"{self.name}:{line} has {len(row)} fields, the header {len(self._header)}")
        self._times = self._find_times()
        self._seconds: dict[str, Seconds] = {}

    @property
    def rows_without_times(self) -> int:
        return 0 if self._times is not None else len(self._rows)

    def read(self, column: str | None, timezone: str, timeline: Timeline) -> Array:
        """One value for each step of the run."""
        index = self._find_column(column)
        values = self._numbers(index)
        if self._times is None:
            if len(values) < timeline.steps:
                counts = f"{len(values)} rows, but the run has {timeline.steps} steps"
                raise InputError(f"{self.name} has no time column and {counts}")
            if (bad := np.flatnonzero(np.isnan(values[: timeline.steps]))).size:
                raise InputError(self._no_number(int(bad[0]), index))
            return values[: timeline.steps]
        try:
            return resample(self._starts_s(self._times, timezone), values, timeline)
        except MissingValueError as error:
            gap = f"{self.name}: rows are missing next to line {self._lines[error.row]}"
            cause = self._no_number(error.row, index) if np.isnan(values[error.row]) else gap
            raise InputError(f"{cause}, so {error}") from error
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error

    def _no_number(self, row: int, column: int) -> str:
        return f"{self.name}:{self._lines[row]}: '{self._rows[row][column]}' is no number"

    def _find_times(self) -> int | None:
        first = self._rows[0]
        found = [
            index
            for index, name in enumerate(self._header)
            if _LOOKS_LIKE_TIME.search(first[index])
            # Spreadsheet serials, compact dates and years must not pass for a file without times.
            or (
                _TIME_HEADER.search(name)
                and not (_NUMBER.fullmatch(first[index]) and float(first[index]) <= 1)
            )
        ]
        dated = [index for index in found if _LOOKS_LIKE_TIME.search(first[index])]
        return next(iter(dated or found), None)

    def _find_column(self, column: str | None) -> int:
        names = {index: name for index, name in enumerate(self._header) if name and index != self._times}
        if column is None:
            if len(names) != 1 or _NUMBER.fullmatch(next(iter(names.values()))):
                raise InputError(f"say which `column` of {self.name} to read{hint('', names.values())}")
            return next(iter(names))
        matches = [index for index, name in names.items() if name == column.strip()] or [
            index for index, name in names.items() if name.lower() == column.strip().lower()
        ]
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns named '{column}'")
        if not matches:
            raise InputError(f"{self.name} has no column '{column}'{hint(column, names.values())}")
        return matches[0]

    def _numbers(self, column: int) -> Array:
        """NaN where a cell is no number."""
        cells = [row[column] for row in self._rows]
        return np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])

    def _starts_s(self, column: int, timezone: str) -> Seconds:
        if timezone not in self._seconds:
            moments = []
            for line, row in zip(self._lines, self._rows, strict=True):
                try:
                    moments.append(datetime.fromisoformat(row[column]))
                except ValueError:
                    example = "2016-01-18 06:00 or 2016-01-18T05:00Z"
                    raise InputError(f"line {line}: '{row[column]}' is not a time like {example}") from None
                if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
                    raise InputError(f"line {line}: some times have an offset and some have none")
            if moments[0].tzinfo is not None:
                moments = [moment.astimezone(UTC) for moment in moments]
            self._seconds[timezone] = to_seconds(pd.DatetimeIndex(moments), timezone)
        return self._seconds[timezone]
