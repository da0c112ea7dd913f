"""Transfer functions of low order: the published one, and those fitted to another model."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hub_mosaik.ground.field import Borehole
from hub_mosaik.ground.response import FLUID, INSTANT_H, WALL, Response, risen
from hub_mosaik.values import Array

# Huo's thesis, (6-5): the wall's drop in K for each W/m³; coefficients from the highest power of s (1/s).
_NUMERATOR = (8.693e-8, 3.625e-13)
_DENOMINATOR = (1.0, 1.488e-4, 1.079e-10)
# Beyond its slow time constant the function settles, whereas real ground goes on cooling.
_VALID_H = 381.0
_MAX_ORDER = 10
_SAMPLES = 80


def published_response(field: Borehole) -> Response:
    poles_per_s = np.roots(_DENOMINATOR)
    residues = np.polyval(_NUMERATOR, poles_per_s) / np.polyval(np.polyder(_DENOMINATOR), poles_per_s)
    volume_m3 = field.volume_m3 or field.length_m * math.pi * field.diameter_m**2 / 4
    response = Response.behind_resistance(
        -1 / (3600 * poles_per_s), -residues / poles_per_s * 1000 / volume_m3, field.resistance_k_per_kw
    )
    why = f"the published transfer function holds for {_VALID_H:g} h; later it is too warm"
    return replace(response, valid_h=_VALID_H, why_invalid=why)


@lru_cache(maxsize=64)
def fitted_response(
    source: Response, step_h: float, span_h: float, tolerance_percent: float, order: int | None = None
) -> Response:
    """Few lags that follow the source's step response from one step up to `span_h`.

    Without an `order`, the fewest that meet the tolerance. The last lag is instant, and is not counted.
    """
    hours = np.geomspace(step_h, max(span_h, 2 * step_h), _SAMPLES)
    wanted = source.drop_k_per_kw(hours)
    for count in [order] if order else range(1, _MAX_ORDER + 1):
        fit = _fit(hours, wanted, count)
        miss = np.abs(fit.drop_k_per_kw(hours) - wanted)
        # Every decade counts alike here, or a long run would excuse any error in the first hours.
        if 100 * (miss.mean(axis=1) / wanted.mean(axis=1)).max() <= tolerance_percent:
            break
    error_percent = 100 * float(
        np.average(miss[WALL], weights=hours) / np.average(wanted[WALL], weights=hours)
    )
    return Response(
        fit.time_constants_h, fit.gains_k_per_kw, source.valid_h, source.why_invalid, error_percent
    )


def _fit(hours: Array, wanted: Array, order: int) -> Response:
    """Searches the time constants alone: given those, the gains are a linear problem."""
    from scipy.optimize import least_squares, nnls

    size = wanted[FLUID, -1]

    def with_gains(logarithms: Array) -> Response:
        time_constants_h = np.append(np.exp(logarithms), INSTANT_H)
        # Only the instant gain may be negative, which stands for a delay. Others would cancel each other.
        columns = np.vstack([risen(time_constants_h, hours), -np.ones(len(hours))]).T
        gains = size * np.array([nnls(columns, row / size, maxiter=1000)[0] for row in wanted])
        gains[:, -2] -= gains[:, -1]
        return Response(time_constants_h, gains[:, :-1])

    def misses(logarithms: Array) -> Array:
        return ((with_gains(logarithms).drop_k_per_kw(hours) - wanted) / wanted[:, -1:]).ravel()

    first, last = np.log(hours[[0, -1]])
    start = np.linspace(first, last, 2 * order + 1)[1::2]
    return with_gains(least_squares(misses, start, bounds=(first - 1.5, last + 3), max_nfev=30).x)
