"""Gathers what a table shows of its zone: names, notes, offsets, flags and a second clock."""

from __future__ import annotations

import re

import numpy as np

from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Rows, Table
from hub_mosaik.series.resampling import Seconds
from hub_mosaik.series.times import statements
from hub_mosaik.series.times.stamps import is_date, read_stamps
from hub_mosaik.series.times.statements import END, StatedZone
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.series.times.zones import is_fixed, standard_offset_s, zones_of_cell

_LOCAL = re.compile(r"local|lokal|ortszeit")
_FLAG = re.compile(r"(is[ _]?)?dst([ _]?flag)?|repeat(ed)?[ _]?hour([ _]?flag)?|summer[ _]?time|sommerzeit")


def read_zone(table: Table, times: TimeColumns) -> None:
    """Completes `times`."""
    stamps = times.stamps
    others = [column for column in range(table.width) if column not in times.columns]
    dated = [column for column in others if table.mostly(column, is_date)]
    times.zone = statements.zone_in_names(table, times.columns)
    for column in others:
        if any(map(_FLAG.fullmatch, table.labels(column))):
            stamps.flags = np.array(table.cells(column, times.rows))
        elif times.zone is None and any(map(statements.ZONE_KEY.fullmatch, table.labels(column))):
            _read_zone_column(table, times, column)
    # Rows of whole days stay the scenario's days. A note may also say which local standard time is meant.
    if stamps.clock_s.any() and not (times.zone and times.zone.readings):
        noted = statements.zone_in_notes(table, dated)
        if noted and (times.zone is None or all(map(is_fixed, noted.readings))):
            times.zone = noted
        times.unknown_zone = times.unknown_zone or statements.unknown_zone(table)
    if np.isnan(stamps.offset_s).all():
        times.beside = _second_clock(table, times, dated)


def _read_zone_column(table: Table, times: TimeColumns, column: int) -> None:
    cells, stamps = table.cells(column, times.rows), times.stamps
    readings = {cell: zones_of_cell(cell) for cell in set(cells) if cell}
    place = f"its column '{table.names[column]}'"
    if not np.isnan(stamps.offset_s).all() or not all(readings.values()):
        stamps.flags = np.array(cells)
        unknown = sorted(cell for cell, zones in readings.items() if not zones)
        times.unknown_zone = f"{place} names the zone '{unknown[0]}'" if unknown else None
    elif len(readings) == 1:
        times.zone = StatedZone(next(iter(readings.values())), place) if stamps.clock_s.any() else None
    elif readings and all(is_fixed(zones[0]) for zones in readings.values()):
        offsets_s = {cell: standard_offset_s(zones[0], 0) for cell, zones in readings.items()}
        stamps.offset_s = np.array([offsets_s.get(cell, np.nan) for cell in cells], float)
        times.zone, times.zone_by_row = StatedZone(tuple(sorted(readings)), place), True


def _second_clock(table: Table, times: TimeColumns, dated: list[int]) -> tuple[Rows, Seconds] | None:
    own = times.columns[-1]
    rows = np.arange(0, len(times.rows), max(1, len(times.rows) // 50))
    for column in dated:
        # Where neither clock is named, a second column of times may as well hold the ends.
        alike = table.is_named(own, END) or not table.is_named(column, END)
        if alike and (times.zone or table.is_named(column, _LOCAL)):
            try:
                local_s = read_stamps(table.cells(column, times.rows[rows]), times.stamps.order).wall_s
            except CellError:
                continue
            apart_s = np.abs(local_s - times.stamps.wall_s[rows])
            if 0 < apart_s.max() <= 14 * 3600 and not (apart_s % 900).any():
                return rows, local_s
    return None
