"""How hard the engine tries."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple, TypeAlias

Progress: TypeAlias = Callable[[str, int | None], Callable[[], None]]
"""Is told of a new task and how many things it has to do, and returns what to call after each."""


def no_progress(task: str, count: int | None) -> Callable[[], None]:
    return lambda: None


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
    long_gap: float | None = None
    """In place of `gap`, for a long program, which is then searched in pieces of time."""
    progress: Progress = no_progress
