"""AC power flow on a pandapower grid, for injections that change from step to step."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandapower

from hub_mosaik.events import Event, Record
from hub_mosaik.networks.fixed_point import FixedPoint
from hub_mosaik.networks.grid import BRANCH_TABLES, result_columns
from hub_mosaik.networks.grid_sources import Net
from hub_mosaik.values import Array

Results = dict[tuple[str, str], Array]
"""By pandapower's table and result column, in the order of the table's rows."""

_RECORDED = (("bus", "vm_pu"), *((table, "loading_percent") for table in BRANCH_TABLES))


@dataclass
class _Step:
    load_mva: np.ndarray
    results: Results | None
    """None if the power flow diverged."""
    tables_filled: bool


class PowerFlow:
    """Solves by fixed-point iteration where that covers the grid, and otherwise by `pandapower.runpp`."""

    def __init__(self, net: Net) -> None:
        self.net = net
        self.steady = True
        """A caller that changes `net` from step to step clears this, and gets `runpp`."""
        self.position = {int(bus): position for position, bus in enumerate(net.bus.index)}
        # Static generators, because further loads would change a bus's mean voltage dependence.
        self._injectors = pandapower.create_sgens(net, net.bus.index, 0.0, name="hub-mosaik")
        self._recorded = [(table, column) for table, column in _RECORDED if len(net[table])]
        self._columns = [column for table, _ in self._recorded for column in result_columns(net, table)]
        self._fast: FixedPoint | None = None
        self._examined = False
        self._last = _Step(np.zeros(0), None, False)

    def forget(self) -> None:
        """Call this after a change to `net`."""
        self._fast, self._examined = None, False

    @property
    def converged(self) -> bool:
        return self._last.results is not None

    def solve(self, load_mva: np.ndarray) -> None:
        """`load_mva` is P + jQ drawn at each bus on top of the grid's own elements."""
        if self.steady and not self._examined:
            self._examined = True
            if self._run_pandapower(np.zeros_like(load_mva)):
                self._fast = FixedPoint.for_solved(self.net)
        results = self._fast.solve(load_mva) if self._fast and self.steady else None
        if results is not None:
            self._last = _Step(load_mva, results, tables_filled=False)
        else:
            self._last = _Step(load_mva, {} if self._run_pandapower(load_mva) else None, tables_filled=True)

    def result(self, table: str, column: str) -> Array:
        """A column of the last step's `res_<table>`. All NaN after a divergence, never older values."""
        step = self._last
        if step.results is not None and (table, column) in step.results:
            return step.results[table, column]
        if step.results is None or not (step.tables_filled or self._run_pandapower(step.load_mva)):
            return np.full(len(self.net[table]), np.nan)
        step.tables_filled = True
        found = self.net[f"res_{table}"][column].reindex(self.net[table].index)
        step.results[table, column] = found.to_numpy(dtype=float, copy=True)
        return step.results[table, column]

    def record(self) -> Record:
        values = np.concatenate([self.result(*source) for source in self._recorded])
        record = Record(dict(zip(self._columns, values.tolist(), strict=True)))
        record.values["grid.converged"] = float(self.converged)
        if not self.converged:
            drawn_mva = float(np.abs(self._last.load_mva.sum()))
            detail = "the power flow found no solution, so the grid's results are empty"
            record.events.append(Event("diverged", "grid", drawn_mva, "MVA", detail))
        return record

    def _run_pandapower(self, load_mva: np.ndarray) -> bool:
        self.net.sgen.loc[self._injectors, "p_mw"] = -load_mva.real
        self.net.sgen.loc[self._injectors, "q_mvar"] = -load_mva.imag
        controlled = bool(self.net.controller.in_service.any())
        try:
            with warnings.catch_warnings():
                # A diverging Newton iteration overflows on its way; the flag says it all.
                warnings.simplefilter("ignore", RuntimeWarning)
                pandapower.runpp(self.net, numba=False, run_control=controlled)
        except (pandapower.LoadflowNotConverged, pandapower.ControllerNotConverged):
            return False
        return True
