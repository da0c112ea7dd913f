"""A long mixed-integer program, in pieces of time.

A schedule is improved by fix-and-optimise: each piece is solved with all around it fixed, and the next pass
lays its pieces across this one's borders. The bound is Lagrangian: rows across a border are priced at the
relaxation's duals, so each piece adds to the relaxation what its own choices must cost.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.milp import Found, Milp, solve_milp
from hub_mosaik.dispatch.engine.partitioning import members_of
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.engine.simplex import Simplex
from hub_mosaik.values import Array

_PIECE_STEPS = 36
_FEWEST_STEPS, _FEWEST_CHOICES = 240, 60
"""Below either, one program is quick enough."""
_PIECE_NODES = 50


def is_long(steps: int, open_choices: int) -> bool:
    return steps >= _FEWEST_STEPS and open_choices >= _FEWEST_CHOICES


class Pieces:
    def __init__(self, milp: Milp, gap: float, settings: Settings, deadline: float) -> None:
        """`gap` is absolute."""
        self._milp, self._gap, self._deadline = milp, gap, deadline
        self._settings = settings._replace(max_nodes=min(settings.max_nodes, _PIECE_NODES))
        self._simplex = Simplex(milp.matrix.tocsc(), settings.seed)
        self._entries = milp.matrix.tocoo()
        self._steps = int(milp.steps.max()) + 1
        self._firm, self._binaries = np.zeros(milp.first.shape[0], dtype=bool), 0

    def solve(self, start: Array) -> Found | None:
        """`start` has all its choices made."""
        cost, root = self._milp.data.cost, self._simplex.solve(self._milp.data)
        if not root.solved:
            return None
        self._root, best, bound = root, start, float(cost @ root.values)
        for length in (_PIECE_STEPS, 2 * _PIECE_STEPS):
            for shift in (0, None, length // 2):
                if cost @ best - bound <= self._gap or time.monotonic() > self._deadline:
                    break
                if shift is None:
                    bound = max(bound, self._prove(best, length))
                else:
                    best = self._polish(self._improve(best, length, shift))
        return Found(best, bound, self._binaries, self._firm)

    def _cut(self, length: int, shift: int) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """Each column's piece, and by piece its columns and its pairs."""
        labels = (self._milp.steps + shift) // length
        count = int(labels.max()) + 1
        return labels, members_of(labels, count), members_of(labels[self._milp.leading_columns], count)

    def _improve(self, best: Array, length: int, shift: int) -> Array:
        """Pieces that no row joins are solved side by side: every other one, as a rule."""
        milp, entries, best = self._milp, self._entries, best.copy()
        labels, columns, pairs = self._cut(length, shift)
        rows = [np.unique(entries.row[at]) for at in members_of(labels[entries.col], len(columns))]
        gap = self._gap / 4 / len(columns)

        def improve(piece: int) -> Found | None:
            own, start = milp.part(rows[piece], columns[piece], pairs[piece]), best[columns[piece]]
            fixed = milp.matrix[rows[piece]] @ best - own.matrix @ start
            data = own.data._replace(
                row_lower=own.data.row_lower - fixed, row_upper=own.data.row_upper - fixed
            )
            relaxed = self._root.values[columns[piece]]
            found = solve_milp(own._replace(data=data), relaxed, start, gap, self._settings, self._deadline)
            return found if found and data.cost @ found.values < data.cost @ start else None

        waiting = [at for at, own in enumerate(columns) if (best[own] != self._root.values[own]).any()]
        advance = self._progress("improving the schedule", len(waiting))
        while waiting:
            taken, together = np.zeros(milp.matrix.shape[0], dtype=bool), []
            for piece in waiting:
                if not taken[rows[piece]].any():
                    taken[rows[piece]] = True
                    together.append(piece)
            waiting = [piece for piece in waiting if piece not in together]
            for piece, found in zip(together, on_all_cores(improve, together, advance), strict=True):
                if found:
                    best[columns[piece]], self._binaries = found.values, max(self._binaries, found.binaries)
                    self._firm[pairs[piece]] |= found.firm
        return best

    def _polish(self, values: Array) -> Array:
        """The best schedule with the same choices, which can now move energy across the borders."""
        milp, data = self._milp, self._milp.data
        lower, upper = data.lower.copy(), data.upper.copy()
        lower[milp.is_integer] = upper[milp.is_integer] = np.round(values[milp.is_integer])
        leaning = values + 1e-9 * self._root.values
        keep_first = milp.first @ leaning >= milp.second @ leaning
        upper[milp.second[keep_first].indices] = upper[milp.first[~keep_first].indices] = 0.0
        answer = self._simplex.solve(data._replace(lower=lower, upper=upper))
        return answer.values if answer.solved and data.cost @ answer.values <= data.cost @ values else values

    def _prove(self, best: Array, length: int) -> float:
        milp, entries, root = self._milp, self._entries, self._root
        labels, columns, pairs = self._cut(length, 0)
        of_row = np.full(milp.matrix.shape[0], -1)
        of_row[entries.row] = labels[entries.col]
        of_row[entries.row[labels[entries.col] != of_row[entries.row]]] = -1
        cost = milp.data.cost - milp.matrix.T @ np.where(of_row < 0, root.duals, 0.0)
        priced, rows = milp._replace(data=milp.data._replace(cost=cost)), members_of(of_row, len(columns))
        undecided = np.unique(labels[milp.open_columns(root.values)]).tolist()
        gap = self._gap / 2 / max(len(undecided), 1)

        def lift(piece: int) -> float:
            own, relaxed = priced.part(rows[piece], columns[piece], pairs[piece]), root.values[columns[piece]]
            found = solve_milp(own, relaxed, best[columns[piece]], gap, self._settings, self._deadline)
            return max(found.bound - float(own.data.cost @ relaxed), 0.0) if found else 0.0

        lifts = on_all_cores(lift, undecided, self._progress("proving the bound", len(undecided)))
        return float(milp.data.cost @ root.values) + sum(lifts)

    def _progress(self, task: str, pieces: int) -> Callable[[], None]:
        return self._settings.progress(f"{task}, piece by piece", pieces)
