"""Finds the table in a sheet, among titles, comments, footers and empty rows."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.advice import RemediableError, Remedy
from hub_mosaik.series.formats.epw import OTHER_NAMES
from hub_mosaik.series.formats.numbers import is_number, shown_mark
from hub_mosaik.series.formats.sheet import CellError, Sheet, Typed, as_text
from hub_mosaik.series.times.stamps import is_clock, is_date
from hub_mosaik.values import Array

_T = TypeVar("_T")
_Row = list[str]
Rows: TypeAlias = NDArray[np.intp]
_NO_VALUE = re.compile(r"[-–—?.]*|n/?[ae]|n\.[aev]\.|nan|null|none|[-+]?inf|#[A-Z/0]+[!?]?", re.IGNORECASE)
_VALUE_IN_TEXT = re.compile(r"^[-+<>~]?\d+$|\d[.,]\d|^(?i:ca|approx|about|est)\.? -?\d")
_MOST_HEADER_ROWS = 8
_MOST_NOTES = 200
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)


def plain(name: str) -> str:
    """A name without regard to case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def _without_unit(name: str) -> str:
    return re.split(r"[\[(]", plain(name))[0].strip()


def sample(items: Sequence[_T], count: int) -> Sequence[_T]:
    return items[:: max(1, len(items) // count)]


def is_comment(row: _Row) -> bool:
    first = row[0].strip() if row else ""
    return first.startswith(("#", "//")) and not (len(first) > 1 and _NO_VALUE.fullmatch(first))


def _cell(row: _Row, column: int) -> str:
    if column >= len(row):
        return ""
    return row[column] if isinstance(row[column], Typed) else row[column].strip()


def _filled(row: _Row) -> list[int]:
    return [index for index, cell in enumerate(row) if cell.strip()]


class Table:
    """Named columns. Empty rows are kept, since without times they may be missing values."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.name = sheet, sheet.name
        above, kept = ([], range(len(sheet.lines))) if sheet.header is not None else _find_table(sheet)
        if not kept:
            raise InputError(f"{self.name} has no rows of numbers")
        self.headers = [[sheet.rows[index][0].lstrip("#/ "), *sheet.rows[index][1:]] for index in above]
        self.header_lines = [sheet.lines[index] for index in above]
        self.notes = [
            (sheet.lines[index], sheet.rows[index])
            for index in (*range(kept[0])[:_MOST_NOTES], *range(kept[-1] + 1, len(sheet.rows))[:_MOST_NOTES])
            if index not in above[-1:] and _filled(sheet.rows[index])
        ]
        """What stands above and below the table, by line."""
        if sheet.header is not None:
            self.headers, self.notes = [sheet.header], list(sheet.notes)
        self._kept = np.arange(len(kept)) if isinstance(kept, range) else np.array(kept)
        self._samples: dict[int, list[str]] = {}
        self.picked_by: Sequence[int] = ()
        """The columns by which the rows were picked."""
        self.width = max(map(len, self.headers or [sheet.rows[index] for index in kept]))
        self._check_widths()
        self.names = [self._name(column) for column in range(self.width)]

    def __len__(self) -> int:
        return len(self._kept)

    def only(self, rows: Rows, picked_by: Sequence[int]) -> Table:
        table = copy.copy(self)
        table._kept, table._samples, table.picked_by = self._kept[rows], {}, picked_by
        return table

    def line(self, row: int | np.intp) -> int:
        return self.sheet.lines[int(self._kept[row])]

    def _name(self, column: int) -> str:
        parts = " ".join(_cell(header, column) for header in self.headers).split()
        return " ".join(parts) or str(column + 1)

    def _check_widths(self) -> None:
        separator = self.sheet.separator
        if separator is None or self.sheet.header is not None:
            return
        # A decimal comma among commas, or an empty cell among spaces, would move all the later cells.
        width = self.width
        if separator == ",":
            width = max(_filled(row)[-1] + 1 for row in self.headers) if self.headers else width
        for index in self._kept.tolist():
            line, row = self.sheet.lines[index], self.sheet.rows[index]
            if (len(row) > width and _filled(row[width:])) or (separator == " " and 0 < len(row) < width):
                raise InputError(f"{self.name}:{line} has {len(row)} fields, the header {width}")

    def row(self, row: int) -> list[str]:
        if self.sheet.rows:
            return self.sheet.rows[self._kept[row]]
        return [self.cells(column, np.array([row]))[0] for column in range(self.width)]

    def cells(self, column: int, rows: Rows | None = None) -> list[str]:
        kept, text = self._kept if rows is None else self._kept[rows], self.sheet.rows
        if text:
            return [_cell(text[index], column) for index in kept.tolist()]
        stored = self.sheet.columns[column].array[kept]
        return [
            "" if gone else as_text(cell)
            for cell, gone in zip(stored.astype(object), stored.isna(), strict=True)
        ]

    def _stored(self, column: int) -> pd.Series[Any] | None:
        columns = self.sheet.columns
        if column >= len(columns):
            return None
        whole = len(self) == len(columns[column])
        stored = columns[column] if whole else columns[column].iloc[self._kept]
        return stored.infer_objects() if stored.dtype == object else stored

    def stored_numbers(self, column: int) -> Array | None:
        """If the file stores the whole column as numbers."""
        stored = self._stored(column)
        if stored is None or stored.dtype.kind not in "iufb":
            return None
        values: Array = stored.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    def stored_times(self, column: int) -> pd.DatetimeIndex | None:
        """If the file stores a time in each row of the column."""
        stored = self._stored(column)
        if stored is None or not (
            isinstance(stored.dtype, pd.DatetimeTZDtype | np.dtype) and stored.dtype.kind == "M"
        ):
            return None
        times = pd.DatetimeIndex(stored)
        return times if not times.hasnans and times.min().year > 1900 and times.max().year < 2250 else None

    def sample_rows(self, count: int) -> Rows:
        return np.arange(0, len(self), max(1, len(self) // count))

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        if column not in self._samples:
            cells = [cell for cell in self.cells(column, self.sample_rows(24)) if cell]
            self._samples[column] = cells or [cell for cell in self.cells(column) if cell][:24]
        return 2 * sum(bool(test(cell)) for cell in self._samples[column]) > len(self._samples[column])

    def has_numbers(self, column: int) -> bool:
        return self.mostly(column, is_number) or any(map(is_number, set(self.cells(column))))

    def labels(self, column: int) -> list[str]:
        """What each header row calls a column."""
        return [plain(_cell(header, column)) for header in self.headers]

    def is_named(self, column: int, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, self.labels(column)))

    def matches(self, name: str) -> list[int]:
        """The columns that a name means: as it stands, in any case, or without a unit in brackets."""
        if self.sheet.weather_offset_s is not None:
            name = next((own for own, others in OTHER_NAMES.items() if plain(name) in others), name)
        for spell in (str.strip, plain, _without_unit):
            wanted = name.strip() if spell is str.strip else plain(name)
            for header in (self.names, *self.headers):
                if found := [column for column, cell in enumerate(header) if spell(cell) == wanted]:
                    return found
        return []

    def find(self, name: str) -> int:
        """By name, or else by position from 1."""
        found = self.matches(name)
        if len(found) > 1:
            names = ", ".join(f"'{self.names[column]}' at {column + 1}" for column in found)
            raise InputError(
                f"{self.name} has {len(found)} columns named '{name}': {names}; give the position"
            )
        if found:
            return found[0]
        # Among columns named 1, 2 and 4, a 3 is a slip and no position.
        numbered = any(re.fullmatch(r"\d{1,3}", label) for header in self.headers[:1] for label in header)
        if re.fullmatch(r"[0-9]{1,6}", name) and not numbered:
            if not 1 <= int(name) <= self.width:
                raise InputError(f"{self.name} has no column {name}; its positions are 1 to {self.width}")
            return int(name) - 1
        garbled = not name.isascii() and re.search("cp1252|latin-1", self.sheet.form)
        remedies = [Remedy.one_of("encoding", [page]) for page in _CODE_PAGES if garbled]
        raise RemediableError(f"{self.name} has no column '{name}'{hint(name, self.names)}", *remedies)

    def key_of(self, column: int) -> str:
        """What finds a column: its name, or its position if others share the name."""
        return self.names[column] if self.matches(self.names[column]) == [column] else str(column + 1)

    def decimal_mark(self, unclear: str) -> str | None:
        """For a column that leaves it open: what the other columns show, or the separator."""
        columns = [column for column in range(self.width) if self.mostly(column, is_number)]
        mark = shown_mark(cell for column in columns for cell in self.cells(column, self.sample_rows(500)))
        return mark or ("point" if "." in unclear and self.sheet.separator in (",", "", " ") else None)

    def locate(self, error: CellError, rows: Rows) -> InputError:
        return RemediableError(f"{self.name}:{self.line(rows[error.row])}: {error}", *error.remedies)


def _find_table(sheet: Sheet) -> tuple[list[int], Sequence[int]]:
    """The positions of the header rows, and of the rows under them."""
    rows = sheet.rows
    tried = [[cell.strip() for cell in row] for row in sample(rows, 40) if not is_comment(row)]
    dates = Counter(column for row in tried for column, cell in enumerate(row) if is_date(cell))
    numeric = [row for row in tried if any(map(is_number, row))]
    if dates and 3 * max(dates.values()) > len(numeric):
        span = _dated_span(rows, max(dates, key=lambda column: (dates[column], -column)))
    else:
        span = _numeric_span(rows, numeric)
    if span is None:
        return [], []
    first, last = span
    if (header := _later_header(rows, first, last)) is not None:
        rest = Sheet(sheet.name, sheet.form, rows[header:], sheet.lines[header:])
        above, kept = _find_table(rest)
        return [header + index for index in above], [header + index for index in kept]
    width = max(_filled(row)[-1] + 1 for row in (rows[first], rows[last]) if _filled(row))
    above = _header_rows(rows, first, width)
    if above and width == 1:
        first = above[-1] + 1  # an empty row under the header is a missing first value
    repeated = [rows[index] for index in above]
    kept = [index for index in range(first, last + 1) if rows[index] not in repeated]
    return above, [index for index in kept if not is_comment(rows[index])]


def _later_header(rows: list[_Row], first: int, last: int) -> int | None:
    """Where the table begins, if the rows from `first` are only a small one about the site."""
    for index in range(first + 2, min(first + 20, (first + last) // 2 + 1)):
        cells = [cell.strip() for cell in rows[index] if cell.strip()]
        named = len(cells) > 1 and not any(is_number(cell) or is_date(cell) for cell in cells)
        if named and not _filled(rows[index - 1]) and not is_comment(rows[index]):
            above = _header_rows(rows, first, len(_filled(rows[first])))
            other = above and all(len(_filled(rows[row])) != len(cells) for row in above)
            return index if other and len(cells) >= len(_filled(rows[last])) else None
    return None


def _dated_span(rows: list[_Row], column: int) -> tuple[int, int] | None:
    def is_data(index: int) -> bool:
        return is_date(_cell(rows[index], column)) and not is_comment(rows[index])

    def has_value(index: int) -> bool:
        return is_data(index) and any(is_number(cell.strip()) for cell in rows[index])

    first = next(filter(has_value, range(len(rows))), None)
    if first is None:
        return None
    last = next(filter(has_value, reversed(range(len(rows)))))
    # Rows without a number belong to the table if they join it; a date in a title or footer does not.
    while first and is_data(first - 1):
        first -= 1
    while last + 1 < len(rows) and is_data(last + 1) and len(rows[last + 1]) > 1:
        last += 1
    # A date may stand only in its day's first row.
    others = [index for index in _filled(rows[last]) if index != column]
    while len(others) > 1 and last + 1 < len(rows) and _filled(rows[last + 1]) == others:
        if not any(is_clock(cell.strip()) for cell in rows[last + 1]) and _filled(rows[last - 1]) != others:
            break
        last += 1
    return first, last


def _numeric_span(rows: list[_Row], numeric: list[_Row]) -> tuple[int, int] | None:
    counts = Counter(column for row in numeric for column, cell in enumerate(row) if is_number(cell))
    columns = [column for column, count in counts.items() if 2 * count > len(numeric)] or list(counts)

    def is_data(index: int) -> bool:
        cells = [_cell(rows[index], column) for column in columns]
        sound = all(is_number(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
        return sound and any(cells) and not is_comment(rows[index])

    first = next(filter(is_data, range(len(rows))), None)
    if first is None:
        return None
    last = next(filter(is_data, reversed(range(len(rows)))))
    # Lines such as "Latitude;45" may come before the header: a row of names in all those columns.
    if not _header_rows(rows, first, len(rows[last])):
        for index in range(first + 1, min(first + 50, last)):
            cells = [_cell(rows[index], column) for column in columns]
            named = not any(is_number(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)
            if named and len(_filled(rows[index])) > 1 and not is_comment(rows[index]):
                return next(filter(is_data, range(index, last + 1))), last
    # A spoilt first row must not pass for a row of units, or all the others would move up.
    while first > 1 and any(_VALUE_IN_TEXT.search(_cell(rows[first - 1], column)) for column in columns):
        if not all(_cell(rows[first - 2], column) for column in columns) or is_comment(rows[first - 1]):
            break
        first -= 1
    return first, last


def _header_rows(rows: list[_Row], first: int, width: int) -> list[int]:
    """The rows of names above the data: a header, perhaps with rows of units or groups."""
    found: list[int] = []
    for index in reversed(range(first)):
        row, filled = rows[index], _filled(rows[index])
        wide = bool(filled) and 2 * len(filled) >= width and (width == 1 or filled[-1] > 0)
        # A row of units may be empty for most columns, but a title starts in the first.
        units = bool(filled) and not found and filled[0] > 0
        if found and (not wide or is_comment(row) or any(is_number(cell.strip()) for cell in row[:2])):
            break
        # A comment may stand between the header and the data, but a column may also be named #.
        remark = is_comment(row) and not (row[0].strip() == "#" and len(filled) >= width > 1)
        if remark and index and _filled(rows[index - 1]) and not is_comment(rows[index - 1]):
            continue
        if wide or units:
            found.insert(0, index)
        if len(found) == _MOST_HEADER_ROWS:
            break
    return found
