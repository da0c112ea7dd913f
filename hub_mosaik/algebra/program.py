"""A dispatch problem as it is declared: variables, constraints and costs, each for every step."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from hub_mosaik.algebra.expression import Expression, Relation, Term, add_up, total
from hub_mosaik.algebra.signal import Quantity, Signal, Window, apply
from hub_mosaik.algebra.terminal import SEGMENTS, Carry


class Penalty(Enum):
    """What the optimiser should avoid, as multiples of the window's highest price. Never billed."""

    TIE_BREAK = 1e-5
    SPILL = 1e3
    STORE_LEVEL = 2e3
    TERMINAL_BOUND = 4e3
    UNSERVED = 1e5
    LAST_RESORT = 3e5


@dataclass(frozen=True)
class Variable:
    owner: str
    lower: Quantity
    upper: Quantity
    past: Quantity
    round_up_from: float | None = None
    """Set for a binary."""
    carry: Carry | None = None
    """Set for a state variable."""
    name: str = ""


class Program:
    """Collects the declarations. The dispatcher compiles them once and then only changes numbers."""

    def __init__(self, step_h: float) -> None:
        self.step_h = step_h
        self.step = Signal(lambda window: np.arange(window.length))
        """The step's position in the window, from 0."""
        self.steps_left = Signal(lambda window: np.arange(window.length)[::-1] + window.steps_after)
        """How many steps of the run follow this one."""
        self.last_step = Signal(lambda window: np.arange(window.length) == window.length - 1)
        """True in the window's last step."""
        self.relaxed = Signal(_relaxed)
        """True in the steps whose yes-or-no choices are left to later windows."""
        self._left_behind = self.last_step * Signal(lambda window: float(window.steps_after > 0))
        self.owner = ""
        """The scenario key of whatever is declaring now, for error messages."""
        self.variables: list[Variable] = []
        self.relations: list[Relation] = []
        self.shared_variables: set[int] = set()
        self.shared_relations: set[int] = set()
        self.areas: dict[int, int] = {}
        """For some variables, the part of a network that they act on. Cuts mostly stay within one."""
        self.exclusives: list[tuple[Expression, Expression]] = []
        self.starts: dict[int, int] = {}
        """For a binary that is a machine's on or off, the variable that counts its starts."""
        self.last_resorts: list[int] = []
        self.costs: list[Expression] = []
        self.squares: list[tuple[int, Quantity]] = []
        self.credits: list[Expression] = []
        self.end_credits: list[Expression] = []
        self.penalties: list[Expression] = []
        self.terminal: Signal | None = None
        """Gives the `TerminalCost` of a window that ends before the run does."""
        self.tracked: list[tuple[int, int]] = []
        """For each of its targets, the variable that holds the segments, and the relation."""

    def variable(
        self, name: str = "", *, lower: Quantity = 0.0, upper: Quantity = math.inf, past: Quantity = 0.0
    ) -> Expression:
        """One decision a step. `past` is its value just before the window, or an array, latest first.

        Its `name` is for LP and MPS files.
        """
        carry = Carry.BOUND if isinstance(past, Signal) else None
        return self._add(Variable(self.owner, lower, upper, past, None, carry, name))

    def binary(
        self, name: str = "", *, upper: Quantity = 1.0, past: Quantity = 0.0, round_up_from: float = 0.5
    ) -> Expression:
        """One yes or no a step. A relaxed value from `round_up_from` on is first tried as yes."""
        carry = Carry.TARGET if isinstance(past, Signal) else None
        return self._add(Variable(self.owner, 0.0, upper, past, round_up_from, carry, name))

    def carry(self, variable: Expression, carry: Carry | None) -> Expression:
        """Say how much of the outlook a state variable needs. One with a measured `past` gets all."""
        self.variables[variable.variable] = replace(self.variables[variable.variable], carry=carry)
        return variable

    def track(self, variable: int) -> None:
        """Give a variable the next of the terminal cost's targets."""
        self.owner, declared = self.variables[variable].owner, self.size
        holder = self.variable("terminal_segment", upper=0.0).variable
        self.tracked.append((holder, len(self.relations)))
        segments = {Term.in_slot(holder, at): 1.0 if at < SEGMENTS else -1.0 for at in range(2 * SEGMENTS)}
        self.require(Expression({Term(variable, 0): 1.0, **segments}).between(-math.inf, math.inf))
        if variable in self.shared_variables:
            self.share_since(declared)

    def _add(self, variable: Variable) -> Expression:
        self.variables.append(variable)
        return Expression({Term(len(self.variables) - 1, 0): 1.0})

    def last_resort(self) -> Expression:
        """A slack that stays zero unless the window has no solution without it."""
        slack = self.variable("last_resort")
        self.last_resorts.append(len(self.variables) - 1)
        self.penalise(slack, Penalty.LAST_RESORT)
        return slack

    def require(self, relation: Relation, *, where: Quantity | None = None) -> None:
        """Add a constraint, in every step or only in those `where` is true."""
        lower, upper = relation.lower, relation.upper
        if where is not None:
            lower = apply(np.where, where, lower, -math.inf)
            upper = apply(np.where, where, upper, math.inf)
        self.relations.append(Relation(relation.expression, lower, upper))

    def exclusive(self, first: Expression, second: Expression) -> None:
        """At most one of two sums of non-negative variables is above zero in a step."""
        for side in (first, second):
            if side.constant != 0 or any(term.lag or factor != 1 for term, factor in side.terms.items()):
                raise ValueError("exclusive() takes variables, or plain sums of them")
        self.exclusives.append((first, second))

    def pay(self, money_per_h: Expression | Quantity) -> None:
        """Add a real cost."""
        self.costs.append(total([money_per_h]) * self.step_h)

    def pay_square(self, variable: Expression, factor: Quantity) -> None:
        """Add the real cost factor · variable² an hour. The factor must not be negative."""
        self.squares.append((variable.variable, factor * self.step_h))

    def weigh(self, money_per_h: Expression) -> None:
        """Add something that counts like money and is not billed, such as the cost of emissions."""
        self.credits.append(money_per_h * -self.step_h)

    def credit_at_end(self, money: Expression) -> None:
        """Value what a window leaves behind, in place of the outlook, unless the run ends with it."""
        self.end_credits.append(money * self._left_behind)

    def penalise(self, power_kw: Expression, penalty: Penalty) -> None:
        """Steer the optimiser away from something, without billing it."""
        self.penalties.append(power_kw * (penalty.value * self.step_h))

    def relax(self, but: Collection[int]) -> None:
        """Drop all yes-or-no choices but some binaries."""
        self.exclusives.clear()
        self.variables[:] = [
            entry if index in but else replace(entry, round_up_from=None)
            for index, entry in enumerate(self.variables)
        ]

    @property
    def size(self) -> tuple[int, int]:
        return len(self.variables), len(self.relations)

    def share_since(self, size: tuple[int, int]) -> None:
        """Mark what was declared since then as common to many hubs, so that the rest can be split up."""
        self.shared_variables.update(range(size[0], len(self.variables)))
        self.shared_relations.update(range(size[1], len(self.relations)))

    def highest(self, expression: Expression) -> Quantity:
        """The most that an expression can be, judged by its variables' bounds alone."""
        parts = [
            apply(_highest_product, factor, *self._bounds(term)) for term, factor in expression.terms.items()
        ]
        return add_up([*parts, expression.constant])

    def _bounds(self, term: Term) -> tuple[Quantity, Quantity]:
        variable = self.variables[term.variable]
        lower, upper = variable.lower, variable.upper
        # An earlier value is not held by this step's bounds. The widest also hold in a window that wraps.
        if term.lag > 0 and isinstance(lower, Signal):
            lower = apply(_least, lower, variable.past)
        if term.lag > 0 and isinstance(upper, Signal):
            upper = apply(_most, upper, variable.past)
        return lower, upper


def _least(bounds: Any, past: Any) -> float:
    return float(min(np.min(bounds), np.min(past)))


def _most(bounds: Any, past: Any) -> float:
    return float(max(np.max(bounds), np.max(past)))


def _highest_product(factor: Any, lower: Any, upper: Any) -> Any:
    return factor * np.where(factor > 0, upper, np.where(factor < 0, lower, 0.0))


def _relaxed(window: Window) -> Any:
    return np.arange(window.length) >= (window.length if window.firm_steps is None else window.firm_steps)
