"""Keeps rows out of the solver until they first get a bound. Even a free row slows every pivot."""

from __future__ import annotations

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.dispatch.simplex import Answer, Problem, Simplex
from hub_mosaik.values import Array


class DormantSimplex(Simplex):
    """A store's final energy, for one, matters only in the last windows of a run."""

    def __init__(self, matrix: sparse.csc_array, dormant: NDArray[np.bool_], seed: int) -> None:
        """The entries of `dormant` rows must never change."""
        self._matrix = matrix.tocsr()
        super().__init__(self._matrix[~dormant].tocsc(), seed)
        self._loaded = np.flatnonzero(~dormant)
        """The problem's row for each of the solver's."""
        self._waiting, self._count = np.flatnonzero(dormant), matrix.shape[0]

    def add_rows(self, matrix: sparse.csr_array) -> None:
        super().add_rows(matrix)
        self._loaded = np.append(self._loaded, self._count + np.arange(matrix.shape[0]))
        self._count += matrix.shape[0]

    def drop_rows(self, rows: np.ndarray) -> None:
        dropped = np.isin(self._loaded, rows)
        super().drop_rows(np.flatnonzero(dropped))
        kept = self._loaded[~dropped]
        self._loaded, self._count = kept - np.searchsorted(rows, kept), self._count - len(rows)

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        position = np.zeros(self._count, dtype=int)
        position[self._loaded] = np.arange(len(self._loaded))
        super().change_entries(position[rows], columns, values)

    def solve(self, problem: Problem) -> Answer:
        answer = super().solve(self._awake_part(problem))
        duals = np.zeros(self._count)
        if answer.solved:
            duals[self._loaded] = answer.duals
        return answer._replace(duals=duals)

    def copy(self, problem: Problem) -> highspy.Highs:
        return super().copy(self._awake_part(problem))

    def _awake_part(self, problem: Problem) -> Problem:
        bounded = np.isfinite(problem.row_lower[self._waiting]) | np.isfinite(
            problem.row_upper[self._waiting]
        )
        if bounded.any():
            super().add_rows(self._matrix[self._waiting[bounded]])
            self._loaded, self._waiting = (
                np.append(self._loaded, self._waiting[bounded]),
                self._waiting[~bounded],
            )
        return problem._replace(
            row_lower=problem.row_lower[self._loaded], row_upper=problem.row_upper[self._loaded]
        )
