"""A table's times as its own clock shows them, and what it says about that clock."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.series.formats.table import Rows
from hub_mosaik.series.resampling import Seconds
from hub_mosaik.series.times.stamps import Stamps
from hub_mosaik.series.times.statements import StatedZone
from hub_mosaik.values.file import Labels


@dataclass
class TimeColumns:
    columns: list[int]
    rows: Rows
    """The table's rows that have a time."""
    stamps: Stamps
    zone: StatedZone | None = None
    unknown_zone: str | None = None
    """Where the file names a zone that is not understood."""
    zone_by_row: bool = False
    """Whether the offsets come from a column of their own."""
    beside: tuple[Rows, Seconds] | None = None
    """Some of the rows, and what a second clock in the file shows in them."""
    labels: Labels = "start"
    """The point of its interval that a time names."""
    labels_known: bool = False
    """Whether the file or a key says so."""
    numbered_s: int | None = None
    """The length of a period, if the file counts the periods of each day. The times are then their starts."""
    from_one: bool = False
    """Whether the periods are numbered by their ends."""
    in_utc: dict[tuple[str, bytes], tuple[Seconds, NDArray[np.bool_]]] = field(default_factory=dict)
    """What `Clock` has worked out, kept for the file's other columns."""
