"""The discrete choices of a window: integers, and which side of each exclusive pair may run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.dispatch.engine.ring import Indices, Numbers, Ring
from hub_mosaik.values import Array

OVERLAP_KW = 1e-7
FRACTION = 1e-7
_LEAK_KW = 1e-5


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
        self.big_m = np.zeros(len(program.variables))
        """By variable, its largest factor."""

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

    def load(self, numbers: Numbers) -> None:
        """A binary that switches a huge maximum lets a flow through while it still looks like zero."""
        if len(self._integer_variables):
            self.big_m = self._ring.largest_factors(numbers)

    def leaks(self, values: Array, slots: Indices) -> Indices:
        """The open integers that a MILP solver would take for whole."""
        integers = self.left_open(values, slots).integers
        return integers[np.abs(values[integers] - np.round(values[integers])) < 10 * FRACTION]

    def _least_fractions(self, integers: Indices) -> Array:
        big_m: Array = self.big_m[integers // self._ring.size]
        return np.asarray(_LEAK_KW / big_m.clip(_LEAK_KW / FRACTION, 1e9))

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
        return Undecided(
            integers[fractions > self._least_fractions(integers)], pairs[overlap_kw[pairs] > OVERLAP_KW]
        )

    def leaning(self, values: Array, integers: Indices) -> Array:
        """The 0 or 1 that each relaxed value stands for."""
        least = np.maximum(self._round_up_from[integers // self._ring.size], self._least_fractions(integers))
        return np.asarray(values[integers] >= least, dtype=float)

    def first_is_larger(self, values: Array, pairs: Indices) -> NDArray[np.bool_]:
        return np.asarray(np.greater_equal(*self.sums(values))[pairs])

    def close(self, upper: Array, pairs: Indices, keep_first: NDArray[np.bool_]) -> None:
        """Bound the other side of each pair to zero, in place."""
        upper[self.sides[1][pairs[keep_first]].indices] = 0.0
        upper[self.sides[0][pairs[~keep_first]].indices] = 0.0
