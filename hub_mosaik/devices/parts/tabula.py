"""A German single-family house by its age, for each m² of floor.

The envelopes are those of the TABULA typology (IWU), as TEASER has them (RWTH Aachen EBC, MIT licence).
"""

from __future__ import annotations

from functools import cache
from typing import Literal, NamedTuple, TypeAlias, get_args

Retrofit: TypeAlias = Literal["none", "usual", "advanced"]

# By the last year of each age class, and then by retrofit: Σ U · area in W/K with ground floors at half,
# and the windows' area times their g-value.
_ENVELOPES = {
    1859: ((4.10, 0.80, 0.35), (0.099, 0.079, 0.066)),
    1918: ((3.91, 0.90, 0.46), (0.118, 0.094, 0.079)),
    1948: ((3.01, 0.72, 0.39), (0.130, 0.104, 0.086)),
    1957: ((3.90, 1.12, 0.50), (0.124, 0.100, 0.083)),
    1968: ((3.82, 1.23, 0.65), (0.168, 0.134, 0.112)),
    1978: ((2.52, 0.84, 0.53), (0.148, 0.119, 0.099)),
    1983: ((1.49, 0.54, 0.30), (0.094, 0.075, 0.062)),
    1994: ((1.77, 0.87, 0.48), (0.149, 0.119, 0.099)),
    2001: ((1.32, 0.91, 0.51), (0.160, 0.160, 0.133)),
    2009: ((0.95, 0.67, 0.41), (0.115, 0.115, 0.096)),
    2015: ((0.85, 0.72, 0.42), (0.135, 0.135, 0.112)),
    2100: ((0.60, 0.56, 0.42), (0.135, 0.135, 0.112)),
}
# The rest is assumed.
_VENTILATION_W_PER_K = 0.34 * 0.6 * 2.5  # Wh/m³K of air, changes an hour, and the rooms' height
_SUN_LET_IN = 0.7 * 0.6 * 0.9 * 0.6  # frames, shade, slanting light, and walls that face all four ways


class House(NamedTuple):
    loss_w_per_k: float
    solar_area_m2: float
    capacity_kwh_per_k: float = 0.045
    gains_kw: float = 0.003


@cache
def house_per_m2(year: int, retrofit: Retrofit) -> House:
    losses, windows = next(envelope for last, envelope in _ENVELOPES.items() if year <= last)
    at = get_args(Retrofit).index(retrofit)
    return House(losses[at] + _VENTILATION_W_PER_K, windows[at] * _SUN_LET_IN)
