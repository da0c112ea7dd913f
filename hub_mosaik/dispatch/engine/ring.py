"""A program as arrays, with time laid out as a ring.

Step t always lives in slot t mod size. Moving the window on therefore changes only bounds and costs,
and the last basis still fits. The slots just before the window hold the measured past as fixed
variables. The other variables outside the window are zero, and the rows there hold nothing back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, Signal, Stack, Window, evaluate, total
from hub_mosaik.algebra.expression import Relation, Term
from hub_mosaik.algebra.terminal import SEGMENTS, TerminalCost
from hub_mosaik.dispatch.engine.condensed import Structure
from hub_mosaik.values import Array

Indices: TypeAlias = NDArray[np.int32]


@dataclass(frozen=True)
class Numbers:
    """One window's numbers. Arrays are flat, by column or by row, unless they say otherwise."""

    start: int
    slots: Indices
    """The slot of each of the window's steps."""
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    money: Array
    fixed_money: Array
    """By step."""
    credit: Array
    """What counts like money and is not billed."""
    terminal: Array
    """What the end state saves after the window."""
    penalty: Array
    squares: Array
    """Money for each squared unit, by square and step."""
    factors: Array
    """The matrix entries that vary, by term and step."""

    @cached_property
    def priced(self) -> np.ndarray:
        """The columns that cost or earn money, or the like. They are few of all."""
        return np.flatnonzero((self.money != 0) | (self.credit != 0))


def _weights(summed: Expression, count: int) -> list[Quantity]:
    """An expression as one weight for each variable."""
    if any(term.lag for term in summed.terms):
        raise ValueError("costs must be on variables of the same step")
    return [summed.terms.get(Term(index, 0), 0.0) for index in range(count)]


