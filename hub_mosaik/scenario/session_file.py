"""Reads charging sessions from a table."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.timed import SessionFile
from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.advice import Remedy, with_advice
from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.series.formats.numbers import read_numbers
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Rows, Table
from hub_mosaik.series.times.stamps import Stamps, read_stamps
from hub_mosaik.series.times.zones import zones_in
from hub_mosaik.values import Array, FileColumn

_USUAL_NAMES = {
    "arrive": ("arrive", "arrival"),
    "leave": ("leave", "departure"),
    "energy_kwh": ("energy_kwh",),
}
_SHARED_KEYS = ("file", "where", "timezone", "sheet", "date_order", "decimal", "encoding")
_NO_VALUE = re.compile(r"[-–—?]*|n/?a|na[nt]|null|none|#n/a", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?<![a-z])[MG]?Wh\b", re.IGNORECASE)


class SessionRow(NamedTuple):
    """NaN where the file has no value."""

    place: str
    arrive_s: float
    leave_s: float
    energy_kwh: float


def read_sessions(source: SessionFile, files: SeriesFiles, timezone: str) -> list[SessionRow]:
    """Raises `InputError`. `timezone` is the scenario's."""

    def read(keys: FileColumn) -> list[SessionRow]:
        table = files.open(keys).as_written(keys)
        arrive, leave, energy = (_find(table, key, getattr(source, key)) for key in _USUAL_NAMES)
        rows = np.flatnonzero([any(map(str.strip, table.row(row))) for row in range(len(table))])
        times_s = _read_times(table, [arrive, leave], rows, keys, timezone)
        energies_kwh = _read_energies(table, energy, rows, keys, "scale" in source.model_fields_set)
        places = [f"{table.name}:{table.line(row)}" for row in rows]
        return list(map(SessionRow, places, *times_s.tolist(), (energies_kwh * source.scale).tolist()))

    shared = {key: getattr(source, key) for key in _SHARED_KEYS}
    return with_advice(read, FileColumn.model_construct(column=source.energy_kwh or "energy_kwh", **shared))


def _find(table: Table, key: str, given: str | None) -> int:
    name = given or next(filter(table.matches, _USUAL_NAMES[key]), None)
    if name is None:
        raise InputError(f"say with `{key}` which column of {table.name} to read{hint('', table.names)}")
    return table.find(name)


def _read_energies(table: Table, column: int, rows: Rows, keys: FileColumn, scaled: bool) -> Array:
    cells = table.cells(column, rows)
    try:
        values = read_numbers(cells, keys.decimal, table.decimal_mark)[0]
        for row in np.flatnonzero(~(values >= 0)).tolist():
            if not _NO_VALUE.fullmatch(cells[row]):
                raise CellError(row, f"'{cells[row]:.40}' is no energy of zero or more")
    except CellError as error:
        raise table.locate(error, rows) from None
    if not scaled and (unit := _OTHER_UNIT.search(" ".join([table.names[column], *cells[:1]]))):
        raise InputError(f"{table.name} gives its energies in {unit[0]}; set the `scale` that makes them kWh")
    return values


def _read_times(table: Table, columns: list[int], rows: Rows, keys: FileColumn, timezone: str) -> Array:
    """By column and row, in seconds since 1970. Both columns together show the order of day and month."""
    cells = [cell for column in columns for cell in table.cells(column, rows)]
    given = np.flatnonzero([not _NO_VALUE.fullmatch(cell) for cell in cells])
    times_s = np.full(len(cells), np.nan)
    if not len(given):
        raise InputError(f"{table.name} has no times in '{table.names[columns[0]]}'")
    try:
        stamps = _stamps([cells[at] for at in given], keys.date_order)
        if not stamps.has_year or not stamps.clock_s.any():
            raise CellError(0, f"'{cells[given[0]]}' needs a year and a time of day in the same cell")
        times_s[given] = stamps.wall_s - stamps.offset_s
        if (local := np.isnan(stamps.offset_s)).any():
            zone = keys.timezone or _stated_zone(table, columns) or timezone
            clock = pd.DatetimeIndex(stamps.wall_s[local].astype("datetime64[s]"))
            # Of an hour that comes twice, take the reading that makes the stay longer.
            found = clock.tz_localize(zone, ambiguous=given[local] < len(rows), nonexistent="NaT")
            if found.hasnans:
                row = int(np.flatnonzero(local)[found.isna().argmax()])
                advice = Remedy.one_of("timezone", ["UTC"], "give the file's own `timezone`, such as {}")
                raise CellError(row, f"'{cells[given[row]]}' does not exist in {zone}", advice)
            times_s[given[local]] = np.asarray(found.tz_convert(None), "datetime64[s]").astype(np.int64)
    except CellError as error:
        raise table.locate(error, np.tile(rows, len(columns))[given]) from None
    return times_s.reshape(len(columns), -1)


def _stated_zone(table: Table, columns: list[int]) -> str | None:
    zones = {zone for column in columns for zone in zones_in(table.names[column])}
    if len(zones) > 1:
        raise InputError(f"the times of {table.name} may be in {' or '.join(sorted(zones))}; set `timezone`")
    return next(iter(zones), None)


def _stamps(cells: list[str], order: str | None) -> Stamps:
    """Sessions come at no regular times, so only a date that cannot exist rules an order out."""
    if order is not None or re.match(r"\D*\d\d?\. ?\d\d?\.", cells[0]):
        return read_stamps(cells, order)
    readings: dict[str, Stamps] = {}
    for tried in ("dmy", "mdy", "ymd"):
        with suppress(CellError):
            readings[tried] = read_stamps(cells, tried)
            if readings[tried].order is None:
                return readings[tried]
    if not readings:
        return read_stamps(cells, None)
    first, *others = readings.values()
    if differing := [int(row) for other in others for row in np.flatnonzero(other.days != first.days)[:1]]:
        message = f"'{cells[differing[0]]}' may have its day or its month first"
        raise CellError(differing[0], message, Remedy.one_of("date_order", readings))
    return first
