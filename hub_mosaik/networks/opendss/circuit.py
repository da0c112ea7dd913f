"""An OpenDSS circuit: its buses and branches, and how its result columns follow from a solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.opendss.earthing import GROUND, NEUTRAL, buses_of, three_wire_buses
from hub_mosaik.networks.opendss.engine import OwnedEngine, engine_error
from hub_mosaik.networks.opendss.script import Statement, read_script
from hub_mosaik.networks.opendss.syntax import words
from hub_mosaik.values import Array

Connection: TypeAlias = tuple[str, int | None]
"""A bus and a phase, or None for all of its phases alike."""

PHASES = (1, 2, 3)
_CONTROL_ROUNDS = 100
"""At least. OpenDSS's own 10 are too few for a regulator that moves by one tap a round."""
_DEAD_PU = 0.01
_TURN = np.exp(2j * np.pi / 3)


class End(NamedTuple):
    """Where a current is held against a rating."""

    element: str
    conductor: int
    """Counted through the element's terminals."""
    current: int
    """Its position among those of all branches."""
    rated_a: float


class Branch(NamedTuple):
    table: str
    name: str
    buses: list[str]
    is_closed: bool
    ends: dict[int, list[End]]
    """By phase."""


def phasors(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=float).view(complex)


def build(statements: Sequence[Statement]) -> Any:
    """An engine with the circuit, solved, and with its controls where the file leaves them."""
    engine = OwnedEngine()
    for place, text in statements:
        try:
            if text == "solve":
                _settle(engine)
            elif not text.startswith("setbusxy"):
                engine.Text.Command(text)
        except engine_error() as error:
            raise InputError(f"{place}: OpenDSS says: {str(error).splitlines()[0]}") from error
    if not engine.Basic.NumCircuits():
        raise InputError("the file defines no circuit; it needs a line `New Circuit.<name>`")
    _prepare(engine)
    if engine.SwtControls.Count():  # they tell which buses are dead
        _settle(engine)
    try:
        engine.Solution.SolveNoControl()
    except engine_error() as error:
        raise InputError(f"OpenDSS cannot solve the circuit: {error}") from error
    return engine


def _prepare(engine: Any) -> None:
    engine.Text.Command("set tolerance=1e-9 maxiterations=200")
    engine.Solution.MaxControlIterations(max(engine.Solution.MaxControlIterations(), _CONTROL_ROUNDS))
    engine.YMatrix.SolutionInitialized(False)
    # A trial of the dispatcher's must not blow a fuse. The limits stand for the protection.
    for kind in ("fuse", "relay", "recloser"):
        engine.Text.Command(f"batchedit {kind}..* enabled=no")


def _settle(engine: Any) -> None:
    """Let the controls act. A file may then turn them off, to keep its taps there."""
    _prepare(engine)
    with suppress(engine_error()):  # the steps will flag it
        engine.Solution.Solve()
    engine.CtrlQueue.ClearQueue()
    engine.YMatrix.SolutionInitialized(False)


