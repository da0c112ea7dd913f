"""One small linear program, solved for many right-hand sides at once.

An optimal basis stays optimal wherever it stays feasible, and there the cost is linear. A swarm keeps
returning to a few such regions, so nearly all its particles are priced exactly by two matrix products.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.simplex import Status, new_highs, run
from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

_TOLERANCE = 1e-7
_MOST_REGIONS = 200


@dataclass(frozen=True)
class Parametric:
    """Minimise cost · y, with y and then matrix · y + shifts · u within the bounds, for a given u."""

    cost: Array
    matrix: Array
    shifts: Array
    lower: Array
    upper: Array


class CriticalRegions:
    def __init__(self, program: Parametric) -> None:
        self._program = program
        rows, count = program.matrix.shape
        self._highs = highs = new_highs(seed=0)
        highs.setOptionValue("presolve", "off")
        entries = sparse.csr_array(program.matrix)
        highs.addVars(count, program.lower[:count], program.upper[:count])
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), program.cost)
        bounds = program.lower[count:], program.upper[count:]
        highs.addRows(rows, *bounds, entries.nnz, entries.indptr[:-1], entries.indices, entries.data)
        self._with_slacks = np.hstack([program.matrix, -np.eye(rows)])
        self._slack_cost = np.append(program.cost, np.zeros(rows))
        # By region. A map takes (u, 1) to the basic variables, and a plane to the cost.
        self._maps = np.zeros((0, rows, program.shifts.shape[1] + 1))
        self._planes = np.zeros((0, program.shifts.shape[1] + 1))
        self._lowest, self._highest = np.zeros((2, 0, rows))

    def costs(self, given: Array) -> Array:
        """The least cost for each row u."""
        points = np.column_stack([given, np.ones(len(given))])
        costs = self._look_up(points, slice(None))
        while len(unknown := np.flatnonzero(np.isnan(costs))):
            cost = self._explore(given[unknown[0]])
            costs[unknown] = self._look_up(points[unknown], slice(1))
            costs[unknown[0]] = cost
        return costs

    def _look_up(self, points: Array, among: slice) -> Array:
        """NaN for a point in none of these regions."""
        if not len(self._maps):
            return np.full(len(points), np.nan)
        basics = self._maps[among] @ points.T
        inside = ((basics >= self._lowest[among, :, None]) & (basics <= self._highest[among, :, None])).all(1)
        costs = (self._planes[inside.argmax(axis=0)] * points).sum(axis=1)
        return np.where(inside.any(axis=0), costs, np.nan)

    def _explore(self, given: Array) -> float:
        """Solve for one point, and put its region first."""
        program, highs = self._program, self._highs
        rows, count = program.matrix.shape
        shift = program.shifts @ given
        highs.changeRowsBounds(
            rows,
            np.arange(rows, dtype=np.int32),
            program.lower[count:] - shift,
            program.upper[count:] - shift,
        )
        if (status := run(highs, [Status.kOptimal])) != Status.kOptimal:
            raise RunError(f"a particle's inner problem ended as '{highs.modelStatusToString(status)}'")
        solution, basis = highs.getSolution(), highs.getBasicVariables()[1]
        values = np.append(solution.col_value, solution.row_value + shift)
        basis = np.where(basis < 0, count - 1 - basis, basis)
        slopes = -np.linalg.solve(self._with_slacks[:, basis], program.shifts)
        cost, cost_slopes = float(self._slack_cost @ values), self._slack_cost[basis] @ slopes

        def first(new: Array, known: Array) -> Array:
            return np.concatenate([new[None], known[: _MOST_REGIONS - 1]])

        self._maps = first(np.column_stack([slopes, values[basis] - slopes @ given]), self._maps)
        self._planes = first(np.append(cost_slopes, cost - cost_slopes @ given), self._planes)
        self._lowest = first(program.lower[basis] - _TOLERANCE, self._lowest)
        self._highest = first(program.upper[basis] + _TOLERANCE, self._highest)
        return cost
