"""A solved pandapower grid as matrices: what follows from its voltages, and how that moves with the load."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array

_ACTIVE_LOAD, _BASE_KV = 2, 9  # columns of pandapower's internal bus table


class Admittance:
    """The outputs are each bus's voltage, each line's and transformer's loading, and the slack's kW."""

    def __init__(self, net: Net) -> None:
        model = net._ppc["internal"]
        self.matrix = model["Ybus"].tocsr()
        self.base_mva: float = model["baseMVA"]
        self.voltages = np.array(model["V"])
        self.injection_pu = np.array(model["Sbus"])
        self.slack, self.pv, self.pq = model["ref"], model["pv"], model["pq"]
        self._angles = np.concatenate([self.pv, self.pq])
        self._slack_rows = sparse.csr_array(self.matrix[self.slack])
        self._slack_load_mw = float(model["bus"][self.slack, _ACTIVE_LOAD].real.sum())
        # Buses that are out of service or cut off sort behind the solved nodes.
        count = len(self.voltages)
        nodes = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
        self.live = nodes < count
        self.nodes = np.where(self.live, nodes, 0)
        self._slack_buses = np.flatnonzero(self.live & np.isin(self.nodes, self.slack))
        self.to_nodes = sparse.csr_array(
            (self.live * 1.0, (self.nodes, np.arange(len(nodes)))), (count, len(nodes))
        )

        in_model = np.array(model["branch_is"])
        ends = net._ppc["branch"][:, :2].real.astype(int).T
        base_ka = self.base_mva / (np.sqrt(3) * net._ppc["bus"][ends, _BASE_KV].real)
        sides, branches, rated_ka, owners = map(np.concatenate, zip(*_rated_ends(net), strict=True))
        rows = sides * in_model.sum() + (np.cumsum(in_model) - 1)[branches]
        currents = sparse.vstack([model["Yf"], model["Yt"], sparse.csr_matrix((1, count))]).tocsr()
        with np.errstate(divide="ignore"):
            percent = np.nan_to_num(100 * base_ka[sides, branches] / rated_ka, posinf=0.0)
        order = np.argsort(owners, kind="stable")
        currents = currents[np.where(in_model[branches], rows, -1)]  # the last row is all zeros
        self._loading = (sparse.diags(percent) @ currents).tocsr()[order]
        """Times the voltages: the loading in percent at each rated end of a branch, as a phasor."""
        self._first_end = np.flatnonzero(np.diff(owners[order], prepend=-1))
        # pandapower gives 0 for a branch that is switched off between live buses, and else NaN.
        unknown = (ends[sides, branches] >= count) & ~in_model[branches] | np.isnan(rated_ka)
        self._unknown = np.where(unknown[order], np.nan, 0.0)[:, None]

    def areas(self, *, feeders: bool) -> np.ndarray:
        """For each bus and branch, a number that it shares with all it can reach without passing a slack.

        With `feeders`, the busbars next to a slack divide the grid as well.
        """
        of_node = self._parts_between(self.matrix[self.slack].indices if feeders else self.slack)
        of_node[self.slack] = 0
        of_end = ((self._loading != 0) @ sparse.diags(of_node * 1.0)).max(axis=1).toarray().ravel()
        return np.append(of_node[self.nodes], of_end[self._first_end]).astype(int)

    def _parts_between(self, borders: np.ndarray) -> np.ndarray:
        """A label for each node. Each of the `borders` has one to itself."""
        inner = sparse.diags(1.0 * ~np.isin(np.arange(len(self.voltages)), borders))
        return np.asarray(connected_components((inner @ abs(self.matrix) @ inner) > 0, directed=False)[1])

    @cached_property
    def _area_nodes(self) -> Any:
        """By area between the slacks, and node: 1 where it lies there."""
        of_node = self._parts_between(self.slack)
        return sparse.csc_array((np.ones(len(of_node)), of_node, np.arange(len(of_node) + 1)))

    def outputs(self, voltages: np.ndarray, load_mva: np.ndarray) -> Array:
        """By output and case, from voltages by node and case, and the extra loads by bus and case."""
        vm_pu = np.where(self.live[:, None], np.abs(voltages)[self.nodes], np.nan)
        loading = self._worst_end(np.abs(self._loading @ voltages) + self._unknown)
        sent_pu = (voltages[self.slack] * np.conj(self._slack_rows @ voltages)).real.sum(axis=0)
        at_slack_mw = load_mva[self._slack_buses].real.sum(axis=0) + self._slack_load_mw
        slack_kw = 1000 * (sent_pu * self.base_mva + at_slack_mw)
        return np.vstack([vm_pu, loading, slack_kw])

    def most_change(self, changes: np.ndarray) -> Array:
        """How far each voltage and loading can move, by output and case, with changes by node and case."""
        return np.vstack([np.abs(changes)[self.nodes], self._worst_end(np.abs(self._loading @ changes))])

    def _worst_end(self, by_end: Array) -> Array:
        """By branch."""
        return np.maximum.reduceat(by_end, self._first_end) if len(by_end) else by_end

    def sensitivities(self, voltages: np.ndarray, outputs: Sequence[int]) -> sparse.csr_array:
        """d/dP + j·d/dQ of some outputs, for each MW and Mvar more load, by output and bus."""
        currents, angles, count = self.matrix @ voltages, self._angles, len(outputs)
        # Each output moves by Re(row · ΔV), so one solve with the transposed Jacobian gives all its buses.
        rows: Any = self._rows(voltages, currents)[list(outputs)].tocoo()
        # No load acts beyond a slack, so the outputs of different areas share a solve.
        pairs, pair_of = np.unique(
            self._area_nodes.indices[rows.col].astype(np.int64) * count + rows.row, return_inverse=True
        )
        areas, owners = np.divmod(pairs, count)
        turns = np.arange(len(pairs)) - areas.searchsorted(areas)
        packed = np.zeros((turns.max(initial=0) + 1, len(voltages)), dtype=complex)
        packed[turns[pair_of], rows.col] = rows.data
        by_angle, by_magnitude = packed * 1j * voltages, packed * voltages / np.abs(voltages)
        by_state = np.hstack([by_angle.real[:, angles], by_magnitude.real[:, self.pq]])
        adjoint = self._solve_adjoint(voltages, currents, by_state) if len(angles) else by_state
        by_node = np.zeros(packed.shape, dtype=complex)
        by_node[:, angles] -= adjoint[:, : len(angles)] / self.base_mva
        by_node[:, self.pq] -= 1j * adjoint[:, len(angles) :] / self.base_mva
        reach = self._area_nodes.tocsr()[areas].tocoo()
        owners, values = owners[reach.row], by_node[turns[reach.row], reach.col]
        is_slack_power = np.array(outputs)[owners] == len(self.nodes) + len(self._first_end)
        values[is_slack_power & np.isin(reach.col, self.slack)] = 1000.0
        found = sparse.csr_array((values, (owners, reach.col)), (count, len(voltages)))
        return sparse.csr_array(found @ self.to_nodes)

    def _solve_adjoint(self, voltages: np.ndarray, currents: np.ndarray, by_state: Array) -> Array:
        """With Newton's Jacobian: P at all but the slack and Q at load buses, by angle and magnitude."""
        count, size, entries = len(voltages), by_state.shape[1], self.matrix.tocoo()
        own = voltages * np.conj(currents)
        mutual = voltages[entries.row] * np.conj(entries.data * voltages[entries.col])
        rows, columns = (np.append(part, np.arange(count)) for part in (entries.row, entries.col))
        by_angle, by_magnitude = (
            1j * np.append(-mutual, own),
            np.append(mutual, own) / np.abs(voltages)[columns],
        )
        place = np.full((2, count), -1)
        place[0, self._angles], place[1, self.pq] = np.split(np.arange(size), [len(self._angles)])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        rows, columns = place[[0, 0, 1, 1]][:, rows].ravel(), place[[0, 1, 0, 1]][:, columns].ravel()
        kept = (rows >= 0) & (columns >= 0)
        transposed = sparse.csc_array((values[kept], (columns[kept], rows[kept])), shape=(size, size))
        return np.asarray(splu(transposed).solve(by_state.T).T, dtype=float)

    def _rows(self, voltages: np.ndarray, currents: np.ndarray) -> Any:
        """By output and node."""
        by_bus = np.conj(voltages / np.abs(voltages))[self.nodes], self.nodes, np.arange(len(self.nodes) + 1)
        phasors = self._loading @ voltages
        branches = self._first_end.searchsorted(np.arange(len(phasors)), side="right")
        worst = np.lexsort((-np.abs(phasors), branches))[self._first_end]
        turned = sparse.diags_array(np.exp(-1j * np.angle(phasors[worst]))) @ self._loading[worst]
        sent = np.conj(voltages[self.slack]) @ self._slack_rows
        sent[self.slack] += np.conj(currents[self.slack])
        nodes = np.union1d(np.flatnonzero(sent), self.slack)
        slack = 1000 * self.base_mva * sent[nodes], nodes, [0, len(nodes)]
        first, last = (sparse.csr_array(part, (len(part[2]) - 1, len(voltages))) for part in (by_bus, slack))
        return sparse.vstack([first, turned, last], format="csr")


def _rated_ends(net: Net) -> Iterator[tuple[np.ndarray, ...]]:
    """For each kind of branch end: its side, its internal branch, its rating in kA, and its output."""
    line, trafo, three = net.line, net.trafo, net.trafo3w
    line_ka = line.max_i_ka * line.df * line.parallel
    trafo_ka = trafo.sn_mva * trafo.df * trafo.parallel / np.sqrt(3)
    tables = {
        "line": [(0, 0, line_ka), (1, 0, line_ka)],
        "trafo": [(0, 0, trafo_ka / trafo.vn_hv_kv), (1, 0, trafo_ka / trafo.vn_lv_kv)],
        # A three-winding transformer is three branches around a star point.
        "trafo3w": [
            (min(leg, 1), leg, three[f"sn_{side}_mva"] / three[f"vn_{side}_kv"] / np.sqrt(3))
            for leg, side in enumerate(("hv", "mv", "lv"))
        ],
    }
    before = 0
    for table, ends in tables.items():
        first, rows = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0], np.arange(len(net[table]))
        for side, leg, rated_ka in ends:
            branches = first + leg * len(rows) + rows
            yield np.full(len(rows), side), branches, np.array(rated_ka, float), before + rows
        before += len(rows)
