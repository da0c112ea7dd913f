"""Steady gas flow by the Weymouth equations (Huo's thesis, 4-11 and 4-12)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.gas import Gas
from hub_mosaik.values import Array

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class GasState:
    pressure_bar: Array
    flow_kw: Array
    """By pipe, positive from `from` to `to`."""
    undelivered_kw: Array
    """By node: the demand that is left when the pressure there has fallen to zero."""


class GasFlow:
    """Newton's method on pipe flows and squared pressures together.

    In Q·|Q| / k² = p₁² − p₂² the slope at zero flow is zero, not infinite as in the square-root form.
    """

    def __init__(self, gas: Gas) -> None:
        self.nodes, self.pipes = list(gas.nodes), list(gas.pipes)
        self.position = {name: position for position, name in enumerate(self.nodes)}
        self._starts = np.array([self.position[pipe.from_node] for pipe in gas.pipes.values()], dtype=int)
        self._ends = np.array([self.position[pipe.to_node] for pipe in gas.pipes.values()], dtype=int)
        self._k = np.array([pipe.k_kw_per_bar for pipe in gas.pipes.values()])
        self._source_bar2 = np.array([(node.pressure_bar or 0.0) ** 2 for node in gas.nodes.values()])
        self._is_source = self._source_bar2 > 0
        self._jacobian = self._build_jacobian(self._is_source)

    def solve(self, demand_kw: Array) -> GasState:
        """`demand_kw` is by node; a negative one is fed in."""
        # A node is served in full, or else it is held at zero pressure and takes what arrives.
        starved = np.zeros(len(self.nodes), dtype=bool)
        for _ in range(10 * len(self.nodes) + 10):
            jacobian = self._build_jacobian(self._is_source | starved) if starved.any() else self._jacobian
            squared_bar2, flow_kw = self._newton(jacobian, self._is_source | starved, demand_kw)
            short_kw = np.where(starved, demand_kw - self._inflow_kw(flow_kw), 0.0)
            below_zero = (squared_bar2 < -_TOLERANCE) & (demand_kw > 0)
            if (short_kw < -_TOLERANCE).any():
                starved &= short_kw >= -_TOLERANCE
            elif below_zero.any():
                starved |= below_zero
            else:
                return GasState(np.sqrt(np.maximum(squared_bar2, 0.0)), flow_kw, np.maximum(short_kw, 0.0))
        raise RunError("gas: found no consistent set of nodes that go short")

    def record(self, state: GasState) -> Record:
        record = Record()
        for name, pressure_bar, short_kw in zip(
            self.nodes, state.pressure_bar.tolist(), state.undelivered_kw.tolist(), strict=True
        ):
            record.values[f"gas.node.{name}.pressure_bar"] = pressure_bar
            record.values[f"gas.node.{name}.undelivered_kw"] = short_kw
            if short_kw > 1e-6:
                detail = "no positive pressure can deliver this demand"
                record.events.append(Event("gas_undelivered", f"gas.node.{name}", short_kw, "kW", detail))
        for name, flow_kw in zip(self.pipes, state.flow_kw.tolist(), strict=True):
            record.values[f"gas.pipe.{name}.flow_kw"] = flow_kw
        return record

    def _inflow_kw(self, flow_kw: Array) -> Array:
        size = len(self.nodes)
        return np.asarray(np.bincount(self._ends, flow_kw, size) - np.bincount(self._starts, flow_kw, size))

    def _build_jacobian(self, fixed: NDArray[np.bool_]) -> sparse.csc_array:
        """[[slopes, incidence], [incidenceᵀ, 0]], with ones in place of the slopes."""
        count = len(self.pipes)
        signs = np.repeat([-1.0, 1.0], count)
        entries = np.tile(np.arange(count), 2), np.concatenate([self._starts, self._ends])
        incidence = sparse.csc_array((signs, entries), shape=(count, len(self.nodes)))[:, ~fixed]
        blocks: Any = [[sparse.eye_array(count), incidence], [incidence.T, None]]
        jacobian: sparse.csc_array = sparse.block_array(blocks).tocsc()
        jacobian.sort_indices()
        return jacobian

    def _newton(
        self, jacobian: sparse.csc_array, fixed: NDArray[np.bool_], demand_kw: Array
    ) -> tuple[Array, Array]:
        count = len(self.pipes)
        squared_bar2, flow_kw = self._source_bar2.copy(), np.zeros(count)
        if not count:
            return squared_bar2, flow_kw
        scale_kw = max(float(np.abs(demand_kw).sum()), 1e-3 * float(self._k.min()))
        # The first step, with one slope for all flows, solves a linear network: a good start.
        slope_flow_kw = np.full(count, scale_kw)
        for _ in range(_MAX_ITERATIONS):
            drop_bar2 = squared_bar2[self._starts] - squared_bar2[self._ends]
            residual = np.concatenate(
                [
                    drop_bar2 - flow_kw * np.abs(flow_kw) / self._k**2,
                    (demand_kw - self._inflow_kw(flow_kw))[~fixed],
                ]
            )
            if (
                np.abs(residual[:count]).max() <= 1e-14 * np.abs(squared_bar2).max()
                and np.abs(residual[count:]).max(initial=0.0) <= _TOLERANCE * scale_kw
            ):
                return squared_bar2, flow_kw
            jacobian.data[jacobian.indptr[:count]] = 2 * slope_flow_kw / self._k**2
            change = splu(jacobian).solve(residual)
            flow_kw += change[:count]
            squared_bar2[~fixed] += change[count:]
            slope_flow_kw = np.maximum(np.abs(flow_kw), 1e-8 * scale_kw)
        raise RunError(f"gas: the flow did not settle in {_MAX_ITERATIONS} Newton steps")
