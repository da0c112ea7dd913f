"""A fast power flow for grids of constant-power loads: V = V₀ + Y⁻¹ · conj(S / V)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from hub_mosaik.networks.grid_sources import Net
from hub_mosaik.values import Array

_TOLERANCE_PU = 1e-11
_MAX_ITERATIONS = 60
_NOT_COVERED = ("controller", "gen", "trafo3w", "dcline", "xward", "svc", "tcsc", "ssc", "vsc")


class FixedPoint:
    """Iterates on pandapower's own admittance matrix, which is factorised once."""

    @classmethod
    def for_solved(cls, net: Net) -> FixedPoint | None:
        """From a grid that `runpp` has just solved; None unless this method covers it and agrees."""
        if any(table in net and net[table].in_service.any() for table in _NOT_COVERED):
            return None
        if net.load.filter(regex="^const_.*_percent$").to_numpy().any():
            return None
        try:
            solver = cls(net)
        except (KeyError, AttributeError, RuntimeError):  # other internals, or no bus besides the slack
            return None
        results = solver.solve(np.zeros(len(net.bus), dtype=complex))
        agrees = results is not None and all(
            np.allclose(values, net[f"res_{table}"][column], rtol=1e-6, atol=1e-5, equal_nan=True)
            for (table, column), values in results.items()
            if len(values)
        )
        return solver if agrees else None

    def __init__(self, net: Net) -> None:
        model = net._ppc["internal"]
        admittance = model["Ybus"].tocsr()
        self._base_mva = model["baseMVA"]
        self._start = np.array(model["V"])
        self._free, slack = model["pq"], model["ref"]
        self._lu = splu(admittance[self._free][:, self._free].tocsc())
        self._no_load = -self._lu.solve(admittance[self._free][:, slack] @ self._start[slack])
        self._own_pu = np.array(model["Sbus"])
        # Buses that are out of service or cut off sort behind the solved ones.
        nodes = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
        self._live = nodes < len(self._start)
        self._nodes = nodes[self._live]
        self._current_matrices = model["Yf"].tocsr(), model["Yt"].tocsr()
        self._in_model = np.array(model["branch_is"])
        ends = net._ppc["branch"][:, :2].real.astype(int).T
        self._base_ka = self._base_mva / (np.sqrt(3) * net._ppc["bus"][ends, 9].real)
        # pandapower gives 0 for a branch that is switched off between live buses, and else NaN.
        self._off_ka = np.where(ends < len(self._start), 0.0, np.nan)
        self._lines, self._trafos = (
            slice(*net._pd2ppc_lookups["branch"].get(table, (0, 0))) for table in ("line", "trafo")
        )
        line, trafo = net.line, net.trafo
        self._line_rated_ka = _floats(line.max_i_ka * line.df * line.parallel)
        rated_mva = _floats(trafo.sn_mva * trafo.df * trafo.parallel)
        self._trafo_rated_ka = rated_mva / (np.sqrt(3) * _floats([trafo.vn_hv_kv, trafo.vn_lv_kv]))

    def solve(self, load_mva: np.ndarray) -> dict[tuple[str, str], Array] | None:
        """Results by pandapower's table and column, or None if the iteration does not settle."""
        power_pu = self._own_pu.copy()
        np.subtract.at(power_pu, self._nodes, load_mva[self._live] / self._base_mva)
        power_pu, voltage = power_pu[self._free], self._start[self._free]
        for _ in range(_MAX_ITERATIONS):
            previous, voltage = voltage, self._no_load + self._lu.solve(np.conj(power_pu / voltage))
            if np.abs(voltage - previous).max(initial=0.0) < _TOLERANCE_PU:
                voltages = self._start.copy()
                voltages[self._free] = voltage
                return self._results(voltages)
        return None

    def _results(self, voltages: np.ndarray) -> dict[tuple[str, str], Array]:
        at_buses = np.full(len(self._live), np.nan, dtype=complex)
        at_buses[self._live] = voltages[self._nodes]
        ends_ka = self._off_ka.copy()
        ends_ka[:, self._in_model] = [np.abs(matrix @ voltages) for matrix in self._current_matrices]
        ends_ka *= self._base_ka
        line_ka = ends_ka[:, self._lines].max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                ("bus", "vm_pu"): np.abs(at_buses),
                ("bus", "va_degree"): np.angle(at_buses, deg=True),
                ("line", "i_ka"): line_ka,
                ("line", "loading_percent"): 100 * line_ka / self._line_rated_ka,
                ("trafo", "loading_percent"): 100 * (ends_ka[:, self._trafos] / self._trafo_rated_ka).max(0),
            }


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float)
