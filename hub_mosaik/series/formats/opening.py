"""Opens a file by what it holds, whatever its name ends in, and finds the table that has a column."""

from __future__ import annotations

import re
from pathlib import Path

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.formats.delimited import read_delimited
from hub_mosaik.series.formats.epw import is_epw, read_epw
from hub_mosaik.series.formats.excel_parquet import read_parquet, read_workbook
from hub_mosaik.series.formats.selection import Where, select
from hub_mosaik.series.formats.sheet import Sheet
from hub_mosaik.series.formats.table import Table, plain
from hub_mosaik.series.formats.wide import one_row_a_time
from hub_mosaik.series.times.finding import read_times
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.textfile import decode, read_bytes
from hub_mosaik.values import FileColumn

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "is an old or a protected Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it",
    b"%PDF": "is a PDF, not a table",
}
# Its header record, or the record of a day's readings.
_NEM = re.compile(r"^\W*(?:100\W+NEM1[23]\b|300(?:\.0)?\W+20\d{6}(?:\W+\d+){48})", re.MULTILINE)


class TableFile:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.name = path.name
        self._sheets = _read_sheets(read_bytes(path), path.name, encoding)
        self._tables: dict[int, Table] = {}
        self._shaped: dict[tuple[Table, str], Table] = {}
        self._times: dict[tuple[object, ...], TimeColumns | None] = {}

    def table(self, source: FileColumn) -> Table:
        """With the rows that `where` picks, and one row a time."""
        return self._shape(self._find(source), source.where or {})

    def as_written(self, source: FileColumn) -> Table:
        """With the rows that `where` picks, and all the file's columns."""
        return select(self._find(source), source.where or {})

    def _shape(self, table: Table, where: Where) -> Table:
        key = table, repr(where)
        if key not in self._shaped:
            self._shaped[key] = one_row_a_time(select(table, where))
        return self._shaped[key]

    def _find(self, source: FileColumn) -> Table:
        titles = [sheet.title for sheet in self._sheets if sheet.title is not None]
        if source.sheet is not None:
            if plain(source.sheet) not in map(plain, titles):
                raise InputError(f"{self.name} has no sheet '{source.sheet}'{hint(source.sheet, titles)}")
            return self._table([*map(plain, titles)].index(plain(source.sheet)))
        tables, errors = [], []
        for index in range(len(self._sheets)):
            try:
                tables.append(self._table(index))
            except InputError as error:
                errors.append(error)
        if not tables:
            raise errors[0] if errors else InputError(f"{self.name} has no sheet")
        if len(tables) == 1:
            return tables[0]
        column = source.column
        fitting = [table for table in tables if column and self._shape(table, {}).matches(column)] or tables
        if len(fitting) > 1:
            choices = ", ".join(str(table.sheet.title) for table in fitting)
            raise InputError(f"say which `sheet` of {self.name} to read; choose from {choices}")
        return fitting[0]

    def times(self, table: Table, source: FileColumn) -> TimeColumns | None:
        key = table, source.time_columns, source.date_order, source.labels, source.overrule
        if key not in self._times:
            self._times[key] = read_times(table, source)
        return self._times[key]

    def _table(self, index: int) -> Table:
        if index not in self._tables:
            self._tables[index] = Table(self._sheets[index])
        return self._tables[index]


def _read_sheets(data: bytes, name: str, encoding: str | None) -> list[Sheet]:
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, name)
    if data.startswith(b"PAR1\x15"):
        return [read_parquet(data, name)]
    for mark, complaint in _NOT_READ.items():
        if data.startswith(mark):
            raise InputError(f"{name} {complaint}")
    text, encoding = decode(data, name, encoding)
    if text.lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", '{"', "[{", "{\n", "[\n")):
        raise InputError(f"{name} is a web page, XML or JSON, not a table; download it as CSV")
    if _NEM.search(text[:5000]):
        raise InputError(
            f"{name} is in AEMO's meter data format NEM12 or NEM13, which is not read; "
            "convert it to a table with a row for each time"
        )
    return [read_epw(text, name) if is_epw(text) else read_delimited(text, name, encoding)]
