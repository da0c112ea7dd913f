"""A gas network with line pack over a window: the plant's own equations, and their adjoint for the slopes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.constraints.network_models import LEAST_BAR, GasModel
from hub_mosaik.messages import LinePackState
from hub_mosaik.networks.gas.cells import Cells
from hub_mosaik.networks.gas.weymouth import Packing, root_slope
from hub_mosaik.plant.line_pack_start import line_pack_at_start
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array

FUEL, CONTENT = -2, -1
_FORGOTTEN = 1e-5
"""The share of its peak at which the pipes' memory of earlier steps is cut off."""


class GasTrajectory:
    """Rows are the plant's steps, of which a step of the plan may have several.

    The outputs are the flows and pressures that have `limits`, and then the `FUEL` and the `CONTENT`.
    """

    def __init__(self, case: Case, network: GasModel) -> None:
        self._case, self._network = case, network
        self._cells = cells = Cells(case.scenario.gas, network.equations, case.of_plant.timeline.step_h)
        self.rows_a_step = case.timeline.step_s // case.of_plant.timeline.step_s
        branches, compressors = cells.ends.shape[1], len(case.scenario.gas.compressors)
        flows = {
            entry: at
            for own in cells.ends.tolist()
            for at, entry in enumerate(own)
            if at >= branches - compressors or network.high[at] < np.inf
        }
        self._flows = np.array(list(flows), dtype=int)
        self.limits = np.array([*flows.values(), *range(branches, len(network.limits))])
        """By output, its place among the network's limits."""
        self._pressures = slice(len(flows), FUEL)
        limits = [network.limits[at] for at in self.limits]
        self.low, self.high = np.array([(limit.low, limit.high) for limit in limits], dtype=float).T
        self.low[len(flows) :] = np.maximum(self.low[len(flows) :], LEAST_BAR)
        # A draw lowers the pressure ever faster, so its tangents cut off nothing that is allowed.
        # That is not so for its square, which takes over only far below the limit, on the way through zero.
        self._knee_bar = self.low[len(flows) :] / 2
        has_least = self.low[len(flows) :] > LEAST_BAR
        self._watched_bar2 = np.where(has_least, -np.inf, (self.high[len(flows) :] / 2) ** 2)

    def start_from(self, state: LinePackState, steps: int) -> None:
        """With no measured state, from the run's start."""
        state = state or line_pack_at_start(self._case.of_plant)
        self._start_bar, self.initial_kwh = self._cells.pressures_in(state), float(state["initial_kwh"])
        self.controls = np.full((steps, len(self._network.controls)), np.nan)
        """By step, as they were last followed."""
        self.outputs = np.zeros((steps * self.rows_a_step, len(self.limits) + 2))
        self._states: list[Array] = [np.zeros(0)] * len(self.outputs)
        self._has_run = False

    def follow(self, controls: Array) -> None:
        """Steps before the first change stay as they are."""
        cells, changed = self._cells, np.flatnonzero(~(np.abs(controls - self.controls) <= 1e-9).all(axis=1))
        if self._has_run and not len(changed):
            return
        self.controls, first = controls, changed[0] if self._has_run else 0
        demand_kw, self._ratios = self._network.split(controls)
        demand_kw = np.pad(demand_kw, ((0, 0), (0, cells.count)))
        for row in range(first * self.rows_a_step, len(self.outputs)):
            step = slice(row // self.rows_a_step, row // self.rows_a_step + 1)
            solve = self._solver(demand_kw[step], self._ratios[step], row)
            states = self._states[row] = cells.advance(self._before_bar(row), solve)
            squared_bar2, found = states[self._judged(states), cells.nodes], self.outputs[row]
            root_bar = self._root_bar(squared_bar2)
            found[: len(self._flows)] = states[:, self._flows].mean(axis=0)
            found[self._pressures] = (root_bar + squared_bar2 / root_bar) / 2
            found[FUEL] = cells.equations.fuel_kw(states, self._ratios[step]).sum() / len(states)
            found[CONTENT] = cells.kwh_per_bar @ cells.pressures_bar(states[-1])
        self._has_run = True

    def miss_bar(self, step: int, measured: LinePackState) -> float:
        """How far the cells' pressures at the start of a step are from the measured ones, at most."""
        if not measured:
            return np.inf
        return float(
            np.abs(self._cells.pressures_in(measured) - self._before_bar(step * self.rows_a_step)).max()
        )

    def _solver(self, demand_kw: Array, ratios: Array, row: int) -> Callable[[Array | None, Packing], Array]:
        """For a row's substeps in turn. Each starts from its last solution, which is mostly close."""
        earlier = iter(self._states[row])

        def solve(guess: Array | None, packing: Packing) -> Array:
            guess = next(earlier, self._states[row - 1][-1] if row and guess is None else guess)
            return np.asarray(self._cells.equations.solve(demand_kw, ratios, guess, packing)[0])

        return solve

    def _judged(self, states: Array) -> np.ndarray:
        """By node, the substep whose pressure counts: the last, unless the node need only not run dry."""
        squared_bar2 = states[:, self._cells.nodes]
        watched = squared_bar2.min(axis=0) < self._watched_bar2
        return np.where(watched, squared_bar2.argmin(axis=0), len(states) - 1)

    def _before_bar(self, row: int) -> Array:
        return self._cells.pressures_bar(self._states[row - 1][-1]) if row else self._start_bar

    def _root_bar(self, squared_bar2: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(squared_bar2, self._knee_bar**2)))

    def slopes(self, wanted: Sequence[tuple[int, int]]) -> sparse.csr_array:
        """For each row and output: by step and control, flat. One sweep back in time finds them all."""
        cells, count = self._cells, self.controls.shape[1]
        by_row: defaultdict[int, list[int]] = defaultdict(list)
        for at, (row, _) in enumerate(wanted):
            by_row[row].append(at)
        active, by_cell, peaks = np.zeros(0, dtype=int), np.zeros((0, cells.count)), np.zeros(len(wanted))
        parts = []
        for row in range(max(by_row), -1, -1):
            active = np.append(active, np.array(by_row[row], dtype=int))
            if not len(active):
                continue
            by_control, by_cell = self._step_back(row, [wanted[at][1] for at in by_row[row]], by_cell)
            places = row // self.rows_a_step * count + np.arange(count)
            parts.append((by_control.ravel(), active.repeat(count), np.tile(places, len(active))))
            memory = np.abs(by_cell).sum(axis=1)
            peaks[active] = np.maximum(peaks[active], memory)
            kept = memory > _FORGOTTEN * peaks[active]
            active, by_cell = active[kept], by_cell[kept]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(wanted), self.controls.size))

    def memory(self, step: int) -> float:
        """What a draw in a step does to the last content, as a share of what one in any step can do."""
        slopes = self.slopes([(len(self.outputs) - 1, CONTENT)]).toarray().reshape(self.controls.shape)
        by_step = np.abs(slopes[:, : self._network.powers]).sum(axis=1)
        return float(by_step[step] / by_step.max()) if by_step.any() else 1.0

    def _step_back(self, row: int, outputs: list[int], by_cell: Array) -> tuple[Array, Array]:
        """The slopes of later outputs and then of a row's own: by its controls, and by the cells before it.

        `by_cell` has those of the later outputs by the cells after it.
        """
        cells, states, ratios = self._cells, self._states[row], self._ratios[row // self.rows_a_step]
        own = np.zeros((len(by_cell) + len(outputs), self.outputs.shape[1]))
        own[len(by_cell) + np.arange(len(outputs)), outputs] = 1.0
        by_cell = np.pad(by_cell, ((0, len(outputs)), (0, 0))) + own[:, [CONTENT]] * cells.kwh_per_bar
        weights = np.zeros((len(own), len(states[0]) + 1))
        weights[:, self._flows] = own[:, : len(self._flows)] / len(states)
        weights[:, -1] = own[:, FUEL] / len(states)
        judged = self._judged(states)
        by_squared = own[:, self._pressures] / (2 * self._root_bar(states[judged, cells.nodes]))
        by_control = np.zeros((len(own), self.controls.shape[1]))
        packing = Packing(cells.kw_per_bar, self._before_bar(row))
        for substep, state in reversed(list(enumerate(states))):
            weights[:, cells.nodes] = by_squared * (judged == substep)
            weights[:, -1 - cells.count : -1] = by_cell * root_slope(state[-cells.count :])
            by_demand, by_ratio = cells.equations.weighted_sensitivities(state, ratios, weights, packing)
            by_control += self._network.by_control(by_demand, by_ratio, ratios)
            by_cell = -by_demand[:, -cells.count :] * cells.kw_per_bar
        return by_control, by_cell
