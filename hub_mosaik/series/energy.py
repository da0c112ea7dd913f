"""Energy as mean power, and the signs that a power is really an energy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import numpy as np

from hub_mosaik.series.advice import filling
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.resampling import Intervals, Seconds, usual_spacing_s
from hub_mosaik.values import Array

_ENERGY_UNIT = re.compile(r"(?<![a-z/])(?<!per[ _])[km]?wh(?![a-z]|/h\b)", re.IGNORECASE)
_FEWEST_RISES = 6


def mean_power(intervals: Intervals, energy: Array) -> Array:
    return energy * 3600 / (intervals.ends_s - intervals.starts_s)


def between_readings(
    times_s: Seconds, rows: Seconds, register: Array, may_fall: bool, doubt: Callable[[str], None]
) -> tuple[Intervals, Array]:
    """The mean power from each reading of a register to the next. Where it may fall, that is a gap."""
    read = ~np.isnan(register)
    if read.sum() < 2:
        raise CellError(0, "a register needs at least two readings")
    spacing_s = usual_spacing_s(times_s, 0)
    times_s, rows, register = times_s[read], rows[read], register[read]
    energy = np.diff(register)
    if (falls := np.flatnonzero(energy < 0)).size and not may_fall:
        before, after = register[falls[0] : falls[0] + 2]
        message = f"the register falls from {before:.12g} to {after:.12g}"
        raise CellError(int(rows[falls[0] + 1]), message, filling("`fill` would bridge a change of meter"))
    # After a reading that dropped out, as 0, the way back up is no consumption either.
    back_up = falls[falls + 1 < len(energy)] + 1
    energy[np.append(falls, back_up[register[back_up + 1] >= register[back_up - 1]])] = np.nan
    if gaps := int((np.diff(times_s) > 1.5 * spacing_s).sum()):
        doubt(f"readings are missing in {gaps} places; the energy of each gap is spread evenly over it")
    intervals = Intervals(times_s[:-1], times_s[1:], rows[1:])
    return intervals, mean_power(intervals, energy)


def signs_of_energy(name: str, intervals: Intervals, values: Array, scale: float) -> Iterator[str]:
    """For a column that is used as a power as it stands."""
    changes = np.diff(values[~np.isnan(values)])
    if (changes >= 0).all() and (changes > 0).sum() >= max(_FEWEST_RISES, len(changes) / 10):
        yield f"'{name}' only ever rises; if it is a meter's register, set `cumulative: true`"
    elif scale == 1 and _ENERGY_UNIT.search(name) and usual_spacing_s(intervals.starts_s, 3600) != 3600:
        yield f"'{name}' is read as a power; if it is the energy of each row, set `per_interval: true`"
