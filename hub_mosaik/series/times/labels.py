"""Whether a time is the start, the middle or the end of its interval."""

from __future__ import annotations

import numpy as np

from hub_mosaik.series.advice import RemediableError, settling
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Table
from hub_mosaik.series.resampling import DAY_S, usual_spacing_s
from hub_mosaik.series.times import statements
from hub_mosaik.series.times.stamps import Stamps, read_ends, stored_stamps
from hub_mosaik.series.times.statements import END
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.values.file import FileColumn, Labels


def stated_labels(table: Table, column: int, source: FileColumn) -> Labels | None:
    """By the key or by the file's words, which must agree."""
    key = source.labels
    stated = statements.labels_in_name(table, column) or statements.labels_in_notes(table)
    if stated and key not in (None, stated.labels) and not (stated.custom or source.overrule):
        said = f"{stated.place} says that a time is the {stated.labels} of its interval"
        raise RemediableError(f"{table.name}: {said}, but `labels` is {key}", *settling("labels"))
    return key or (stated.labels if stated else None)


def read_labels(table: Table, times: TimeColumns, timed: list[int], source: FileColumn) -> None:
    """Completes `times`. `timed` are all the columns that hold dates or times of day."""
    stamps, own = times.stamps, times.columns[-1]
    later = [column for column in timed if column not in times.columns]
    ends = [column for column in later if table.is_named(column, END) and not table.is_named(own, END)]
    if stamps.ends_s is None and ends:
        stored = table.stored_times(ends[0])
        stamps.ends_s = (
            read_ends(table.cells(ends[0], times.rows), stamps)
            if stored is None
            else stored_stamps(stored).wall_s[times.rows]
        )
    if stamps.ends_s is not None:
        times.labels_known = True
        return
    labels = stated_labels(table, own, source) or _shown_labels(table, times)
    times.labels, times.labels_known = labels or "start", labels is not None
    if times.labels == "end" and not stamps.clock_s.any():
        stamps.clock_s = stamps.clock_s + DAY_S  # a period that ends on a day includes that day
    if times.labels == "middle" and (spacing_s := usual_spacing_s(stamps.wall_s, 0)) % DAY_S == 0:
        if spacing_s != DAY_S:
            raise CellError(0, "only rows that are at most a day apart can be labelled by their middle")
        times.labels = "start"  # on the clock, since days differ in length
        stamps.clock_s = stamps.clock_s - DAY_S // 2 * int(stamps.clock_s.any())


def _shown_labels(table: Table, times: TimeColumns) -> Labels | None:
    clock_s = times.stamps.clock_s
    if (clock_s == DAY_S).any() and clock_s.all():
        return "end"
    # NSRDB and SAM stamp each hour with its minute 30, in five columns from year to minute.
    solar = any(table.matches(name) for name in ("ghi", "dni", "dhi"))
    solar = solar or any("NSRDB" in cells for _, cells in table.notes)
    halves = len(times.columns) == 5 and (clock_s % 3600 == 1800).all()
    return "middle" if solar and halves else None


def close_days(stamps: Stamps) -> None:
    """Some meters write a day's last time, 24:00, as 00:00 of the same day."""
    order = slice(None, None, -1 if np.sign(np.diff(stamps.wall_s)).sum() < 0 else 1)
    days, clock_s = stamps.days[order], stamps.clock_s[order]
    closing = (clock_s[1:] == 0) & (days[1:] == days[:-1]) & (clock_s[:-1] >= DAY_S - 3600)
    if closing.sum() == (clock_s == 0).sum():
        clock_s[1:][closing] = DAY_S
