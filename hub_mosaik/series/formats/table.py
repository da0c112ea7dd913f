"""Finds the table in a sheet, among titles, comments, footers and empty rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.formats.epw import OTHER_NAMES
from hub_mosaik.series.formats.numbers import is_number, shown_mark
from hub_mosaik.series.formats.sheet import CellError, Sheet, Typed
from hub_mosaik.series.times.stamps import is_clock, is_date

_T = TypeVar("_T")
_Row = list[str]
_NO_VALUE = re.compile(r"[-–—?.]*|n/?[ae]|n\.[aev]\.|nan|null|none|[-+]?inf|#[A-Z/0]+[!?]?", re.IGNORECASE)
_VALUE_IN_TEXT = re.compile(r"^[-+<>~]?\d+$|\d[.,]\d|^(?i:ca|approx|about|est)\.? -?\d")
_MOST_HEADER_ROWS = 8


def plain(name: str) -> str:
    """A name without regard to case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def _without_unit(name: str) -> str:
    return plain(re.split(r"[\[(]", name)[0])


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
    """Named columns of text. Empty rows are kept, since without times they may be missing values."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.name = sheet, sheet.name
        if sheet.header is not None:
            self.headers, kept = [sheet.header], list(range(len(sheet.rows)))
        else:
            self.headers, kept = _find_table(sheet)
        if not kept:
            raise InputError(f"{self.name} has no rows of numbers")
        self.rows = [sheet.rows[index] for index in kept]
        self.lines = [sheet.lines[index] for index in kept]
        self.width = max(map(len, self.headers or self.rows))
        self._check_widths()
        self.names = [self._name(column) for column in range(self.width)]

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
        for line, row in zip(self.lines, self.rows, strict=True):
            if (len(row) > width and _filled(row[width:])) or (separator == " " and 0 < len(row) < width):
                raise InputError(f"{self.name}:{line} has {len(row)} fields, the header {width}")

    def cells(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        return [
            _cell(row, column) for row in (self.rows if rows is None else map(self.rows.__getitem__, rows))
        ]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = [cell for row in sample(self.rows, 24) if (cell := _cell(row, column))]
        cells = cells or [cell for cell in self.cells(column) if cell][:24]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def has_numbers(self, column: int) -> bool:
        return self.mostly(column, is_number) or any(map(is_number, set(self.cells(column))))

    def labels(self, column: int) -> list[str]:
        """What each header row calls a column."""
        return [plain(_cell(header, column)) for header in self.headers]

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
        found = self.matches(name)
        if len(found) > 1:
            names = ", ".join(f"'{self.names[column]}'" for column in found)
            raise InputError(f"{self.name} has {len(found)} columns named '{name}': {names}")
        if not found:
            garbled = not name.isascii() and re.search("cp1252|latin-1", self.sheet.form)
            advice = " (if its names look garbled, set `encoding`)" if garbled else ""
            raise InputError(f"{self.name} has no column '{name}'{hint(name, self.names)}{advice}")
        return found[0]

    def decimal_mark(self, unclear: str) -> str | None:
        """For a column that leaves it open: what the other columns show, or the separator."""
        columns = [column for column in range(self.width) if self.mostly(column, is_number)]
        mark = shown_mark(_cell(row, column) for row in sample(self.rows, 500) for column in columns)
        return mark or ("point" if "." in unclear and self.sheet.separator in (",", "", " ") else None)

    def locate(self, error: CellError, rows: Sequence[int]) -> InputError:
        return InputError(f"{self.name}:{self.lines[rows[error.row]]}: {error}")


def _find_table(sheet: Sheet) -> tuple[list[_Row], list[int]]:
    """The header rows, and the positions of the rows under them."""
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
    width = max(_filled(row)[-1] + 1 for row in (rows[first], rows[last]) if _filled(row))
    above = _header_rows(rows, first, width)
    if above and width == 1:
        first = above[-1] + 1  # an empty row under the header is a missing first value
    headers = [[rows[index][0].lstrip("#/ "), *rows[index][1:]] for index in above]
    repeated = [rows[index] for index in above]
    kept = [index for index in range(first, last + 1) if rows[index] not in repeated]
    return headers, [index for index in kept if not is_comment(rows[index])]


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
        if is_comment(row) and index and _filled(rows[index - 1]) and not is_comment(rows[index - 1]):
            continue
        if wide or units:
            found.insert(0, index)
        if len(found) == _MOST_HEADER_ROWS:
            break
    return found
