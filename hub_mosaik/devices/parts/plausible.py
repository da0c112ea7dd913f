"""What another simulator may report of a device, before that is taken for a wrong unit."""

from __future__ import annotations

import math

Ranges = dict[str, tuple[float, float]]
"""The least and the most, by result column."""
MOST_RATINGS = 2.0
"""A flow above so many times the model's largest is a wrong unit, and not a wrong model."""
_MOST_OVERFILL = 0.05


def levels_kwh(capacity_kwh: float) -> tuple[float, float]:
    return -_MOST_OVERFILL * capacity_kwh, (1 + _MOST_OVERFILL) * capacity_kwh


def source_ranges(carrier: str, rated_kw: float) -> Ranges:
    most_kw = MOST_RATINGS * rated_kw or math.inf
    return {f"{carrier}_kw": (-most_kw, most_kw)}