class Ring:
    def __init__(self, program: Program, length: int) -> None:
        """`length` is that of the longest window."""
        self.program = program
        variables, relations = program.variables, program.relations
        terms = [
            (row, *term, factor)
            for row, relation in enumerate(relations)
            for term, factor in relation.expression.terms.items()
        ]
        self._depth = max((lag for _, _, lag, _ in terms), default=0)
        self.size = max(length + self._depth, 2 * SEGMENTS * bool(program.tracked))
        self._tracked = np.array(program.tracked, dtype=int).reshape(-1, 2).T
        self.shape = len(relations) * self.size, len(variables) * self.size
        self._terms = np.array([term[:3] for term in terms], dtype=np.int32).reshape(-1, 3)
        self._varies = np.array([isinstance(term[3], Signal) for term in terms], dtype=bool)
        self._fixed_factors = np.array([0.0 if isinstance(term[3], Signal) else term[3] for term in terms])
        self._factors = Stack([term[3] for term in terms if isinstance(term[3], Signal)])
        sums = list(map(total, (program.costs, program.credits, program.end_credits, program.penalties)))
        self._by_slot = Stack(
            [
                *(variable.lower for variable in variables),
                *(variable.upper for variable in variables),
                *(weight for summed in sums for weight in _weights(summed, len(variables))),
                *(_shifted(entry.lower, entry.expression.constant) for entry in relations),
                *(_shifted(entry.upper, entry.expression.constant) for entry in relations),
            ]
        )
        self._fixed_money = sums[0].constant
        self._squares = Stack([factor for _, factor in program.squares])
        self._remembered = np.unique(self._terms[self._terms[:, 2] > 0, 1])
        self._pasts = [variables[index].past for index in self._remembered]
        # Outside the window these read 0 = 0. Freeing them there would cost two pivots each, every window.
        self._equations = np.array([_is_equation(relation) for relation in relations], dtype=bool)
        self._equations[self._terms[np.isin(self._terms[:, 1], self._remembered), 0]] = False
        slack = np.where(self._equations, 0.0, np.inf)
        self._outside = np.concatenate([np.zeros(6 * len(variables)), -slack, slack])[:, None]
        self._readers: WeakKeyDictionary[Expression, ExpressionReader] = WeakKeyDictionary()

    def columns(self, variables: Sequence[int] | Indices, slots: Indices) -> Indices:
        """By variable and step."""
        return np.asarray(variables, dtype=np.int32)[:, None] * np.int32(self.size) + slots

    def owner(self, column: int) -> str:
        return self.program.variables[column // self.size].owner

    def varying_entries(self, slots: Indices) -> tuple[Indices, Indices]:
        """The rows and columns of `Numbers.factors`."""
        return self._entries(self._terms[self._varies], slots)

    def _entries(self, terms: Indices, slots: Indices) -> tuple[Indices, Indices]:
        row, variable, lag = terms.T[:, :, None]
        return row * self.size + slots, variable * self.size + np.where(
            lag < 0, -1 - lag, slots - lag
        ) % self.size

    def structure(self, numbers: Numbers) -> Structure:
        """What a solver can leave out, judged by one window."""

        def anywhere(mask: np.ndarray) -> np.ndarray:
            return np.asarray(mask.reshape(-1, self.size).any(axis=1))

        varying = self._terms[self._varies]
        bounded = anywhere(np.isfinite(numbers.row_lower) | np.isfinite(numbers.row_upper))
        bounded[self._tracked[1]] = False  # a target holds in one slot only
        free = anywhere(np.isinf(numbers.lower))
        masks = (
            ~bounded,
            anywhere(numbers.penalty > self.program.step_h),
            free,
            self._equations,
            ~np.isin(np.arange(len(bounded)), varying[:, 0]),
            ~np.isin(np.arange(len(free)), varying[:, 1]),
        )
        structure = Structure._make(np.repeat(mask, self.size) for mask in masks)
        slot = np.arange(self.size)
        unlikely = (slot >= 2 * SEGMENTS) | (slot % SEGMENTS == SEGMENTS - 1)
        structure.idle_columns.reshape(-1, self.size)[self._tracked[0]] = unlikely
        return structure

    def matrix(self, numbers: Numbers) -> sparse.csc_array:
        values = np.repeat(self._fixed_factors[:, None], self.size, axis=1)
        # Slots outside the window get their true entries when they come into it.
        values[self._varies] = numbers.factors[:, -1:]
        values[np.ix_(self._varies, numbers.slots)] = numbers.factors
        rows, columns = self._entries(self._terms, np.arange(self.size, dtype=np.int32))
        return sparse.csc_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=self.shape)

    def numbers(self, window: Window) -> Numbers:
        slots = ((window.start + np.arange(window.length)) % self.size).astype(np.int32)
        count = len(self.program.variables)
        ring = self._outside.repeat(self.size, axis=1)
        inside, first = self._by_slot(window), window.start % self.size
        unwrapped = min(window.length, self.size - first)
        ring[:, first : first + unwrapped] = inside[:, :unwrapped]
        ring[:, : window.length - unwrapped] = inside[:, unwrapped:]
        lower, upper, money, credit, terminal, penalty = ring[: 6 * count].reshape(6, count, self.size)
        row_lower, row_upper = ring[6 * count :].reshape(2, self.shape[0])
        before = (window.start - 1 - np.arange(self._depth)) % self.size
        pasts = np.zeros((len(self._remembered), self._depth))
        for row, quantity in enumerate(self._pasts):
            past = evaluate(quantity, window)
            if isinstance(past, np.ndarray) and past.ndim:
                pasts[row, : len(past)] = past[: self._depth]
            else:
                pasts[row, 0] = past
        remembered = self._remembered[:, None], before
        lower[remembered] = upper[remembered] = pasts
        numbers = Numbers(
            window.start,
            slots,
            lower.ravel(),
            upper.ravel(),
            row_lower,
            row_upper,
            money.ravel(),
            np.zeros(window.length) + evaluate(self._fixed_money, window),
            credit.ravel(),
            terminal.ravel(),
            penalty.ravel(),
            self._squares(window),
            self._factors(window),
        )
        if (
            self.program.terminal is not None
            and (cost := evaluate(self.program.terminal, window)) is not None
        ):
            self._add_terminal(numbers, cost)
        return numbers

    def _add_terminal(self, numbers: Numbers, cost: TerminalCost) -> None:
        slots, (holders, relations) = numbers.slots, self._tracked
        inside = cost.ages < len(slots)
        priced = cost.variables[inside] * self.size + slots[-1 - cost.ages[inside]]
        numbers.terminal[priced] += cost.prices[inside]
        rows = relations * self.size + slots[-1]
        numbers.row_lower[rows] = numbers.row_upper[rows] = cost.targets
        segments = holders[:, None, None] * self.size + np.arange(2 * SEGMENTS).reshape(2, -1)
        numbers.upper[segments] = cost.widths
        numbers.terminal[segments[..., :-1]] = -cost.slopes
        numbers.penalty[segments[..., -1]] = Penalty.TERMINAL_BOUND.value

    def pasts(self, numbers: Numbers, variables: Sequence[int]) -> Indices:
        """The columns that hold some variables' values just before the window."""
        return self.columns(variables, (numbers.slots[:1] - 1) % self.size)[:, 0]

    def largest_factors(self, numbers: Numbers) -> Array:
        """By variable, in any row."""
        sizes, largest = np.abs(self._fixed_factors), np.zeros(len(self.program.variables))
        sizes[self._varies] = np.abs(numbers.factors).max(axis=1)
        np.maximum.at(largest, self._terms[:, 1], sizes)
        return largest

    def costates(self, numbers: Numbers, duals: Array) -> dict[int, Array]:
        """What a unit of each remembered variable saves in the rows of later steps.

        By age and border: at border t, the entry of age a is for the variable in step t − 1 − a.
        """
        steps, found = len(numbers.slots), dict[int, Array]()
        factors = iter(numbers.factors)
        for (row, variable, lag), varies, fixed in zip(
            self._terms.tolist(), self._varies, self._fixed_factors, strict=True
        ):
            factor = next(factors) if varies else fixed
            if lag > 0:
                known = found.get(variable, np.zeros((0, steps + 1)))
                known = found[variable] = np.pad(known, ((0, max(lag - len(known), 0)), (0, 0)))
                saved = np.pad(factor * duals[row * self.size + numbers.slots], (0, lag))
                known[:lag] += sliding_window_view(saved, steps + 1)[::-1]
        return found

    def money(self, numbers: Numbers, values: Array) -> Array:
        """The real cost of each step of the window."""
        at = numbers.priced
        by_slot = np.bincount(at % self.size, numbers.money[at] * values[at], self.size)
        money: Array = by_slot[numbers.slots] + numbers.fixed_money
        if self.program.squares:
            powers = values[self.columns([variable for variable, _ in self.program.squares], numbers.slots)]
            money += (numbers.squares * powers**2).sum(axis=0)
        return money

    def reader(self, expression: Expression) -> ExpressionReader:
        """For one expression. It is kept for as long as that lives."""
        if expression not in self._readers:
            self._readers[expression] = ExpressionReader([expression], self.size)
        return self._readers[expression]


class ExpressionReader:
    """Finds the values of expressions in the solutions of a ring of some size."""

    def __init__(self, expressions: Sequence[Expression], size: int) -> None:
        terms = [(row, *term) for row, expression in enumerate(expressions) for term in expression.terms]
        self._rows, variables, lags = np.array(terms, dtype=int).reshape(-1, 3).T
        self._starts, self._lags, self._size = variables[:, None] * size, lags[:, None], size
        self._factors = Stack([factor for expression in expressions for factor in expression.terms.values()])
        self._constants = Stack([expression.constant for expression in expressions])

    def __call__(self, values: Array, window: Window, slots: Indices) -> Array:
        """By expression and step, for the window's first steps: as many as `slots` has."""
        found = self._constants(window)[:, : len(slots)]
        columns = self._starts + (slots - self._lags) % self._size
        np.add.at(found, self._rows, values[columns] * self._factors(window)[:, : len(slots)])
        return found


def _is_equation(relation: Relation) -> bool:
    return isinstance(relation.lower, int | float) and relation.lower == relation.upper


def _shifted(bound: Quantity, constant: Quantity) -> Quantity:
    return bound if isinstance(bound, float) and np.isinf(bound) else bound - constant
