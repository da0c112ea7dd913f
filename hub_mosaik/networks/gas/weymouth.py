"""Gas flow by the Weymouth equations, with compressors (the thesis's 4-11 to 4-13)."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

_MAX_ITERATIONS = 200
_DENSE_UNKNOWNS = 60
_LEAST_BAR = 1e-6


class Packing(NamedTuple):
    """The last nodes are cells, which take kw_per_bar · (p − before_bar): one step of implicit Euler."""

    kw_per_bar: Array
    before_bar: Array

    @property
    def cells(self) -> slice:
        """In a state, or among the nodes."""
        return slice(-len(self.kw_per_bar), None)


def signed_root(squared_bar2: Array) -> Array:
    return np.copysign(np.sqrt(np.abs(squared_bar2)), squared_bar2)


def root_slope(squared_bar2: Array) -> Array:
    return 0.5 / np.maximum(np.sqrt(np.abs(squared_bar2)), _LEAST_BAR)


@dataclass(frozen=True, eq=False)
class Weymouth:
    """Newton's method on branch flows and squared pressures together, for many cases at once.

    In Q·|Q| / k² = p₁² − p₂² the slope at zero flow is zero, not infinite as in the square-root form.
    A state holds the flows of the pipes, those of the compressors, and the squared pressures. These
    go below zero where the demand cannot be delivered.
    """

    starts: NDArray[np.int64]
    """By branch, pipes first."""
    ends: NDArray[np.int64]
    k_kw_per_bar: Array
    """By pipe."""
    fuel_per_bar: Array
    """By compressor."""
    held_bar2: Array
    """By node; NaN where the pressure is free."""

    def solve(
        self, demand_kw: Array, ratios: Array, guess: Array | None = None, packing: Packing | None = None
    ) -> Array:
        """States by case, from demands by case and node and ratios by case and compressor."""
        branches, pipes = len(self.starts), len(self.k_kw_per_bar)
        states = np.zeros((len(demand_kw), branches + len(self.held_bar2)))
        scale_kw = np.abs(demand_kw).sum(axis=1, keepdims=True) + 1e-3 * self.k_kw_per_bar.min(initial=1.0)
        # With one slope for all flows, the first step solves a linear network: a good start.
        least_kw, rounding_kw = scale_kw, 1e-10 * scale_kw
        if guess is not None:
            states[:], least_kw = guess, 1e-4 * scale_kw
        else:
            states[:, branches:] = np.nan_to_num(self.held_bar2, nan=np.nanmax(self.held_bar2))
            if packing:
                states[:, packing.cells] = packing.before_bar * np.abs(packing.before_bar)
        if packing:
            rounding_kw += 1e-14 * packing.kw_per_bar @ np.abs(packing.before_bar)
        for _ in range(_MAX_ITERATIONS):
            residuals = self._residuals(states, demand_kw, ratios)
            if packing:
                cells_bar = signed_root(states[:, packing.cells])
                residuals[:, packing.cells] -= packing.kw_per_bar * (cells_bar - packing.before_bar)
            rounding_bar2 = 1e-14 * np.abs(states[:, branches:]).max(axis=1, keepdims=True)
            errors = np.abs(residuals)
            if (errors[:, :branches] <= rounding_bar2).all() and (
                # Sources and compressors may drive far more gas round than is drawn.
                errors[:, branches:] <= rounding_kw + 1e-14 * np.abs(states[:, :branches]).max(initial=0.0)
            ).all():
                return states
            entries = self._entries(states, ratios, np.maximum(np.abs(states[:, :pipes]), least_kw), packing)
            change = self._solve_linear(entries, residuals[:, :, None])[:, :, 0]
            if packing:
                # A cell's content is linear in its pressure: a step in the square would overshoot.
                cells_bar -= change[:, packing.cells] * root_slope(states[:, packing.cells])
            states -= change
            if packing:
                states[:, packing.cells] = cells_bar * np.abs(cells_bar)
            least_kw = 1e-8 * scale_kw
        raise RunError(f"gas: the flow did not settle in {_MAX_ITERATIONS} Newton steps")

    def fuel_kw(self, states: Array, ratios: Array) -> Array:
        """By case and compressor."""
        flow_kw, suction_bar = self._at_compressors(states)
        return self.fuel_per_bar * flow_kw * suction_bar * (ratios - 1)

    def arriving_kw(self, states: Array, ratios: Array) -> Array:
        """By case and node: what the branches bring, less the compressors' fuel."""
        arriving_kw = (self._incidence @ states[:, : len(self.starts)].T).T
        if len(self.fuel_per_bar):
            np.subtract.at(arriving_kw.T, self._suctions, self.fuel_kw(states, ratios).T)
        return np.asarray(arriving_kw)

    def sensitivities(self, state: Array, ratios: Array, outputs: Sequence[int]) -> tuple[Array, Array]:
        """Of entries of a state, or of the total fuel as the one after them: by demand, and by ratio."""
        weights = np.zeros((len(outputs), len(state) + 1))
        weights[np.arange(len(outputs)), outputs] = 1.0
        return self.weighted_sensitivities(state, ratios, weights)

    def weighted_sensitivities(
        self, state: Array, ratios: Array, weights: Array, packing: Packing | None = None
    ) -> tuple[Array, Array]:
        """The same of weighted sums of those entries, one for each row of `weights`."""
        branches, pipes = len(self.starts), len(self.k_kw_per_bar)
        flow_kw, suction_bar = (values[0] for values in self._at_compressors(state[None]))
        by_flow, by_suction = (values[0] for values in self._fuel_slopes(state[None], ratios[None]))
        fuel_by_ratio = self.fuel_per_bar * flow_kw * suction_bar
        by_state, of_fuel = weights[:, :-1].copy(), weights[:, -1:]
        by_state[:, pipes:branches] += of_fuel * by_flow
        by_state[:, branches:] += of_fuel * np.bincount(self._suctions, by_suction, len(self.held_bar2))
        least_kw = 1e-6 * (1 + np.abs(state[:branches]).max(initial=0.0))
        slope_flow_kw = np.maximum(np.abs(state[None, :pipes]), least_kw)
        entries = self._entries(state[None], ratios[None], slope_flow_kw, packing)
        adjoint = splu(self._matrix(entries[0], transposed=True)).solve(by_state.T).T
        by_demand = adjoint[:, branches:] * self._free
        by_ratio = (by_demand[:, self._suctions] + of_fuel) * fuel_by_ratio
        suction_bar2 = state[branches + self._suctions]
        return by_demand, by_ratio - adjoint[:, pipes:branches] * 2 * ratios * suction_bar2

    @cached_property
    def stations(self) -> NDArray[np.int64]:
        """By node: a number that it shares with those that compressors tie its pressure to."""
        ends = self._suctions, self.ends[len(self.k_kw_per_bar) :]
        ties = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(self.held_bar2),) * 2)
        return np.asarray(connected_components(ties, directed=False)[1])

    @cached_property
    def _free(self) -> NDArray[np.bool_]:
        return np.isnan(self.held_bar2)

    @cached_property
    def _suctions(self) -> NDArray[np.int64]:
        return self.starts[len(self.k_kw_per_bar) :]

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        count = len(self.starts)
        places = np.concatenate([self.starts, self.ends]), np.tile(np.arange(count), 2)
        return sparse.csr_array((np.repeat([-1.0, 1.0], count), places), shape=(len(self.held_bar2), count))

    @cached_property
    def _pattern(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The Jacobian's rows and columns, in the order of `_entries`."""
        branch, node = np.arange(len(self.starts)), len(self.starts) + np.arange(len(self.held_bar2))
        starts, ends, pipe = node[self.starts], node[self.ends], branch[: len(self.k_kw_per_bar)]
        return (
            np.concatenate([pipe, branch, branch, starts, ends, node]),
            np.concatenate([pipe, starts, ends, branch, branch, node]),
        )

    def _at_compressors(self, states: Array) -> tuple[Array, Array]:
        branches = len(self.starts)
        flow_kw = np.maximum(states[:, len(self.k_kw_per_bar) : branches], 0.0)
        return flow_kw, np.sqrt(np.maximum(states[:, branches + self._suctions], 1e-12))

    def _fuel_slopes(self, states: Array, ratios: Array) -> tuple[Array, Array]:
        """By a compressor's flow, and by its squared suction pressure."""
        flow_kw, suction_bar = self._at_compressors(states)
        lift = self.fuel_per_bar * (ratios - 1)
        return lift * suction_bar * (flow_kw > 0), lift * flow_kw / (2 * suction_bar) * (suction_bar > 1e-5)

    def _residuals(self, states: Array, demand_kw: Array, ratios: Array) -> Array:
        branches, pipes = len(self.starts), len(self.k_kw_per_bar)
        flow_kw, squared_bar2 = states[:, :pipes], states[:, branches:]
        reached_bar2 = squared_bar2[:, self.starts]
        reached_bar2[:, :pipes] -= flow_kw * np.abs(flow_kw) / self.k_kw_per_bar**2
        reached_bar2[:, pipes:] *= ratios**2
        at_nodes = np.where(
            self._free, self.arriving_kw(states, ratios) - demand_kw, squared_bar2 - self.held_bar2
        )
        return np.hstack([reached_bar2 - squared_bar2[:, self.ends], at_nodes])

    def _entries(self, states: Array, ratios: Array, slope_flow_kw: Array, packing: Packing | None) -> Array:
        pipes, free = len(self.k_kw_per_bar), self._free
        ones = np.ones((len(states), len(self.starts)))
        gains, leaving, diagonal = ones.copy(), ones.copy(), np.tile(1.0 - free, (len(states), 1))
        if len(self.fuel_per_bar):
            by_flow, by_suction = self._fuel_slopes(states, ratios)
            gains[:, pipes:] = ratios**2
            leaving[:, pipes:] += by_flow
            np.subtract.at(diagonal.T, self._suctions, (by_suction * free[self._suctions]).T)
        if packing:
            diagonal[:, packing.cells] -= packing.kw_per_bar * root_slope(states[:, packing.cells])
        slopes = -2 * slope_flow_kw / self.k_kw_per_bar**2
        return np.hstack(
            [slopes, gains, -ones, -leaving * free[self.starts], ones * free[self.ends], diagonal]
        )

    @cached_property
    def _layouts(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        """The Jacobian and its transpose, with each entry's number as its value."""
        size, (rows, columns) = len(self.starts) + len(self.held_bar2), self._pattern
        matrix = sparse.csc_array((np.arange(len(rows)), (rows, columns)), shape=(size, size))
        return matrix, matrix.T.tocsc()

    def _matrix(self, entries: Array, *, transposed: bool = False) -> sparse.csc_array:
        matrix = copy.copy(self._layouts[transposed])  # building one takes longer than factorising it
        matrix.data = entries[matrix.data]
        return matrix

    def _solve_linear(self, entries: Array, right: Array) -> Array:
        size = right.shape[1]
        try:
            if size > _DENSE_UNKNOWNS:
                return np.array(
                    [splu(self._matrix(own)).solve(side) for own, side in zip(entries, right, strict=True)]
                )
            matrices = np.zeros((len(entries), size, size))
            matrices[(slice(None), *self._pattern)] = entries
            return np.asarray(np.linalg.solve(matrices, right), dtype=float)
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise RunError("gas: sources and compressors fix some pressure twice, or none at all") from error
