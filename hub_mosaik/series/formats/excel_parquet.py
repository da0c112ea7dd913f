"""Excel and Parquet files, whose cells have types of their own."""

from __future__ import annotations

import io
import warnings
from itertools import zip_longest
from typing import Any

import pandas as pd

from hub_mosaik.errors import InputError
from hub_mosaik.series.formats.sheet import MAX_CELLS, Sheet, as_text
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
        rows.append(row)
    title = worksheet.title
    name = f"{name}[{title}]" if one_of_many else name
    if len(rows) * max(map(len, rows), default=0) > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit")
    # The text is needed to find the table among titles and sums.
    text = [[as_text(cell) for cell in row] or ["", ""] for row in rows]
    columns = [pd.Series(column, dtype=object) for column in zip_longest(*rows)]
    return Sheet(name, f"Excel, sheet '{title}'", text, range(1, len(rows) + 1), title=title, columns=columns)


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
    columns = [
        column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column
        for _, column in frame.items()
    ]
    header = [str(key) for key in frame.columns]
    return Sheet(name, "Parquet", [], range(1, len(frame) + 1), header=header, columns=columns)
