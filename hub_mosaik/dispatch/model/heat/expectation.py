"""How the heat network is expected to be run over a window, around which the dispatcher linearises."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hub_mosaik.algebra import Quantity, Signal, Window, evaluate
from hub_mosaik.dispatch.model.ground_trajectory import Expected
from hub_mosaik.dispatch.model.heat.slopes import KEPT_SHARE, HeatSlopes
from hub_mosaik.dispatch.model.heat.trajectory import Operation, roll_forward
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.heat.heat_flow import HeatFlow
from hub_mosaik.networks.heat.valves import Conditions
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.heat import CaseHeat
from hub_mosaik.values import Array, Varying

_MOST_ZONES, _MOST_LAGS = 12, 48
_SLOWEST_M_PER_S, _LONGEST_WAY_S = 0.02, 86_400
"""As a mean over a water's way, on which it may stand for a night."""
_DRIFT_K = 0.05


class Expectation:
    """At first the scenario's supply temperature and the fixed demands, and then the latest plan."""

    def __init__(
        self, case: Case, heat: CaseHeat, forecast: Callable[[Varying], Quantity], *, fine: bool
    ) -> None:
        """Unless it is `fine`, the network's own model takes each step of the program at once."""
        self._heat, spec, layout = heat, heat.spec, heat.layout
        self._step_s = step_s = case.timeline.step_s
        plant = heat.open(case.of_plant.timeline.step_s)
        self._division = (round(step_s / plant.step_s), plant.substeps) if fine else (1, 1)
        substeps = math.prod(self._division)
        self.flow = HeatFlow(layout, step_s / substeps, step_s)
        self.halves = np.array_split(np.arange(substeps), min(substeps, 2))
        """Of a step's substeps. The coldest water is mostly at one of its ends, whose slopes differ."""
        self.nodes = np.array(list(heat.hubs.values()))
        """By hub."""
        feeds = layout.is_source[self.nodes]
        self.at_sole_source = feeds & (len(np.unique(self.nodes[feeds])) == 1)
        """Such hubs together give what the network takes, and how they share that changes no flow."""
        self.capacity_kwh_per_k = float(layout.capacity_kj_per_k.sum()) / 3600
        """Of the supply pipes."""
        self.zones: list[np.ndarray] = []
        self.lags = 0
        """For how many steps water may be on its way."""
        if spec.supply_range_c is not None:
            self._survey(case.timeline.steps)
        self._conditions = [
            None if key is None else forecast(key) for key in (spec.ground_c, spec.return_c, spec.delta_k)
        ]
        self.given_c = self._planned_c = forecast(spec.supply_c)
        self.fixed_kw: Sequence[Quantity] = ()
        """By hub, what it draws whatever the plan. A new forecast of that counts at once."""
        self._further_kw = [Expected() for _ in heat.hubs]
        self._latest: tuple[Window, HeatSlopes] | None = None
        self.supply_c = Signal(self._supply_c)
        self.slopes = Signal(self._slopes)
        self.is_held = False
        """Whether the temperatures are final. They then need only the margin that they were accepted with."""
        self.margin_share = self.of(lambda found: found.margin_share * (KEPT_SHARE if self.is_held else 1.0))
        self.pump_kw = self.of(lambda found: found.trajectory.pump_kw)

    def _survey(self, steps: int) -> None:
        """Zones go by the length of pipe from the furthest source."""
        layout = self._heat.layout
        graph = sparse.csr_matrix((layout.length_m, (layout.start, layout.end)), (len(layout.nodes),) * 2)
        way_m = dijkstra(graph, directed=False, indices=np.flatnonzero(layout.is_source)).max(axis=0)
        if len(nodes := np.unique(self.nodes[~self.at_sole_source])):
            self.zones = np.array_split(nodes[way_m[nodes].argsort()], min(len(nodes), _MOST_ZONES))
        way_s = way_m.max() / _SLOWEST_M_PER_S * (1 if layout.spec.delta_k is None else 2)
        self.lags = min(int(min(way_s, _LONGEST_WAY_S) // self._step_s) + 2, _MOST_LAGS, steps)

    def of(self, read: Callable[..., Any], *arguments: object) -> Signal:
        """Something that is read from a window's `HeatSlopes`."""
        return Signal(lambda window: read(evaluate(self.slopes, window), *arguments))

    def _supply_c(self, window: Window) -> Array:
        return np.full(window.length, evaluate(self._planned_c, window), dtype=float)

    def _slopes(self, window: Window) -> HeatSlopes:
        parts = zip(self.fixed_kw, self._further_kw, strict=True)
        exchange_kw = np.array(
            [evaluate(fixed, window) + evaluate(further, window) for fixed, further in parts]
        )
        return self.outcome(Operation(evaluate(self.supply_c, window), exchange_kw.T), window)

    def outcome(self, operation: Operation, window: Window) -> HeatSlopes:
        """Of an operation in the plant, from the window's measured state."""
        operation = operation._replace(exchange_kw=np.where(self.at_sole_source, 0.0, operation.exchange_kw))
        if (
            self._latest
            and self._latest[0] is window
            and self._latest[1].trajectory.operation.is_like(operation)
        ):
            return self._latest[1]
        columns: list[Any] = [
            np.broadcast_to(
                np.array(None if part is None else evaluate(part, window)), window.length
            ).tolist()
            for part in self._conditions
        ]
        conditions = list(map(Conditions, operation.supply_c.tolist(), *columns))
        state = self._heat.state(window.state)
        trajectory = roll_forward(self.flow, state, conditions, operation, self.nodes, *self._division)
        found = HeatSlopes(self.flow, trajectory, conditions, self.zones, self._step_s, self.lags)
        self._latest = window, found
        return found

    def set(self, operation: Operation, window: Window) -> None:
        """It counts from the next time that a window's numbers are worked out."""
        if (range_c := self._heat.spec.supply_range_c) is not None:
            self._planned_c = planned_c = Expected()
            planned_c.set(window, operation.supply_c.clip(*range_c))
        for further, fixed_kw, kw in zip(
            self._further_kw, self.fixed_kw, operation.exchange_kw.T, strict=True
        ):
            further.set(window, kw - evaluate(fixed_kw, window))

    def content_kwh(self, state: Measurements) -> float:
        return self.flow.content_kwh(self._heat.state(state))

    def departs(self, step: int, state: Measurements) -> bool:
        """Whether the pipes hold other heat at a step's start than the latest plan would have left them."""
        if self._latest is None:
            return True
        window, outcome = self._latest
        drift_kwh = self.content_kwh(state) - outcome.trajectory.content_kwh.item(step - window.start - 1)
        return abs(drift_kwh) > _DRIFT_K * self.capacity_kwh_per_k


def entry(array: Signal, *place: int) -> Signal:
    """One number a step, of an array that is by step first."""
    return Signal(lambda window: evaluate(array, window)[(slice(None), *place)])
