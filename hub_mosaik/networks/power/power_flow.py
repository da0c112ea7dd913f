"""AC power flow on a pandapower grid, for loads that change from step to step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hub_mosaik.cores import one_thread
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import GridState
from hub_mosaik.networks.power.admittance import Admittance
from hub_mosaik.networks.power.control_state import ControlState
from hub_mosaik.networks.power.controllers import controllers_of
from hub_mosaik.networks.power.coverage import not_covered
from hub_mosaik.networks.power.fixed_point import FixedPoint
from hub_mosaik.networks.power.grid import BRANCH_TABLES, result_columns
from hub_mosaik.networks.power.headroom import Headroom
from hub_mosaik.networks.power.own_elements import OwnElements
from hub_mosaik.networks.power.runpp import Runpp
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array

_RECORDED = (("bus", "vm_pu"), *((table, "loading_percent") for table in BRANCH_TABLES))
_EXACT_PU, _QUICK_PU = 1e-10, 1e-7


class PowerFlow:
    """Solves by fixed-point iteration where that covers the grid, and otherwise by `pandapower.runpp`.

    Loads are P + jQ in MVA by bus, on top of the grid's own elements.
    """

    def __init__(self, net: Net, own: OwnElements | None = None) -> None:
        self.net, self._own = net, own
        self.steady = True
        """A caller that changes `net` from step to step clears this, and gets `runpp`."""
        self._buses = net.bus.index.to_numpy()
        self.position = {int(bus): position for position, bus in enumerate(net.bus.index)}
        self.columns = [
            *(name for table, _ in _RECORDED for name in result_columns(net, table)),
            "grid.slack_kw",
        ]
        """The names of the outputs."""
        borders = np.cumsum([0, *(len(net[table]) for table, _ in _RECORDED)])
        self._spans = {key: slice(*borders[index : index + 2]) for index, key in enumerate(_RECORDED)}
        self._runpp = Runpp(net)
        self._control_state = ControlState(net) if controllers_of(net) else None
        self._step, self._factors = 0, np.zeros(own.patterns_mva.shape[1] if own else 0)
        self._fast: tuple[Admittance, FixedPoint] | None = None
        self._obstacle: str | None = None
        self._load_mva = np.zeros(len(net.bus), dtype=complex)
        self._outputs = np.full(len(self.columns), np.nan)
        self._tables_are_stale = False
        """Whether the net's result tables are of another case than the last `solve`."""

    def forget(self) -> None:
        """Call this after a change to `net`."""
        self._fast = self._obstacle = None

    @property
    def is_fast(self) -> bool:
        return self._fast_method() is not None

    def set_time(self, step: int, factors: Array | None = None) -> None:
        """The step for the controllers' series, and its `OwnElements.factors`."""
        self._step, self._factors = step, self._factors if factors is None else factors

    @property
    def state(self) -> GridState:
        """Each flow moves the controllers on from here. Empty if the grid has none."""
        return self._control_state.read() if self._control_state else {}

    @state.setter
    def state(self, state: GridState) -> None:
        if self._control_state:
            self._control_state.restore(state)

    def evaluate(self, loads_mva: np.ndarray, *, quick: bool = False) -> Array:
        """The outputs of many cases, by case and output. All NaN where a power flow diverges.

        `quick` is good to 1e-7 pu, and gives up close to voltage collapse, where only `runpp` may converge.
        """
        outputs = np.full((len(loads_mva), len(self.columns)), np.nan)
        if fast := self._fast_method():
            grid, iteration = fast
            all_mva = self._with_own(loads_mva).T
            outputs = grid.outputs(iteration.solve(all_mva, _QUICK_PU if quick else _EXACT_PU), all_mva).T
            if quick:
                return outputs
        for case in np.flatnonzero(np.isnan(outputs[:, -1])):
            outputs[case] = (
                self._read_tables() if self._run_pandapower(loads_mva[case], self._step) else np.nan
            )
        return outputs

    def sensitivities(self, load_mva: np.ndarray, outputs: Sequence[int]) -> sparse.csr_array:
        """See `Admittance.sensitivities`. Controllers stay where they settle, and loads keep their power."""
        if fast := self._fast_method():
            voltages = fast[1].solve(self._with_own(load_mva)[:, None], _QUICK_PU)[:, 0]
            if not np.isnan(voltages[0]):
                return fast[0].sensitivities(voltages, outputs)
        if not (self._run_pandapower(load_mva, self._step) and self._runpp.solve_by_newton()):
            return sparse.csr_array((len(outputs), len(load_mva)), dtype=complex)
        grid = Admittance(self.net)
        return grid.sensitivities(grid.voltages, outputs)

    def headroom(self, patterns_mva: Any, limits: tuple[Array, Array]) -> Headroom | None:
        """See `Headroom`. None if the fast method does not cover the grid."""
        fast = self._fast_method()
        return fast and Headroom(fast[0], fast[1].voltages_for, patterns_mva, limits)

    def limit_areas(self) -> np.ndarray:
        """By output, its feeder. One for all if the fast method does not cover the grid."""
        fast = self._fast_method()
        return fast[0].areas(feeders=True) if fast else np.zeros(len(self.columns) - 1, dtype=int)

    def load_areas(self) -> np.ndarray:
        """By bus, a number that it shares with all that it can reach without passing a slack."""
        fast, count = self._fast_method(), len(self.position)
        return fast[0].areas(feeders=False)[:count] if fast else np.zeros(count, dtype=int)

    def solve(self, load_mva: np.ndarray) -> None:
        """One step, whose results `converged`, `result` and `record` then give."""
        self._load_mva = load_mva
        with one_thread():
            self._outputs = self.evaluate(load_mva[None])[0]
        self._tables_are_stale = self._fast is not None
        self._looked_up: dict[tuple[str, str], Array] = {}

    @property
    def converged(self) -> bool:
        return not np.isnan(self._outputs[-1])

    def result(self, table: str, column: str) -> Array:
        """A column of pandapower's `res_<table>`. All NaN after a divergence, never older values."""
        key = table, column
        if key in self._spans:
            return self._outputs[self._spans[key]]
        if key not in self._looked_up:
            solved = self.converged and self.fill_tables()
            self._looked_up[key] = self._column(*key) if solved else np.full(len(self.net[table]), np.nan)
        return self._looked_up[key]

    def fill_tables(self) -> bool:
        """Bring the net's result tables up to the last `solve`. Whether pandapower converged on it."""
        if self._tables_are_stale:
            self._tables_are_stale = False
            self._run_pandapower(self._load_mva)
        return not self._runpp.failure

    def record(self) -> Record:
        record = Record(dict(zip(self.columns, self._outputs.tolist(), strict=True)))
        record.values["grid.converged"] = float(self.converged)
        if not self.converged:
            detail = f"{self._runpp.failure}, so the grid's results are empty"
            record.events.append(Event("diverged", "grid", float(abs(self._load_mva.sum())), "MVA", detail))
        elif (cut_off := np.isnan(self.result("bus", "vm_pu")) & (self._load_mva != 0)).any():
            for bus, load_mva in zip(self._buses[cut_off], self._load_mva[cut_off], strict=True):
                detail = f"no slack reaches it, so the grid does not carry its {1000 * load_mva.real:.5g} kW"
                record.events.append(Event("voltage", f"grid.bus.{bus}", 1.0, "pu", detail))
        if self._obstacle:
            detail = f"solved by pandapower.runpp, which is slower, because of: {self._obstacle}"
            record.events.append(Event("note", "grid", 0.0, "", detail))
        return record

    def _fast_method(self) -> tuple[Admittance, FixedPoint] | None:
        if not self.steady:
            self._fast, self._obstacle = None, "a net that changes between steps"
        elif self._fast is None and self._obstacle is None:
            self._obstacle = ", ".join(not_covered(self.net)) or self._prepare_fast_method()
        return self._fast

    def _prepare_fast_method(self) -> str:
        """Return what stands against it. It rests on pandapower's internals, so it must agree once."""
        nothing = np.zeros((len(self.position), 1), dtype=complex)
        if self._own:
            self._own.write(self.net, 0 * self._factors)
        if not self._runpp.solve(nothing[:, 0]):
            return "no solution without the hubs"
        try:
            grid = Admittance(self.net)
            iteration = FixedPoint(grid)
            outputs = grid.outputs(iteration.solve(nothing, _EXACT_PU), nothing)[:, 0]
        except (KeyError, AttributeError, RuntimeError, ValueError):
            return "a grid with no branch, or an unknown pandapower"
        if not np.allclose(outputs, self._read_tables(), rtol=1e-6, atol=1e-4, equal_nan=True):
            return "a fast solution that differs"
        self._fast = grid, iteration
        return ""

    def _column(self, table: str, column: str) -> Array:
        found = self.net[f"res_{table}"][column].reindex(self.net[table].index)
        return np.array(found, dtype=float)

    def _read_tables(self) -> Array:
        net = self.net
        slack_mw = net.res_ext_grid.p_mw.sum() + (
            net.res_gen.p_mw[net.gen.slack].sum() if len(net.gen) else 0.0
        )
        return np.concatenate([*(self._column(*key) for key in _RECORDED), [1000 * slack_mw]])

    def _with_own(self, loads_mva: np.ndarray) -> np.ndarray:
        """The fast method takes the grid's elements that vary as loads at their buses."""
        if self._own is None or not self._factors.any():
            return loads_mva
        return np.asarray(loads_mva + self._own.patterns_mva @ self._factors)

    def _run_pandapower(self, load_mva: np.ndarray, step: int | None = None) -> bool:
        if self._own:
            self._own.write(self.net, self._factors)
        return self._runpp.solve(load_mva, step)
