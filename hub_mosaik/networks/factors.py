"""The series that a grid's own elements follow."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.values import Array, Varying


class Factors:
    """Their power is Σ factor(t) · pattern. A factor is the product of a few series."""

    patterns_mva: Any
    """What a unit of each factor draws, by place in the grid and factor."""

    def __init__(self) -> None:
        self._terms: dict[tuple[int, ...], tuple[int, list[Varying | Array]]] = {}

    def _position_of(self, series: list[Varying | Array]) -> int:
        return self._terms.setdefault(tuple(map(id, series)), (len(self._terms), series))[0]

    def factors(self, value: Callable[[Varying], Any], steps: slice) -> Array:
        """By step and factor. `value` gives a scenario's value in those steps."""
        found = np.ones((steps.stop - steps.start, len(self._terms)))
        for position, series in self._terms.values():
            for part in series:
                found[:, position] *= part[steps] if isinstance(part, np.ndarray) else value(part)
        return found
