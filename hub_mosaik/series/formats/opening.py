"""Opens a file by what it holds, whatever its name ends in, and finds the table that has a column."""

from __future__ import annotations

from pathlib import Path

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.formats.delimited import read_delimited
from hub_mosaik.series.formats.epw import is_epw, read_epw
from hub_mosaik.series.formats.excel_parquet import read_parquet, read_workbook
from hub_mosaik.series.formats.sheet import Sheet
from hub_mosaik.series.formats.table import Table, plain
from hub_mosaik.series.formats.wide import one_row_a_time
from hub_mosaik.series.times.time_columns import TimeColumns, read_times
from hub_mosaik.textfile import decode, read_bytes
from hub_mosaik.values import FileColumn

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "is an old or a protected Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it",
    b"%PDF": "is a PDF, not a table",
}


class TableFile:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.name = path.name
        self._sheets = _read_sheets(read_bytes(path), path.name, encoding)
        self._tables: dict[int, Table] = {}
        self._times: dict[tuple[object, ...], TimeColumns | None] = {}

    def table(self, source: FileColumn) -> Table:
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
        fitting = [table for table in tables if source.column and table.matches(source.column)] or tables
        if len(fitting) > 1:
            choices = ", ".join(str(table.sheet.title) for table in fitting)
            raise InputError(f"say which `sheet` of {self.name} to read; choose from {choices}")
        return fitting[0]

    def times(self, table: Table, source: FileColumn) -> TimeColumns | None:
        key = table, source.time_columns, source.date_order, source.labels
        if key not in self._times:
            self._times[key] = read_times(table, source)
        return self._times[key]

    def _table(self, index: int) -> Table:
        if index not in self._tables:
            self._tables[index] = one_row_a_time(Table(self._sheets[index]))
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
    return [read_epw(text, name) if is_epw(text) else read_delimited(text, name, encoding)]
