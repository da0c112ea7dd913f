"""Linear expressions that hold in every step of a window."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hub_mosaik.algebra.signal import Quantity, Signal, apply


class Term(NamedTuple):
    variable: int
    lag: int
    """How many steps earlier the variable is read."""

    @classmethod
    def in_slot(cls, variable: int, slot: int) -> Term:
        """One column, whatever the step: so a variable can hold numbers that a window needs only once."""
        return cls(variable, -1 - slot)


@dataclass(frozen=True, eq=False)
class Expression:
    """Σ coefficient · variable + constant, for each step."""

    terms: dict[Term, Quantity]
    constant: Quantity = 0.0

    @property
    def variable(self) -> int:
        """The variable's number, for an expression that is just one."""
        ((variable, _),) = self.terms
        return variable

    def earlier(self, steps: int = 1) -> Expression:
        """The same variables, some steps before. Before the window they have their measured `past`."""
        terms = {Term(term.variable, term.lag + steps): factor for term, factor in self.terms.items()}
        return Expression(terms, self.constant)

    def __add__(self, other: Expression | Quantity) -> Expression:
        return total([self, other])

    __radd__ = __add__

    def __mul__(self, factor: Quantity) -> Expression:
        if isinstance(factor, Expression):
            raise TypeError("a product of two variables is not linear")
        constant = 0.0 if self.constant == 0 else self.constant * factor
        return Expression({term: own * factor for term, own in self.terms.items()}, constant)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Quantity) -> Expression:
        return self * (1 / divisor)

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | Quantity) -> Expression:
        return self + -other

    def __rsub__(self, other: Quantity) -> Expression:
        return -self + other

    def __le__(self, other: Expression | Quantity) -> Relation:
        return Relation(self - other, -math.inf, 0.0)

    def __ge__(self, other: Expression | Quantity) -> Relation:
        return Relation(self - other, 0.0, math.inf)

    def equals(self, other: Expression | Quantity) -> Relation:
        return Relation(self - other, 0.0, 0.0)

    def between(self, lower: Quantity, upper: Quantity) -> Relation:
        return Relation(self, lower, upper)


@dataclass(frozen=True)
class Relation:
    """lower ≤ expression ≤ upper."""

    expression: Expression
    lower: Quantity
    upper: Quantity

    def __bool__(self) -> bool:
        raise TypeError("a constraint is neither true nor false; for a <= x <= b write x.between(a, b)")


def total(parts: Iterable[Expression | Quantity]) -> Expression:
    """The sum of any number of expressions, in one pass."""
    factors: defaultdict[Term, list[Quantity]] = defaultdict(list)
    constants: list[Quantity] = []
    for part in parts:
        if isinstance(part, Expression):
            for term, factor in part.terms.items():
                factors[term].append(factor)
            constants.append(part.constant)
        else:
            constants.append(part)
    terms = {term: found[0] if len(found) == 1 else add_up(found) for term, found in factors.items()}
    return Expression(terms, add_up(constants))


def add_up(quantities: Iterable[Quantity]) -> Quantity:
    """A flat sum: a chain of a thousand additions would be too deep to evaluate."""
    fixed, signals = 0.0, []
    for quantity in quantities:
        if isinstance(quantity, Signal):
            signals.append(quantity)
        else:
            fixed += float(quantity)
    if len(signals) < 2:
        return signals[0] + fixed if signals else fixed
    return apply(_sum, fixed, *signals)


def _sum(*values: Any) -> Any:
    return sum(values)
