"""The unbalanced power flow, for loads that change from step to step."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hub_mosaik.events import Event, Record
from hub_mosaik.messages import GridState
from hub_mosaik.networks.opendss.circuit import Circuit, build, phasors
from hub_mosaik.networks.opendss.elements import CircuitElements, positions
from hub_mosaik.networks.opendss.engine import engine_error
from hub_mosaik.values import Array

_CONSTANT_POWER = "phases=1 model=1 kw=0 kvar=0 vminpu=0 vlowpu=0 vmaxpu=100 status=fixed growth=hub@"
_ADJOINT_ROUNDS, _ADJOINT_ERROR = 50, 1e-6


def has_controls(circuit: Circuit) -> bool:
    """Those that remember where they stood."""
    return bool(circuit.engine.RegControls.Count() or circuit.engine.CapControls.Count())


class UnbalancedFlow:
    """It has the methods of `PowerFlow`. Loads are P + jQ in MVA by `position`, and keep their power."""

    is_fast = False

    def __init__(self, circuit: Circuit, own: CircuitElements | None = None) -> None:
        self.circuit, self._own, self.columns = circuit, own, circuit.columns
        self._engine = engine = build(circuit.statements)
        # Even a fixed load grows with the file's `Set Year`.
        engine.Text.Command("new growthshape.hub@ npts=1 year=[0] mult=[1]")
        self.position = positions(circuit)
        entries = [
            (1 / len(terminals), terminal, at)
            for connection, at in self.position.items()
            for terminals in [circuit.terminals_of(connection)]
            for terminal in terminals
        ]
        shares, rows, columns = zip(*entries, strict=True)
        self._to_terminals: Any = sparse.csr_array(
            (shares, (rows, columns)), (len(circuit.terminals), len(self.position))
        )
        self._loads: dict[int, int] = {}
        """By terminal, the index of the load that was added there."""
        self._load_kva = np.zeros(len(circuit.terminals), dtype=complex)
        self._regulated = list(
            dict.fromkeys((one.Transformer(), one.TapWinding()) for one in engine.RegControls)
        )
        self._switched = list(dict.fromkeys(one.Capacitor() for one in engine.CapControls))
        self._stored = self.state
        self._factors: Array | None = None
        self._outputs = np.full(len(self.columns), np.nan)
        self._failure, self._total_mva = "", 0.0
        self._factorised: tuple[GridState, Any] | None = None

    def set_time(self, step: int, factors: Array | None = None) -> None:
        if self._own and factors is not None and (self._factors is None or (factors != self._factors).any()):
            self._own.write(self._engine, factors)
            self._factors = factors.copy()

    @property
    def state(self) -> GridState:
        """The regulators' taps and the capacitors' steps."""
        transformers, capacitors, found = self._engine.Transformers, self._engine.Capacitors, GridState()
        for name, winding in self._regulated:
            transformers.Name(name)
            transformers.Wdg(winding)
            found[f"tap.{name}.{winding}"] = round(transformers.Tap(), 9)
        for name in self._switched:
            capacitors.Name(name)
            found[f"capacitor.{name}"] = [int(step) for step in capacitors.States()]
        return found

    @state.setter
    def state(self, state: GridState) -> None:
        """An empty one is that of the file."""
        engine, present = self._engine, self.state
        for key, value in (state or self._stored).items():
            if value == present[key]:
                continue
            kind, name = key.split(".", 1)
            if kind == "tap":
                name, winding = name.rsplit(".", 1)
                engine.Transformers.Name(name)
                engine.Transformers.Wdg(int(winding))
                engine.Transformers.Tap(value)
            else:
                engine.Capacitors.Name(name)
                (engine.CktElement.Close if any(value) else engine.CktElement.Open)(1, 0)
                engine.Capacitors.States(value)

    def evaluate(self, loads_mva: np.ndarray, *, quick: bool = False) -> Array:
        """The outputs by case. All NaN where a power flow diverges."""
        return np.array([self._solve(load_mva) for load_mva in loads_mva]).reshape(-1, len(self.columns))

    def _solve(self, load_mva: np.ndarray) -> Array:
        engine, before = self._engine, self.state
        self._set_loads(1000 * (self._to_terminals @ load_mva))
        try:
            engine.Solution.Solve()
            self._failure = "" if engine.Solution.Converged() else "OpenDSS did not converge"
        except engine_error() as error:
            self._failure = f"OpenDSS says: {str(error).splitlines()[0]}"
        self._voltages_v = phasors(engine.Circuit.YNodeVArray())
        if not self._failure and np.isfinite(self._voltages_v).all():
            currents_a = phasors(engine.PDElements.AllCurrents())
            return self.circuit.outputs(self._voltages_v, currents_a, -engine.Circuit.TotalPower()[0])
        # The next case must not start from this one.
        self._failure, self.state = self._failure or "OpenDSS did not converge", before
        engine.CtrlQueue.ClearQueue()
        engine.YMatrix.SolutionInitialized(False)
        return np.full(len(self.columns), np.nan)

    def _set_loads(self, load_kva: np.ndarray) -> None:
        changed = np.flatnonzero((load_kva != self._load_kva) & ~self.circuit.dead).tolist()
        if new := [terminal for terminal in changed if terminal not in self._loads]:
            self._add_loads(new)
        loads = self._engine.Loads
        for terminal, power_kva in zip(changed, load_kva[changed].tolist(), strict=True):
            loads.Idx(self._loads[terminal])
            loads.kW(power_kva.real)
            loads.kvar(power_kva.imag)
        self._load_kva = load_kva

    def _add_loads(self, terminals: list[int]) -> None:
        engine, circuit = self._engine, self.circuit
        for terminal in terminals:
            bus, phase = circuit.terminals[terminal]
            nodes, base_kv = f"{bus}.{phase}.{circuit.returns[terminal]}", circuit.base_v[terminal] / 1000
            engine.Text.Command(f'new load.hub@{terminal} bus1="{nodes}" kv={base_kv} {_CONSTANT_POWER}')
            self._loads[terminal] = engine.Loads.Count()
        # While they draw nothing, so that they stay out of the admittance matrix.
        with suppress(engine_error()):
            engine.Solution.BuildYMatrix(2, True)
        engine.YMatrix.SolutionInitialized(False)

    def sensitivities(self, load_mva: np.ndarray, outputs: Sequence[int]) -> sparse.csr_array:
        """d/dP + j·d/dQ of some outputs, for each MW and Mvar more load, by output and position.

        Controls stay where they settle, and the circuit's own loads count as impedances.
        """
        if np.isnan(self._solve(load_mva)[-1]):
            return sparse.csr_array((len(outputs), len(load_mva)), dtype=complex)
        circuit, solve = self.circuit, self._transposed_solver()
        across, voltages_v = circuit.across, np.where(circuit.dead, np.inf, circuit.across @ self._voltages_v)
        gradients = np.array(
            [circuit.gradient(output, self._voltages_v, self._engine) for output in outputs]
        ).T
        # Y·ΔV = −conj(ΔS / V) + conj(S / V² · ΔV). Its adjoint settles as the power flow itself does.
        reacts = (1000 * self._load_kva / voltages_v / voltages_v)[:, None]
        adjoint = across @ solve(gradients)
        for _ in range(_ADJOINT_ROUNDS):
            last, adjoint = adjoint, across @ solve(gradients + across.T @ (reacts * np.conj(adjoint)))
            if (np.abs(adjoint - last).max(axis=0) <= _ADJOINT_ERROR * np.abs(adjoint).max(axis=0)).all():
                break
        return sparse.csr_array((self._to_terminals.T @ (-1e6 * adjoint / np.conj(voltages_v)[:, None])).T)

    def _transposed_solver(self) -> Any:
        if self._factorised is None or self._factorised[0] != self.state:
            engine, count = self._engine, len(self.circuit.node_names)
            matrix = sparse.csc_array(engine.YMatrix.getYsparse(), (count, count))
            # OpenDSS counts a load as the admittance that it had when the matrix was last built.
            held = np.zeros(len(self._load_kva), dtype=complex)
            for terminal, index in self._loads.items():
                engine.Loads.Idx(index)
                held[terminal] = phasors(engine.CktElement.YPrim())[0]
            matrix = matrix - self.circuit.across.T @ sparse.diags_array(held) @ self.circuit.across
            self._factorised = self.state, splu(sparse.csc_array(matrix.T)).solve
        return self._factorised[1]

    def headroom(self, patterns_mva: Any, limits: tuple[Array, Array]) -> None:
        return None

    def limit_areas(self) -> np.ndarray:
        """The phase, since what eases one may well strain the others."""
        parts = (column.split(".") for column in self.columns[:-1])
        return np.array(
            [int(part[-2]) if part[-1] != "unbalance_percent" else 0 for part in parts], dtype=int
        )

    def load_areas(self) -> np.ndarray:
        return np.zeros(len(self.position), dtype=int)

    def solve(self, load_mva: np.ndarray) -> None:
        """One step, whose results `converged` and `record` then give."""
        self._total_mva, self._outputs = float(abs(load_mva.sum())), self._solve(load_mva)

    @property
    def converged(self) -> bool:
        return not self._failure

    def record(self) -> Record:
        record = Record(dict(zip(self.columns, self._outputs.tolist(), strict=True)))
        record.values["grid.converged"] = float(self.converged)
        if self._failure:
            detail = f"{self._failure}, so the grid's results are empty"
            record.events.append(Event("diverged", "grid", self._total_mva, "MVA", detail))
        for terminal in np.flatnonzero(self.circuit.dead & (self._load_kva != 0)).tolist():
            detail = (
                f"no source reaches it, so the grid does not carry its {self._load_kva[terminal].real:.5g} kW"
            )
            record.events.append(
                Event("voltage", self.columns[terminal].removesuffix(".vm_pu"), 1.0, "pu", detail)
            )
        if self._own and self._own.unused_shapes:
            detail = (
                "its own elements keep their stored power; with `profiles: true` they follow their shapes"
            )
            record.events.append(Event("note", "grid", 0.0, "", detail))
        return record
