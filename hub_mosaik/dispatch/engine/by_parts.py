"""Yes-or-no choices part by part, with what the parts share only priced: Lagrangian relaxation.

Parts that share nothing that binds are solved exactly this way. Otherwise the bound still holds, and the
LP repairs the rest of the schedule around the choices.
"""

from __future__ import annotations

from collections.abc import Callable
from hashlib import sha256

import numpy as np

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.milp import Found, Milp
from hub_mosaik.dispatch.engine.partitioning import SHARED, Labels, members_of
from hub_mosaik.dispatch.engine.settings import Progress
from hub_mosaik.values import Array

Solve = Callable[[Milp, Array, Array | None, float], Found | None]
"""Given a program, its relaxed solution, a start and an absolute gap."""


class ByParts:
    def __init__(self, parts: Labels, period: int, progress: Progress) -> None:
        self._of_column, self._of_row = (np.repeat(labels, period) for labels in parts)
        self._count, self._progress = int(parts.of_variable.max()) + 1, progress
        self._columns, self._rows = (members_of(of, self._count) for of in (self._of_column, self._of_row))

    def having(self, columns: np.ndarray) -> np.ndarray:
        return np.setdiff1d(self._of_column[columns], [SHARED])

    def solve(
        self, milp: Milp, relaxed: Array, duals: Array, start: Array | None, gap: float, solve: Solve
    ) -> Found:
        """Improve the parts that `start` leaves furthest above the relaxation.

        The bound is what their choices add to that. Together, the values need not keep the shared rows.
        """
        prices = np.pad(duals, (0, milp.matrix.shape[0] - len(duals)))
        prices[np.flatnonzero(self._of_row != SHARED)] = 0.0
        cost = milp.data.cost - milp.matrix.T @ prices
        milp, least = milp._replace(data=milp.data._replace(cost=cost)), self._by_part(cost * relaxed)
        parts = self.having(milp.open_columns(relaxed))
        if start is not None:
            excess = (self._by_part(cost * start) - least).clip(0.0)
            order = parts[np.argsort(excess[parts])]
            parts = order[np.cumsum(excess[order]) > gap / 2]
        pairs = members_of(self._of_column[milp.leading_columns], self._count)
        # Equal hubs are common, and need only one search.
        alike: dict[bytes, tuple[Milp, list[int]]] = {}
        for part in parts.tolist():
            own = milp.part(self._rows[part], self._columns[part], pairs[part])
            arrays = *own.data, own.is_integer, own.matrix.data, own.matrix.indices, own.first.indices
            key = sha256(b"".join(np.round(array + 0.0, 9).tobytes() for array in arrays)).digest()
            alike.setdefault(key, (own, []))[1].append(part)

        def solve_first(entry: tuple[Milp, list[int]]) -> Found | None:
            columns = self._columns[entry[1][0]]
            own_start = None if start is None else start[columns]
            return solve(entry[0], relaxed[columns], own_start, gap / 2 / len(parts))

        values, firm = (relaxed if start is None else start).copy(), milp.overlapping(relaxed)
        lift, binaries, entries = 0.0, 0, list(alike.values())
        advance = self._progress("making yes-or-no choices, hub by hub", len(entries))
        for (_, same), found in zip(entries, on_all_cores(solve_first, entries, advance), strict=True):
            if found is None:
                continue
            for part in same:
                values[self._columns[part]], firm[pairs[part]] = found.values, found.firm
                lift, binaries = lift + max(found.bound - least[part], 0.0), binaries + found.binaries
        return Found(values, lift, binaries, firm)

    def _by_part(self, by_column: Array) -> Array:
        sums = np.bincount(self._of_column + 1, by_column[: len(self._of_column)], self._count + 1)
        return sums[1:].astype(float)
