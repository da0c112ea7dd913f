"""The base of values that vary in time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from hub_mosaik.spec import Number, Spec
from hub_mosaik.values.turbine import Turbine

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

    def clip(self, values: Array) -> Array:
        """The nearest values that are allowed."""
        return np.clip(values, self.least + 1e-6 * self.open_least, self.most - 1e-6 * self.open_most)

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
    turbine: Turbine | None = None
    """Turns a wind speed into a share of the rated power, before scale and offset."""
    forecast: Any = None
    """What the dispatcher expects: "exact", `Persistence`, `Published`, `SeededError` or a second value."""
    _allowed: Range = PrivateAttr(default=Range())

    @property
    def allowed(self) -> Range:
        return self._allowed

    def finish(self, source: Array) -> Array:
        """The values that the source's own numbers stand for."""
        if self.turbine is not None:
            source = self.turbine.share(source)
        if (self.scale, self.offset) == (1, 0):
            return source
        with np.errstate(invalid="ignore", over="ignore"):
            return source * self.scale + self.offset
