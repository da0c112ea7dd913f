"""Results as CSV or as an Excel workbook, written part by part."""

from __future__ import annotations

import csv
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from hub_mosaik.errors import ResultsError, hint
from hub_mosaik.results.files import write_whole
from hub_mosaik.results.reader import AnyResults, Reader
from hub_mosaik.results.text import flattened, shortfall

_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def export_results(
    results: AnyResults,
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] = "*",
    overwrite: bool = False,
) -> None:
    """Write results, or a results folder, to a `.csv` or `.xlsx` file.

    `columns` are names or patterns, as in `"house1.*"`.
    """
    reader, file = Reader(results), Path(path)
    write = {".csv": _write_csv, ".xlsx": _write_excel}.get(file.suffix.lower())
    if write is None:
        raise ResultsError(f"cannot tell the format of {file}: its name must end in .csv or .xlsx")
    if file.exists() and not overwrite:
        raise ResultsError(f"{file} exists already; choose another name, or ask to overwrite")
    if not reader.steps:
        raise ResultsError("there is nothing to export: the run recorded no step")
    chosen = _matching(reader.columns, [columns] if isinstance(columns, str) else columns)
    write_whole(file, lambda draft: write(reader, chosen, draft))
    if missing := shortfall(reader.summary):
        warnings.warn(f"{file} is incomplete: {missing}", stacklevel=2)


def _matching(names: list[str], patterns: Sequence[str]) -> list[str]:
    chosen = []
    for pattern in patterns:
        # A name comes first, because one such as `P[MW]` is also a pattern.
        found = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
        if not found:
            raise ResultsError(f"no column matches '{pattern}'{hint(pattern, names)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _write_csv(reader: Reader, columns: list[str], path: Path) -> None:
    header = ["time", *(f"'{name}" if name.startswith(_STARTS_A_FORMULA) else name for name in columns)]
    # Excel reads UTF-8 only after a byte order mark, which other programs are better off without.
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(header)
        for rows in reader.parts(columns):
            rows.to_csv(file, header=False, lineterminator="\n")


def _write_excel(reader: Reader, columns: list[str], path: Path) -> None:
    try:
        from openpyxl import Workbook
    except ImportError as error:
        raise ResultsError("Excel files need openpyxl: install hub-mosaik's `excel` extra") from error
    if reader.steps >= _EXCEL_ROWS or len(columns) + 2 > _EXCEL_COLUMNS:
        raise ResultsError(
            f"{reader.steps:,} steps of {len(columns):,} columns do not fit a sheet of {_EXCEL_ROWS:,} rows "
            f"and {_EXCEL_COLUMNS:,} columns; export to CSV, or choose fewer columns"
        )
    summary = dict(reader.summary)
    found = summary.pop("warnings")
    keys = list(dict.fromkeys(["kind", "place", *(key for warning in found for key in warning)]))
    entries = ([key, str(value) if isinstance(value, list) else value] for key, value in flattened(summary))
    times = [f"time ({summary['time']['timezone']})", "UTC offset (h)"]
    with path.open("wb") as file:  # first, so that a path that cannot be written fails before the work
        book = Workbook(write_only=True)
        _add_sheet(book, "Summary", ["key", "value"], entries)
        _add_sheet(book, "Warnings", keys, ([warning.get(key) for key in keys] for warning in found))
        _add_sheet(book, "Series", [*times, *columns], _series_rows(reader, columns))
        book.save(file)


def _series_rows(reader: Reader, columns: list[str]) -> Iterator[list[Any]]:
    """Excel knows no time zones, so the offset tells the two hours of a clock change apart."""
    for rows in reader.parts(columns):
        for time, values in zip(rows.index, rows.to_numpy(), strict=True):
            numbers = [value if math.isfinite(value) else None for value in values.tolist()]
            yield [time.tz_localize(None).to_pydatetime(), time.utcoffset().total_seconds() / 3600, *numbers]


def _add_sheet(book: Any, title: str, header: list[str], rows: Iterable[list[Any]]) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "B2"
    for number, name in enumerate(header, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(name) + 2, 24)

    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # openpyxl would take a leading = for a formula
        return cell

    sheet.append([text(name) for name in header])
    for row in rows:
        sheet.append([text(value) if isinstance(value, str) else value for value in row])
