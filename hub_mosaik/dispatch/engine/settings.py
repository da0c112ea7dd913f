"""How hard the engine tries."""

from __future__ import annotations

from datetime import timedelta
from typing import NamedTuple


class Settings(NamedTuple):
    seed: int
    gap: float
    decomposed_gap: float
    """In place of `gap`, for a program that is solved in groups."""
    max_nodes: int
    time_limit: timedelta | None
    leeway: float = 2.0
    """How many times `decomposed_gap` will do, where that proves hard to reach."""
    square_error: float = 1e-10
    """How far the tangents may miss a squared cost, as a share of the money."""