class Circuit:
    """The outputs are the voltages by bus and phase, the unbalances, the loadings, and the sources' kW."""

    def __init__(self, path: Path) -> None:
        self.statements = read_script(path)
        self.engine = engine = build(self.statements)
        """For reading only. A power flow builds its own."""
        self.node_names = [name.lower() for name in engine.Circuit.YNodeOrder()]
        self.nodes: dict[str, dict[int, int]] = {bus: {} for bus in engine.Circuit.AllBusNames()}
        """By bus and its node's number: the position among the voltages."""
        for position, name in enumerate(self.node_names):
            bus, number = name.rsplit(".", 1)
            self.nodes[bus][int(number)] = position
        self.base_kv = {bus: self._base_kv(bus) for bus in self.nodes}
        """Phase to neutral."""
        self.terminals = [
            (bus, phase) for bus, nodes in self.nodes.items() for phase in PHASES if phase in nodes
        ]
        three_wire = three_wire_buses(engine)
        self.returns = [self._return(bus, phase, bus in three_wire) for bus, phase in self.terminals]
        """By terminal, the node against which it has its voltage and its load."""
        self.across = self._across()
        """Times the nodes' voltages: the terminals', in volts."""
        self.base_v = np.array([1000 * self.base_kv[bus] for bus, _ in self.terminals])
        self.base_v[np.isin(self.returns, PHASES)] *= np.sqrt(3)
        self._position = {terminal: at for at, terminal in enumerate(self.terminals)}
        whole = [bus for bus, nodes in self.nodes.items() if all(phase in nodes for phase in PHASES)]
        self._firsts = np.array([self._position[bus, 1] for bus in whole], dtype=int)
        # Where the circuit's own loads leave it with no solution, nothing can be told to be dead.
        self.dead = np.abs(self.across @ phasors(engine.Circuit.YNodeVArray())) < _DEAD_PU * self.base_v
        self.dead &= bool(engine.Solution.Converged())
        self.branches = list(self._branches())
        self._ends = [ends for branch in self.branches for ends in branch.ends.values()]
        self._currents = np.array([end.current for ends in self._ends for end in ends], dtype=int)
        self._percent_per_a = np.array([100 / end.rated_a for ends in self._ends for end in ends])
        self._first_end = np.cumsum([0, *map(len, self._ends)])[:-1]
        self.columns = [
            *(f"grid.bus.{bus}.{phase}.vm_pu" for bus, phase in self.terminals),
            *(f"grid.bus.{bus}.unbalance_percent" for bus in whole),
            *(
                f"grid.{one.table}.{one.name}.{phase}.loading_percent"
                for one in self.branches
                for phase in one.ends
            ),
            "grid.slack_kw",
        ]

    def _base_kv(self, bus: str) -> float:
        self.engine.Circuit.SetActiveBus(bus)
        if not (base_kv := float(self.engine.Bus.kVBase())) > 0:
            advice = "end the file with `Set VoltageBases=[...]` and `CalcVoltageBases`"
            raise InputError(f"bus '{bus}' has no base voltage; {advice}")
        return base_kv

    def _return(self, bus: str, phase: int, is_three_wire: bool) -> int:
        if NEUTRAL in (nodes := self.nodes[bus]):
            return NEUTRAL
        following = (one for one in (*PHASES[phase:], *PHASES[: phase - 1]) if one in nodes)
        return next(following, GROUND) if is_three_wire else GROUND

    def _across(self) -> Any:
        entries = [
            (sign, row, self.nodes[bus][node])
            for row, (bus, phase) in enumerate(self.terminals)
            for sign, node in ((1.0, phase), (-1.0, self.returns[row]))
            if node in self.nodes[bus]
        ]
        signs, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((signs, (rows, columns)), (len(self.terminals), len(self.node_names)))

    def _branches(self) -> Iterator[Branch]:
        engine, first = self.engine, 0
        every, element = engine.PDElements, engine.CktElement
        for name, width, count in zip(
            every.AllNames(), every.AllNumConductors(), every.AllNumTerminals(), strict=True
        ):
            kind, _, own = name.lower().partition(".")
            engine.Circuit.SetActiveElement(name)
            buses = buses_of(engine)
            if element.Enabled() and len(set(buses)) > 1:
                numbers, ends = list(element.NodeOrder()), dict[int, list[End]]()
                is_closed = not any(element.IsOpen(terminal + 1, 0) for terminal in range(count))
                for terminal, rated_a in self._ratings_a(kind, own, count):
                    for at in range(terminal * width, (terminal + 1) * width):
                        # A line's conductor goes by its node at the first bus, and a winding's by its own.
                        phase = int(
                            numbers[at] if kind == "transformer" else numbers[at % width] or numbers[at]
                        )
                        if phase in PHASES or (phase == NEUTRAL and kind == "line"):
                            ends.setdefault(phase, []).append(End(name, at, first + at, rated_a))
                yield Branch(
                    {"transformer": "trafo"}.get(kind, kind),
                    own,
                    buses,
                    is_closed,
                    dict(sorted(ends.items())),
                )
            first += int(width * count)

    def _ratings_a(self, kind: str, name: str, terminals: int) -> list[tuple[int, float]]:
        """By terminal. Star windings go first, since a delta's currents belong to no one phase."""
        if kind != "transformer":
            rated_a = self.engine.CktElement.NormalAmps() if kind == "line" else 0.0
            return [(terminal, rated_a) for terminal in range(terminals) if rated_a > 0]
        transformer, phases, found = self.engine.Transformers, self.engine.CktElement.NumPhases(), []
        transformer.Name(name)
        for terminal in range(terminals):
            transformer.Wdg(terminal + 1)
            phase_kv = transformer.kV() / (np.sqrt(3) if phases > 1 else 1.0)
            found.append(
                (transformer.IsDelta() and phases > 1, terminal, transformer.kVA() / phases / phase_kv)
            )
        return [entry[1:] for entry in found if not entry[0]] or [entry[1:] for entry in found]

    def connection(self, bus: int | str, phase: int | None) -> Connection:
        name = str(bus).lower()
        if name not in self.nodes:
            advice = (
                "; give the phase as `phase`"
                if name.partition(".")[0] in self.nodes
                else hint(name, self.nodes)
            )
            raise InputError(f"the circuit has no bus '{bus}'{advice}")
        phases = [one for one in PHASES if one in self.nodes[name]]
        if phase not in (None, *phases) or not phases:
            raise InputError(
                f"bus '{bus}' has no phase {phase or ''}; it has {', '.join(map(str, phases)) or 'none'}"
            )
        if self.dead[self.terminals_of((name, phase))].any():
            raise InputError(f"no source reaches bus '{bus}'" + (f" on phase {phase}" if phase else ""))
        return name, phase

    def terminals_of(self, connection: Connection) -> list[int]:
        bus, phase = connection
        return [
            self._position[bus, one]
            for one in PHASES
            if phase in (None, one) and (bus, one) in self._position
        ]

    def coordinates(self) -> dict[str, list[float]]:
        found = {}
        for _, text in self.statements:
            if text.startswith("setbusxy"):
                with suppress(ValueError):
                    _, bus, x, y = (word.value for word in words(text))
                    found[bus.lower()] = [float(x), float(y)]
        return found

    def _sequences_pu(self, voltages_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positive and the negative one, by bus with three phases."""
        a, b, c = (voltages_pu[self._firsts + at] for at in range(3))
        return (a + _TURN * b + _TURN**2 * c) / 3, (a + _TURN**2 * b + _TURN * c) / 3

    def outputs(self, voltages_v: np.ndarray, currents_a: np.ndarray, slack_kw: float) -> Array:
        """From the voltages by node, and the currents of all branches."""
        voltages_pu = np.where(self.dead, np.nan, self.across @ voltages_v / self.base_v)
        sequences = np.abs(self._sequences_pu(voltages_pu))
        # The smaller over the larger, so that a source that turns the other way is no unbalance.
        unbalance = 100 * sequences.min(axis=0) / sequences.max(axis=0)
        loading = np.abs(currents_a[self._currents]) * self._percent_per_a
        worst = np.maximum.reduceat(loading, self._first_end) if len(loading) else loading
        return np.concatenate([np.abs(voltages_pu), unbalance, worst, [slack_kw]])

    def gradient(self, output: int, voltages_v: np.ndarray, engine: Any) -> np.ndarray:
        """By node: an output moves by Re(gradient · ΔV). `engine` has the present taps."""
        voltages_pu = self.across @ voltages_v / self.base_v
        weights = np.zeros(len(self.terminals), dtype=complex)
        if (bus := output - len(self.terminals)) < 0:
            weights[output] = _back(voltages_pu[output])
        elif bus < len(self._firsts):
            own = self._firsts[bus] + np.arange(3)
            rows = _TURN ** np.array([[0, 1, 2], [0, 2, 1]]) / 3
            small, large = sorted(rows, key=lambda row: abs(row @ voltages_pu[own]))
            above, below = small @ voltages_pu[own], large @ voltages_pu[own]
            weights[own] = (
                100 * (small * _back(above) - large * _back(below) * abs(above / below)) / abs(below)
            )
        elif (branch := bus - len(self._firsts)) < len(self._ends):
            rows = [
                admittance_rows(engine, end.element)[[end.conductor]].toarray()[0] / end.rated_a
                for end in self._ends[branch]
            ]
            worst = max(rows, key=lambda row: abs(row @ voltages_v))
            return np.asarray(100 * worst * _back(worst @ voltages_v))
        else:
            return _sent_gradient(engine, voltages_v)
        return np.asarray(self.across.T @ (weights / self.base_v))


def _back(phasor: complex) -> complex:
    """What turns a phasor onto the real axis."""
    return complex(np.exp(-1j * np.angle(phasor)))


def _conductor_nodes(engine: Any) -> Any:
    """By the active element's conductor and by node: 1 where it is connected."""
    nodes = np.asarray(engine.CktElement.NodeRef()) - 1  # the ground is 0
    rows = np.flatnonzero(nodes >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, nodes[rows])), (len(nodes), engine.Circuit.NumNodes())
    )


def admittance_rows(engine: Any, element: str) -> Any:
    """Times the nodes' voltages: the current into each of an element's conductors."""
    engine.Circuit.SetActiveElement(element)
    nodes = _conductor_nodes(engine)
    return sparse.csr_array(phasors(engine.CktElement.YPrim()).reshape(nodes.shape[0], -1).T) @ nodes


def _sent_gradient(engine: Any, voltages_v: np.ndarray) -> np.ndarray:
    """Of the kW that the sources send: −Re Σ V · conj(I), with I into their conductors."""
    gradient = np.zeros(len(voltages_v), dtype=complex)
    for name in engine.Vsources.AllNames():
        engine.Circuit.SetActiveElement(f"vsource.{name}")
        if engine.CktElement.Enabled():
            rows, nodes = admittance_rows(engine, f"vsource.{name}"), _conductor_nodes(engine)
            gradient -= (
                np.conj(phasors(engine.CktElement.Currents())) @ nodes + np.conj(nodes @ voltages_v) @ rows
            )
    return gradient / 1000
