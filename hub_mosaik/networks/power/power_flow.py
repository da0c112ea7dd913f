"""AC power flow on a pandapower grid, for loads that change from step to step."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower

from hub_mosaik.cores import one_thread
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.power.admittance import Admittance
from hub_mosaik.networks.power.fixed_point import FixedPoint, not_covered
from hub_mosaik.networks.power.grid import BRANCH_TABLES, result_columns
from hub_mosaik.networks.power.headroom import Headroom
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array

_RECORDED = (("bus", "vm_pu"), *((table, "loading_percent") for table in BRANCH_TABLES))
_EXACT_PU, _QUICK_PU = 1e-10, 1e-7


class PowerFlow:
    """Solves by fixed-point iteration where that covers the grid, and otherwise by `pandapower.runpp`.

    Loads are P + jQ in MVA by bus, on top of the grid's own elements.
    """

    def __init__(self, net: Net) -> None:
        self.net = net
        self.steady = True
        """A caller that changes `net` from step to step clears this, and gets `runpp`."""
        self.position = {int(bus): position for position, bus in enumerate(net.bus.index)}
        self.columns = [
            *(name for table, _ in _RECORDED for name in result_columns(net, table)),
            "grid.slack_kw",
        ]
        """The names of the outputs."""
        borders = np.cumsum([0, *(len(net[table]) for table, _ in _RECORDED)])
        self._spans = {key: slice(*borders[index : index + 2]) for index, key in enumerate(_RECORDED)}
        # Static generators, because further loads would change a bus's mean voltage dependence.
        self._injectors = pandapower.create_sgens(net, net.bus.index, 0.0, name="hub-mosaik")
        self._fast: tuple[Admittance, FixedPoint] | None = None
        self._obstacle: str | None = None
        self._load_mva = np.zeros(len(net.bus), dtype=complex)
        self._outputs = np.full(len(self.columns), np.nan)
        self._tables_hold: np.ndarray | None = None
        """The load that the net's result tables were last solved for."""

    def forget(self) -> None:
        """Call this after a change to `net`."""
        self._fast = self._obstacle = self._tables_hold = None

    def evaluate(self, loads_mva: np.ndarray, *, quick: bool = False) -> Array:
        """The outputs of many cases, by case and output. All NaN where a power flow diverges.

        `quick` is good to 1e-7 pu, and gives up close to voltage collapse, where only `runpp` may converge.
        """
        outputs = np.full((len(loads_mva), len(self.columns)), np.nan)
        if fast := self._fast_method():
            grid, iteration = fast
            outputs = grid.outputs(
                iteration.solve(loads_mva.T, _QUICK_PU if quick else _EXACT_PU), loads_mva.T
            ).T
            if quick:
                return outputs
        for case in np.flatnonzero(np.isnan(outputs[:, -1])):
            outputs[case] = self._read_tables() if self._run_pandapower(loads_mva[case]) else np.nan
        return outputs

    def sensitivities(self, load_mva: np.ndarray, outputs: Sequence[int]) -> np.ndarray:
        """See `Admittance.sensitivities`. Controllers stay put, and loads keep their power."""
        if fast := self._fast_method():
            voltages = fast[1].solve(load_mva[:, None], _QUICK_PU)[:, 0]
            if not np.isnan(voltages[0]):
                return fast[0].sensitivities(voltages, outputs)
        if not self._run_pandapower(load_mva):
            return np.zeros((len(outputs), len(load_mva)), dtype=complex)
        grid = Admittance(self.net)
        return grid.sensitivities(grid.voltages, outputs)

    def headroom(self, patterns_mva: Any, limits: tuple[Array, Array]) -> Headroom | None:
        """See `Headroom`. None if the fast method does not cover the grid."""
        fast = self._fast_method()
        return fast and Headroom(fast[0], fast[1].voltages_for, patterns_mva, limits)

    def areas(self, *, feeders: bool) -> np.ndarray:
        """See `Admittance.areas`. One for all if the fast method does not cover the grid."""
        fast = self._fast_method()
        return fast[0].areas(feeders=feeders) if fast else np.zeros(len(self.columns) - 1, dtype=int)

    def solve(self, load_mva: np.ndarray) -> None:
        """One step, whose results `converged`, `result` and `record` then give."""
        self._load_mva, self._tables_hold = load_mva, None
        with one_thread():
            self._outputs = self.evaluate(load_mva[None])[0]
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
            solved = self.converged and self._run_pandapower(self._load_mva)
            self._looked_up[key] = self._column(*key) if solved else np.full(len(self.net[table]), np.nan)
        return self._looked_up[key]

    def record(self) -> Record:
        record = Record(dict(zip(self.columns, self._outputs.tolist(), strict=True)))
        record.values["grid.converged"] = float(self.converged)
        if not self.converged:
            detail = "the power flow found no solution, so the grid's results are empty"
            record.events.append(Event("diverged", "grid", float(abs(self._load_mva.sum())), "MVA", detail))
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
        if not self._run_pandapower(nothing[:, 0]):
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

    def _run_pandapower(self, load_mva: np.ndarray) -> bool:
        if self._tables_hold is not None and np.array_equal(self._tables_hold, load_mva):
            return True
        self._tables_hold = None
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
        self._tables_hold = load_mva.copy()
        return True
