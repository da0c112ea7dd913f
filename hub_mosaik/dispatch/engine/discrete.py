"""The discrete choices of a window: integers, and which side of each exclusive pair may run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.dispatch.engine.ring import Indices, Ring
from hub_mosaik.values import Array

_OVERLAP_KW = 1e-7
_FRACTION = 1e-7


@dataclass(frozen=True)
class Undecided:
    """The choices that a solution leaves unmade."""

    integers: Indices
    """Columns."""
    pairs: Indices

    def __bool__(self) -> bool:
        return bool(len(self.integers) or len(self.pairs))


class DiscreteDecisions:
    """A pair is numbered like a column: by its declaration and its slot."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        program, slots = ring.program, np.arange(ring.size, dtype=np.int32)
        self._round_up_from = np.array([entry.round_up_from for entry in program.variables], dtype=float)
        self._integer_variables = np.flatnonzero(~np.isnan(self._round_up_from)).astype(np.int32)

        def side(position: int) -> sparse.csr_array:
            members = [
                (pair, term.variable)
                for pair, sides in enumerate(program.exclusives)
                for term in sides[position].terms
            ]
            rows, cols = (ring.columns([member[at] for member in members], slots).ravel() for at in (0, 1))
            shape = len(program.exclusives) * ring.size, ring.shape[1]
            return sparse.csr_array((np.ones(len(rows)), (rows, cols)), shape=shape)

        self.sides = side(0), side(1)
        """Each sums the columns of one side, for every pair."""

    def integers(self, slots: Indices) -> Indices:
        return self._ring.columns(self._integer_variables, slots).ravel()

    def pairs(self, slots: Indices) -> Indices:
        return self._ring.columns(
            np.arange(len(self._ring.program.exclusives), dtype=np.int32), slots
        ).ravel()

    def sums(self, values: Array) -> tuple[Array, Array]:
        """Of each side of every pair."""
        own = values[: self._ring.shape[1]]
        return self.sides[0] @ own, self.sides[1] @ own

    def left_open(self, values: Array, slots: Indices) -> Undecided:
        integers, pairs = self.integers(slots), self.pairs(slots)
        overlap_kw = np.minimum(*self.sums(values))
        fractions = np.abs(values[integers] - np.round(values[integers]))
        return Undecided(integers[fractions > _FRACTION], pairs[overlap_kw[pairs] > _OVERLAP_KW])

    def leaning(self, values: Array, integers: Indices) -> Array:
        """The 0 or 1 that each relaxed value stands for."""
        least = np.maximum(self._round_up_from[integers // self._ring.size], _FRACTION)
        return np.asarray(values[integers] >= least, dtype=float)

    def first_is_larger(self, values: Array, pairs: Indices) -> NDArray[np.bool_]:
        return np.asarray(np.greater_equal(*self.sums(values))[pairs])

    def close(self, upper: Array, pairs: Indices, keep_first: NDArray[np.bool_]) -> None:
        """Bound the other side of each pair to zero, in place."""
        upper[self.sides[1][pairs[keep_first]].indices] = 0.0
        upper[self.sides[0][pairs[~keep_first]].indices] = 0.0
