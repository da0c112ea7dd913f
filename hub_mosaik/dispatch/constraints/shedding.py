"""What gives way when a network's limits cannot be kept: the limits, or the demand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np
from scipy import sparse

from hub_mosaik.algebra import Window, total
from hub_mosaik.dispatch.constraints.cutting_planes import CuttingPlanes, Margins
from hub_mosaik.dispatch.constraints.line_pack import LinePackPlanes
from hub_mosaik.dispatch.constraints.network_models import GasModel, GridModel, NetworkModel
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.events import Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.values import Array

# A kW beyond a limit, in multiples of the highest price: above a store's level, and above unserved demand.
_LIMIT, _LIMIT_BEFORE_DEMAND = 2e4, 2e6
_ROUNDING_KW = 1e-6


class _Stage(Enum):
    KEEPING = auto()
    MEASURING = auto()
    """The limits are free, to see what goes unserved or spilled even then."""
    CAPPED = auto()


def network_refiners(
    formulation: Formulation, followed_steps: int, margins: Callable[[NetworkModel], Margins] | None = None
) -> list[Refiner]:
    scenario = formulation.case.scenario
    respect = scenario.dispatch.network == "respect"
    networks: list[NetworkModel] = []
    if scenario.grid is not None and (respect or "electricity" in formulation.network_takes):
        networks.append(GridModel(formulation))
    if scenario.gas.has_network and (respect or "gas" in formulation.network_takes):
        networks.append(GasModel(formulation, followed_steps))
    by_network = [
        LinePackPlanes(formulation, network, followed_steps)
        if isinstance(network, GasModel) and scenario.gas.has_line_pack
        else CuttingPlanes(
            formulation, network, followed_steps, margins(network) if margins and respect else None
        )
        for network in networks
    ]
    return [Shedding(formulation, by_network)] if by_network else []


class Shedding(Refiner):
    """Runs each network's cutting planes. Unless shedding is allowed, no limit costs demand or spills."""

    changes_signals = False

    def __init__(self, formulation: Formulation, by_network: Sequence[CuttingPlanes]) -> None:
        self._formulation, self._planes = formulation, by_network
        self._allowed = formulation.case.scenario.dispatch.shed
        self._losses = [total(part.values()) for part in (formulation.unserved, formulation.spilled) if part]
        self._caps_kw: list[Array] = []
        self._rows: list[int] = []

    def begin(self, window: Window) -> None:
        self._stage = _Stage.KEEPING
        for planes in self._planes:
            planes.begin(window)

    def prepare(self, lp: Relaxation) -> None:
        if self._stage is _Stage.KEEPING:
            lp.remove_cuts(self._rows)
            self._rows = []
        for losses, cap_kw in zip(self._losses, self._caps_kw, strict=False):
            # One row for the window, since a shortage may fall in any of several steps.
            columns = lp.ring.columns([term.variable for term in losses.terms], lp.numbers.slots).ravel()
            matrix = sparse.csr_array((np.ones(len(columns)), columns, [0, len(columns)]), (1, len(lp.lower)))
            self._rows += lp.add_cuts(matrix, np.zeros(1), cap_kw * (1 + 1e-9) + 1e-9, np.zeros(1, dtype=int))
        self._caps_kw = []
        for planes in self._planes:
            planes.weight = (
                0.0 if self._stage is _Stage.MEASURING else _LIMIT_BEFORE_DEMAND if self._allowed else _LIMIT
            )
            planes.prepare(lp)

    def revise(self, solved: Solved) -> bool:
        if self._stage is _Stage.MEASURING:
            self._stage, self._caps_kw = _Stage.CAPPED, self._lost_kw(solved)
            return True
        limited = any(tangent.row is not None for planes in self._planes for _, tangent in planes.tangents)
        if (
            self._stage is _Stage.KEEPING
            and limited
            and not self._allowed
            and np.sum(self._lost_kw(solved)) > _ROUNDING_KW
        ):
            self._stage = _Stage.MEASURING
            return True
        return any([planes.revise(solved) for planes in self._planes])  # noqa: C419 (each must run)

    def report(self, solved: Solved, step: int) -> Record:
        record = Record()
        for planes in self._planes:
            record.merge(planes.report(solved, step))
        return record

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        """Where the plan sheds or spills, hold the hubs to their planned exchange, or they would undo it."""
        if not self._allowed:
            return
        lost_kw = sum(solved.read(losses, len(setpoints)) for losses in self._losses)
        for step in np.flatnonzero(lost_kw > _ROUNDING_KW).tolist():
            caps_kw = setpoints[step].exchange_caps_kw
            for node, exchange in self._formulation.exchange.items():
                if any(node[1] == p.network.carrier and node[0] in p.network.controls for p in self._planes):
                    # Of several scenarios' caps, the tightest holds.
                    caps_kw[node] = min(solved.read(exchange).item(step), caps_kw.get(node, np.inf), key=abs)

    def _lost_kw(self, solved: Solved) -> list[Array]:
        values, slots = solved.solution.point.values, solved.numbers.slots
        columns = (
            solved.ring.columns([term.variable for term in losses.terms], slots) for losses in self._losses
        )
        return [np.atleast_1d(values[part].sum()) for part in columns]
