"""Excel and Parquet files, whose cells have types of their own."""

from __future__ import annotations

import io
import warnings
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

import pandas as pd

from hub_mosaik.errors import InputError
from hub_mosaik.series.formats.sheet import MAX_CELLS, Sheet, Typed
from hub_mosaik.textfile import check_size, check_workbook


def read_workbook(data: bytes, name: str) -> list[Sheet]:
    """Formulas give the result that was saved with them."""
    check_workbook(data, name)
    try:
        import openpyxl
    except ImportError as error:
        raise InputError("Excel files need openpyxl: install hub-mosaik's `excel` extra") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return [_read_worksheet(sheet, name, len(book.worksheets) > 1) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name} is damaged, or no Excel workbook: {error}") from error


def _read_worksheet(worksheet: Any, name: str, one_of_many: bool) -> Sheet:
    worksheet.reset_dimensions()  # some programs state a wrong size
    rows, cells = [], 0
    for row in worksheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit")
        rows.append([_text(cell) for cell in row] or ["", ""])
    title = worksheet.title
    name = f"{name}[{title}]" if one_of_many else name
    return Sheet(name, f"Excel, sheet '{title}'", rows, range(1, len(rows) + 1), title=title)


def _text(cell: object) -> str:
    if isinstance(cell, int | float | Decimal):
        return Typed(int(cell) if isinstance(cell, bool) else cell)
    if isinstance(cell, datetime) and cell.year <= 1900:  # Excel's way to store 24:00
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


def read_parquet(data: bytes, name: str) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        if about.num_rows * about.num_columns > MAX_CELLS:
            raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit")
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(f"{name}, unpacked,", sum(group.total_byte_size for group in groups))
        frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # from Arrow, or from pandas about its own metadata
        raise InputError(f"{name} is damaged, or no Parquet file: {error}") from error
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_column_text(column) for _, column in frame.items()]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Sheet(name, "Parquet", rows, range(1, len(rows) + 1), header=[str(key) for key in frame.columns])


def _column_text(column: pd.Series[Any]) -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    return [_text(cell) for cell in column.astype(object).where(column.notna(), None)]
