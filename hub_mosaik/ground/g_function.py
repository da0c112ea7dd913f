"""A field's g-function, from finite line sources (Cimmino and Bernier 2014, through pygfunction).

After drawing q′ W/m for a time t, the wall has cooled by q′ · g(t) / (2π k).
"""

from __future__ import annotations

import math

import numpy as np
import pygfunction
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from scipy.special import exp1

from hub_mosaik.ground.field import Borehole
from hub_mosaik.ground.response import Response, risen
from hub_mosaik.values import Array

_SEGMENTS = 12  # of equal length, as in the paper
_LAGS_A_DECADE = 4
_TIMES_A_DECADE = 8
_EARLY_REACH = 12  # in radii; by 2·r²/α, a borehole further off adds less than 1e-9 to g


def g_function_response(field: Borehole) -> Response:
    """Lags on a fixed ladder of time constants, from before the wall stirs until the field is steady."""
    diffusivity = field.ground.diffusivity_m2_per_h
    wall_h = (field.diameter_m / 2) ** 2 / diffusivity
    steady_h = 30 * (field.depth_m + field.buried_m + field.diameter_m) ** 2 / diffusivity
    hours = _ladder(wall_h / 100, steady_h, 3 * _LAGS_A_DECADE)
    g = _g_values(field, hours, wall_h)
    time_constants_h = _ladder(wall_h / 100, steady_h / 3, _LAGS_A_DECADE)
    weights = 1 / np.maximum(g, 0.3)
    gains = np.linalg.lstsq((risen(time_constants_h, hours) * weights).T, g * weights, rcond=1e-7)[0]
    k_per_kw = 1000 / (2 * math.pi * field.ground.conductivity_w_per_m_k * field.length_m)
    return Response.behind_resistance(time_constants_h, gains * k_per_kw, field.resistance_k_per_kw)


def _g_values(field: Borehole, hours: Array, wall_h: float) -> Array:
    # pygfunction steps the segments' loads in time, which is unstable in steps far below r²/α. That early
    # the loads are still even, so infinite line sources hold, but for the ends, whose share grows as √t.
    coarse_h = _ladder(2 * wall_h, hours[-1], _TIMES_A_DECADE)
    x_m, y_m = field.layout_m.T
    boreholes = pygfunction.borefield.Borefield(field.depth_m, field.buried_m, field.diameter_m / 2, x_m, y_m)
    same_temperature = field.boundary == "uniform_temperature"
    g = pygfunction.gfunction.gFunction(
        boreholes,
        field.ground.diffusivity_m2_per_h / 3600,
        time=3600 * coarse_h,
        method="equivalent",
        boundary_condition="UBWT" if same_temperature else "UHTR",
        options={"nSegments": _SEGMENTS if same_temperature else 1, "segment_ratios": None},
    ).gFunc
    lines = _line_sources(field, np.append(hours, coarse_h[0]) / wall_h)
    early = lines[:-1] * (1 + (g[0] / lines[-1] - 1) * np.sqrt(hours / coarse_h[0]))
    return np.where(hours < coarse_h[0], early, CubicSpline(np.log(coarse_h), g)(np.log(hours)))


def _line_sources(field: Borehole, fourier: Array) -> Array:
    """The mean g of infinite lines, each at its own wall and at those near it, by α·t/r²."""
    layout = field.layout_m / (field.diameter_m / 2)
    first, second = KDTree(layout).query_pairs(_EARLY_REACH, output_type="ndarray").T
    squared = np.append(1.0, ((layout[first] - layout[second]) ** 2).sum(axis=1))
    weights = np.append(1.0, np.full(len(first), 2 / len(layout)))
    return np.asarray(weights @ exp1(np.outer(squared, 1 / (4 * fourier))) / 2)


def _ladder(first: float, last: float, a_decade: int) -> Array:
    return np.geomspace(first, last, math.ceil(a_decade * math.log10(last / first)) + 1)
