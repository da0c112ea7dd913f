"""The base of values that vary in time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from hub_mosaik.spec import Number, Spec

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Range:
    """What all the values of a field must keep to."""

    least: float = -math.inf
    most: float = math.inf
    open_least: bool = False
    open_most: bool = False
    unlimited: bool = False
    """Whether +inf, for no limit, is a value."""

    def outside(self, values: Array | float) -> NDArray[np.bool_]:
        array = np.asarray(values)
        above = array > self.least if self.open_least else array >= self.least
        below = array < self.most if self.open_most else array <= self.most
        return np.asarray(~(above & below & (np.isfinite(array) | self.unlimited)))

    def complaint(self, value: float) -> str:
        if not math.isfinite(value):
            return f"{value} is not a finite number"
        if value <= self.least:
            return f"{value:g} must be {'above' if self.open_least else 'at least'} {self.least:g}"
        return f"{value:g} must be {'below' if self.open_most else 'at most'} {self.most:g}"


class Profile(Spec):
    """A value for each step, before it is read: source × scale + offset."""

    scale: Number = 1.0
    offset: Number = 0.0
    _allowed: Range = PrivateAttr(default=Range())

    @property
    def allowed(self) -> Range:
        return self._allowed
