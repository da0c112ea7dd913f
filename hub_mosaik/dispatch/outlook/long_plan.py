"""One solve of the outlook, and what it says of each state variable at the borders of its blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hub_mosaik.algebra import Carry, evaluate
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.formulation import Formulation, StateKey
from hub_mosaik.dispatch.outlook.coarse import Blocks
from hub_mosaik.dispatch.outlook.commitment import Committed
from hub_mosaik.messages import Node
from hub_mosaik.values import Array

_NEGLIGIBLE = 1e-6
_SLIGHT = 0.02
"""As a share of a state's usual price."""


@dataclass(frozen=True)
class LongPlan:
    """Arrays are by state and border, unless they say otherwise."""

    borders: np.ndarray
    """In steps of the run."""
    block: int
    table: Array
    """The prices, targets and bounds, and how far each price may be off either way."""
    older_prices: dict[int, Array]
    """For a state that later steps read further back: by age, from 1."""
    sides: Array
    """By state: 1 if its bound is a least, −1 if a most, and 0 if it has none."""
    usual_prices: Array
    """By state."""
    ranges: Array
    """By state."""
    committed: bool
    """Whether some machines were fixed. The prices then hold only for as long as those do as planned."""
    carrier_prices: dict[Node, Array]
    """By block."""
    tiers: dict[tuple[str, str], np.ndarray]
    """By meter and charge that is not convex, and block: the tier that its period ends in."""

    def at(self, step: int) -> Array:
        """The `table` at a step's start."""
        left = min(int(self.borders.searchsorted(step, "right")) - 1, len(self.borders) - 2)
        share = (step - self.borders[left]) / (self.borders[left + 1] - self.borders[left])
        return np.asarray((1 - share) * self.table[..., left] + share * self.table[..., left + 1])

    @cached_property
    def _next_prices(self) -> Array:
        """The first price from each border on that is not about zero."""
        prices = np.pad(self.table[0], ((0, 0), (0, 1)))
        matters = np.abs(prices) > _SLIGHT * self.usual_prices[:, None]
        positions = np.where(matters, np.arange(prices.shape[1]), prices.shape[1] - 1)
        return np.take_along_axis(prices, np.minimum.accumulate(positions[:, ::-1], axis=1)[:, ::-1], 1)

    def wants_room(self, step: int) -> np.ndarray:
        """By state, whether more of it at a step's start would be in the way before it is of use."""
        return np.asarray(self._next_prices[:, self.borders.searchsorted(step)] < 0)

    def swings(self, steps: int) -> Array:
        """By state, how far its target usually moves within so many steps."""
        firsts, targets = np.arange(0, len(self.borders), max(steps // self.block, 2)), self.table[1]
        return np.asarray(
            (np.maximum.reduceat(targets, firsts, 1) - np.minimum.reduceat(targets, firsts, 1)).mean(axis=1)
        )


def read_plan(
    formulation: Formulation,
    solved: Solved,
    keys: Sequence[StateKey],
    blocks: Blocks,
    committed: Committed | None,
) -> LongPlan:
    """A state that blocks of this length do not have is worth nothing."""
    lp, ring, program = solved.relaxation, solved.ring, formulation.program
    known = [at for at, key in enumerate(keys) if key in formulation.states]
    variables = [formulation.states[keys[at]] for at in known]
    columns = np.column_stack(
        [ring.pasts(solved.numbers, variables), ring.columns(variables, solved.numbers.slots)]
    )
    duals = _duals_in_money(solved)
    hub_prices = _hub_prices(formulation, solved, duals) if formulation.prices_asked else {}
    costates = others = ring.costates(solved.numbers, duals)
    if committed is not None:
        solved = committed.fix(solved)
        costates = ring.costates(solved.numbers, _duals_in_money(solved))
    table, carries = np.zeros((4, len(keys), blocks.steps + 1)), np.zeros(len(keys))
    prices, targets, bounds, doubts = table
    for at, variable in zip(known, variables, strict=True):
        # With the machines fixed or free, a state has two prices, and the true one lies between them.
        fixed, free = costates[variable][0], others[variable][0]
        prices[at], doubts[at], carries[at] = (
            (fixed + free) / 2,
            abs(fixed - free) / 2,
            program.variables[variable].carry,
        )
    prices[:, -1], doubts[:, -1] = prices[:, -2], doubts[:, -2]  # no row follows the last border
    targets[known] = solved.solution.point.values[columns]
    for key, money in committed.start_costs.items() if committed else ():
        at = keys.index(key)
        prices[at], doubts[at] = money * targets[at], 0.0

    bounded = carries == Carry.BOUND
    sides = np.where(prices.mean(axis=1) < -_NEGLIGIBLE * lp.money_unit, -1.0, 1.0) * bounded
    bounds[:] = targets
    if bounded.any():
        furthest = _furthest(solved, columns, sides[known])
        bounds[known] -= sides[known, None] * np.maximum(
            sides[known, None] * (targets[known] - furthest), 0.0
        )
    # Duals may put a peak's or a start's whole price on a few steps.
    usual = np.where(bounded, np.abs(prices).mean(axis=1), np.abs(prices).max(axis=1))
    return LongPlan(
        blocks.borders,
        blocks.block,
        table,
        {at: costates[v][1:] for at, v in zip(known, variables, strict=True) if len(costates[v]) > 1},
        sides,
        np.maximum(usual, 0.01 * lp.money_unit / program.step_h) * (carries > 0),
        np.maximum(np.ptp(targets, axis=1), 0.2 * np.abs(targets).max(axis=1)),
        committed is not None,
        {node: hub_prices[node] for node in formulation.prices_asked},
        {
            one.key: evaluate(one.tiers, solved.window)
            for one in formulation.charges
            if not one.charge.is_convex
        },
    )


def _hub_prices(formulation: Formulation, solved: Solved, duals: Array) -> dict[Node, Array]:
    """By balance and step, for a kWh."""
    ring = solved.ring
    by_slot = (
        found[:count].reshape(-1, ring.size)
        for found, count in zip((duals, solved.solution.point.values), ring.shape, strict=True)
    )
    prices = formulation.marginal_prices(*by_slot)[:, solved.numbers.slots] / ring.program.step_h
    return dict(zip(formulation.balances, prices, strict=True))


def _duals_in_money(solved: Solved) -> Array:
    """A shortage that cannot be helped would make a penalty of every price, so it is taken as given."""
    lp, point = solved.relaxation, solved.solution.point
    if np.abs(point.duals).max(initial=0.0) > 50 * lp.penalty_unit:
        upper, cost = lp.upper.copy(), lp.cost.copy()
        upper[lp.penalised], cost[lp.penalised] = np.maximum(point.values[lp.penalised], 0.0), 0.0
        point = lp.solve(None, upper, cost) or point
    return point.duals * lp.money_unit


def _furthest(solved: Solved, columns: np.ndarray, sides: Array) -> Array:
    """How low or high the states can be, whatever it costs, with all later demand served.

    They start wherever they like: the plant may well be where the plan could not have brought it.
    """
    lp = solved.relaxation
    lower, upper, cost = lp.lower.copy(), lp.upper.copy(), np.zeros(len(lp.cost))
    for running in solved.ring.program.starts:  # a machine that the plan fixes could do otherwise
        own = solved.columns(running)
        lower[own], upper[own] = solved.numbers.lower[own], solved.numbers.upper[own]
    cost[lp.penalised] = lp.cost[lp.penalised] / lp.penalty_unit
    pushed = columns[sides != 0]
    cost[pushed] = sides[sides != 0, None] / columns.shape[1]
    lower[pushed[:, 0]] = np.minimum(lower[pushed[:, 0]], lower[pushed[:, 1:]].min(axis=1))
    upper[pushed[:, 0]] = np.maximum(upper[pushed[:, 0]], upper[pushed[:, 1:]].max(axis=1))
    return np.asarray((lp.solve(lower, upper, cost) or solved.solution.point).values[columns])
