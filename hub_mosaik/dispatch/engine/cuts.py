"""The rows that are added to a window's LP between solves."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.simplex import from_rows
from hub_mosaik.values import Array


class CutPool:
    """In the order of the LP's rows. A cut keeps its id while those before it come and go."""

    def __init__(self) -> None:
        self.bounds = np.zeros((2, 0))
        self.steps, self.ids = np.zeros((2, 0), dtype=np.int64)
        """Of the run."""
        self.entries: list[tuple[np.ndarray, Array]] = []
        self._made = 0

    def add(self, matrix: sparse.csr_array, lower: Array, upper: Array, steps: np.ndarray) -> list[int]:
        ids, borders = self._made + np.arange(len(steps)), matrix.indptr[1:-1]
        self.entries += zip(*(np.split(a, borders) for a in (matrix.indices, matrix.data)), strict=True)
        self.bounds = np.hstack([self.bounds, [lower, upper]])
        self.steps, self.ids = np.append(self.steps, steps), np.append(self.ids, ids)
        self._made += len(ids)
        return list(ids.tolist())

    def bound(self, ids: Sequence[int], bounds: Sequence[tuple[float, float]]) -> None:
        if ids:
            self.bounds[:, np.searchsorted(self.ids, ids)] = np.transpose(bounds)

    def keep(self, kept: np.ndarray) -> None:
        self.steps, self.ids, self.bounds = self.steps[kept], self.ids[kept], self.bounds[:, kept]
        self.entries = list(compress(self.entries, kept))

    def blocks(self, width: int) -> list[sparse.csr_array]:
        """Their matrix, or none if there are no cuts."""
        return [from_rows(self.entries, width)] if self.entries else []
