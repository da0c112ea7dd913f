"""Numbers that are not known until a window is planned: forecasts, measurements and what follows."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from hub_mosaik.messages import Measurements
from hub_mosaik.values import Array, Profile


@dataclass(frozen=True)
class Window:
    """All that the dispatcher knows when it plans the steps from `start` on."""

    start: int
    length: int
    steps_after: int
    """Steps of the run that come after the window."""
    forecast: Callable[[Profile], Array]
    state: Measurements
    """At the window's start."""
    firm_steps: int | None = None
    """Yes-or-no choices are made in so many steps, or in all. In later ones they stay relaxed."""
    known: dict[Signal, Any] = field(default_factory=dict, repr=False)


class Signal:
    """A number, or one number a step, worked out anew for each window."""

    __slots__ = ("compute", "derived", "multiple")

    def __init__(self, compute: Callable[[Window], Any]) -> None:
        self.compute = compute
        self.derived: dict[tuple[object, ...], Signal] = {}
        """What has been made of it, so that equal devices share their arithmetic."""
        self.multiple: tuple[float, Signal] | None = None
        """Set if it is just a number times another signal, which a `Stack` works out for many at once."""

    def _binary(self, function: Callable[[Any, Any], Any], left: Quantity, right: Quantity) -> Signal:
        if not isinstance(left, Signal | int | float) or not isinstance(right, Signal | int | float):
            return NotImplemented
        return _derive(function, left, right)

    def __add__(self, other: Quantity) -> Signal:
        return self if is_constant(other, 0) else self._binary(operator.add, self, other)

    def __mul__(self, other: Quantity) -> Signal:
        if not isinstance(other, int | float):
            return self._binary(operator.mul, self, other)
        if other == 1:
            return self
        factor, base = self.multiple or (1.0, self)
        product = _derive(operator.mul, base, factor * other)
        product.multiple = factor * other, base
        return product

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Quantity) -> Signal:
        return self if is_constant(other, 0) else self._binary(operator.sub, self, other)

    def __rsub__(self, other: Quantity) -> Signal:
        return -self if is_constant(other, 0) else self._binary(operator.sub, other, self)

    def __truediv__(self, other: Quantity) -> Signal:
        return self._binary(operator.truediv, self, other)

    def __rtruediv__(self, other: Quantity) -> Signal:
        return self._binary(operator.truediv, other, self)

    def __pow__(self, other: Quantity) -> Signal:
        return self._binary(operator.pow, self, other)

    def __neg__(self) -> Signal:
        return self * -1.0

    def __bool__(self) -> bool:
        raise TypeError("a forecast or measurement has no value yet; use apply() to choose by it")


Quantity: TypeAlias = float | Signal


def is_constant(quantity: object, number: float) -> bool:
    return isinstance(quantity, int | float) and quantity == number


def evaluate(quantity: Quantity, window: Window) -> Any:
    """The number, or the array with one number a step, that `quantity` is in this window."""
    if not isinstance(quantity, Signal):
        return quantity
    value = window.known.get(quantity)
    if value is None:
        value = window.known[quantity] = quantity.compute(window)
    return value


def apply(function: Callable[..., Any], *quantities: Quantity) -> Quantity:
    """`function` of the quantities: at once if all are constant, else in each window."""
    if not any(isinstance(quantity, Signal) for quantity in quantities):
        return float(function(*quantities))
    return _derive(function, *quantities)


def _derive(function: Callable[..., Any], *quantities: Quantity) -> Signal:
    def compute(window: Window) -> Any:
        return function(
            *[evaluate(part, window) if isinstance(part, Signal) else part for part in quantities]
        )

    # Kept with the first signal, so that it is freed with the program. A method's object may not hash.
    first = next(quantity for quantity in quantities if isinstance(quantity, Signal))
    return first.derived.setdefault((id(function), *quantities), Signal(compute))
