"""Yes-or-no choices part by part, with what the parts share only priced: Lagrangian relaxation.

Parts that share nothing that binds are solved exactly this way. Otherwise the bound still holds, and the
LP repairs the rest of the schedule around the choices.
"""

from __future__ import annotations

from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.discrete import OVERLAP_KW, DiscreteDecisions
from hub_mosaik.dispatch.engine.milp import Found, Milp, solve_milp
from hub_mosaik.dispatch.engine.partitioning import SHARED, Labels
from hub_mosaik.dispatch.engine.relaxation import Point, Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.values import Array

_MAX_ROUNDS = 3


class Chosen(NamedTuple):
    values: Array
    """Each part's own best. Together they need not keep the shared rows."""
    pairs: Indices
    """Those whose side is settled."""
    bound: float
    binaries: int


class ByParts:
    def __init__(self, lp: Relaxation, parts: Labels, choices: DiscreteDecisions, settings: Settings) -> None:
        self._lp, self._choices, self._settings, size = lp, choices, settings, lp.ring.size
        self._of_column, self._of_row = (np.repeat(labels, size) for labels in parts)
        program = lp.ring.program
        firsts = [next(iter(first.terms)).variable for first, _ in program.exclusives]
        self._of_pair = np.repeat(parts.of_variable[firsts], size)
        self._count = int(parts.of_variable.max()) + 1
        self._columns, self._rows = (self._members(labels) for labels in (self._of_column, self._of_row))

    def _members(self, labels: np.ndarray) -> list[np.ndarray]:
        order = np.argsort(labels, kind="stable")
        return np.split(order, labels[order].searchsorted(np.arange(self._count)))[1:]

    def undecided(self, point: Point, slots: Indices) -> np.ndarray:
        left = self._choices.left_open(point.values, slots)
        return np.setdiff1d(np.append(self._of_column[left.integers], self._of_pair[left.pairs]), [SHARED])

    def choose(
        self, root: Point, start: Point | None, slots: Indices, tolerance: float, deadline: float
    ) -> Chosen:
        """Improve the parts that `start` leaves furthest above the root. `tolerance` is in money."""
        lp, choices, own = self._lp, self._choices, len(self._of_column)
        matrix, data = lp.whole(), lp.problem(*lp.boxed(lp.lower, lp.upper))
        prices = (root.duals if root.bound_duals is None else root.bound_duals).copy()
        prices = np.pad(prices, (0, matrix.shape[0] - len(prices)))
        prices[np.flatnonzero(self._of_row != SHARED)] = 0.0
        data = data._replace(cost=data.cost - matrix.T @ prices)

        def by_part(values: Array) -> Array:
            return np.bincount(self._of_column + 1, data.cost[:own] * values[:own], self._count + 1)[
                1:
            ].astype(float)

        relaxed, parts = by_part(root.values), self.undecided(root, slots)
        if start is not None:  # a rounding may also have left a part worse off that had nothing to round
            excess = by_part(start.values) - relaxed
            order = np.argsort(excess)
            parts = np.intersect1d(
                parts, order[np.cumsum(excess[order].clip(0.0)) > tolerance / lp.money_unit / 2]
            )
        integers, pairs = choices.integers(slots), choices.pairs(slots)
        gap = tolerance / lp.money_unit / 2 / max(len(parts), 1)

        known: dict[bytes, Found | None] = {}

        def solve(part: int) -> Found | None:
            rows, columns = self._rows[part], self._columns[part]
            own_pairs = pairs[self._of_pair[pairs] == part]
            first, second = (side[own_pairs][:, columns] for side in choices.sides)
            own_integers = columns.searchsorted(integers[self._of_column[integers] == part])
            block, numbers = matrix[rows][:, columns], data.part(rows, columns)
            # Equal hubs are common, and need only one search.
            key = sha256(
                b"".join(a.tobytes() for a in (*numbers, block.data, block.indices, own_integers))
            ).digest()
            if key in known:
                return known[key]
            values, found, firm = root.values[columns], None, np.zeros(len(own_pairs), dtype=bool)
            for _ in range(_MAX_ROUNDS):
                overlapping = (
                    own_pairs[np.minimum(first @ values, second @ values) > OVERLAP_KW] % lp.ring.size
                )
                if found and not len(overlapping):
                    break
                firm |= np.isin(own_pairs % lp.ring.size, overlapping)
                milp = Milp(
                    block,
                    numbers,
                    own_integers,
                    (sparse.csr_array(first[firm]), sparse.csr_array(second[firm])),
                )
                if not (
                    better := solve_milp(
                        milp, None if start is None else start.values[columns], gap, self._settings, deadline
                    )
                ):
                    break
                found, values = better, better.values
            return known.setdefault(key, found)

        values, lift, binaries = (start or root).values.copy(), 0.0, 0
        for part, found in zip(parts.tolist(), on_all_cores(solve, parts.tolist()), strict=True):
            if found:
                values[self._columns[part]] = found.values
                lift, binaries = lift + max(found.bound - relaxed[part], 0.0), binaries + found.binaries
        # Only where a side runs, so that the repair may still use either side of an idle pair.
        undecided = np.isin(self._of_pair[pairs], self.undecided(root, slots))
        settled = pairs[undecided & (np.maximum(*choices.sums(values))[pairs] > OVERLAP_KW)]
        proven = root.bound + (0.0 if root.bound_duals is None else lift * lp.money_unit)
        return Chosen(values, settled, proven, binaries)
