"""The heat network's balance, flow limits and pumps."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, Signal, apply, total
from hub_mosaik.dispatch.model.heat.expectation import Expectation, entry
from hub_mosaik.dispatch.model.heat.slopes import HeatSlopes, pipe_shares
from hub_mosaik.dispatch.model.heat.supply import SupplyChoice
from hub_mosaik.dispatch.model.trust_region import keep_within
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.heat import CaseHeat
from hub_mosaik.values import Varying

FLOW_MARGIN = 0.005
"""The share of a flow limit that a plan leaves free, for the error of its slopes."""
_SHARING_MARGIN = 0.005
"""Further, with several sources, whose shares the plant finds only so closely."""
USUAL_KJ_PER_KG = 125.0
"""Turns a flow beyond its limit into kW, for its penalty and its price."""


class HeatModel:
    """The refiner reads its solution, and sets what is expected and trusted."""

    def __init__(
        self,
        case: Case,
        heat: CaseHeat,
        program: Program,
        forecast: Callable[[Varying], Quantity],
        *,
        fine: bool,
    ) -> None:
        self._program, self._settings, self.layout = program, case.scenario.dispatch, heat.layout
        self.hubs, self.pump_hub = list(heat.hubs), heat.spec.pump_hub
        self.sources = [hub for hub, node in heat.hubs.items() if heat.layout.is_source[node]]
        self.expected = Expectation(case, heat, forecast, fine=fine)
        shared = len({heat.hubs[hub] for hub in self.sources}) > 1
        self.most_kg_per_s = heat.layout.max_kg_per_s * (1 - _SHARING_MARGIN * shared)
        program.owner, range_c = "heat_network", heat.spec.supply_range_c
        self.choice = None if range_c is None else SupplyChoice(program, self.expected, range_c)
        self.supply_c = self.choice.supply_c if self.choice else total([self.expected.supply_c])
        self.trusted_kw = math.inf
        """How far the exchanges may depart from the expected ones, at no penalty."""
        self.exchange: dict[str, Expression] = {}
        self.moves_kw: dict[int, Expression] = {}
        """By a hub's position, the departure of its exchange, if that can change any flow."""
        self.taken_kw = total([self.expected.of(lambda found: found.trajectory.taken_kw)])
        """What the pipes store and lose."""
        self.pump_kw: Expression | None = None
        self.flow_limits: dict[int, tuple[int, Expression]] = {}
        """By pipe, its relation and the kg/s beyond it."""

    def follow(self, flow_kw: Expression) -> Expression:
        return self.choice.follow(flow_kw) if self.choice else flow_kw

    def finish(self, exchange: dict[str, Expression], surplus_kw: list[Expression]) -> None:
        """Called when every device has declared itself. Both are by hub, and of heat."""
        program, expected, self.exchange = self._program, self.expected, exchange
        expected.fixed_kw = [-own_kw.constant for own_kw in surplus_kw]
        expected_kw = expected.of(lambda found: found.trajectory.operation.exchange_kw)
        for at, exchange_kw in enumerate(exchange.values()):
            if (surplus_kw[at].terms or self._settings.shed) and not expected.at_sole_source[at]:
                self.moves_kw[at] = exchange_kw - entry(expected_kw, at)
                keep_within(program, self.moves_kw[at], Signal(lambda _: self.trusted_kw))
        if self.choice:
            self.taken_kw += self.choice.declare()
        program.require((total(exchange.values()) + self.taken_kw + self._give()).equals(0.0))
        program.require(total(exchange[hub] for hub in self.sources) <= program.last_resort())
        if self._settings.network == "respect":
            self._limit_flows()
        if self.pump_hub is not None:
            self._declare_pumps()

    def _give(self) -> Expression:
        return self._program.last_resort() - self._program.last_resort()

    def _moved(self, slopes: Signal, *row: int, passes: np.ndarray) -> Expression:
        """`slopes` is by moving hub, and then by zone. `passes` says which nodes can matter."""
        nodes, zones = self.expected.nodes, self.expected.zones
        parts = [
            kw * entry(slopes, *row, at)
            for at, (hub, kw) in enumerate(self.moves_kw.items())
            if passes[nodes[hub]]
        ]
        for at, arriving_k in enumerate(self.choice.arriving_k if self.choice else ()):
            if passes[zones[at]].any():
                parts.append(arriving_k * entry(slopes, *row, len(self.moves_kw) + at))
        return total(parts)

    def _limit_flows(self) -> None:
        program, layout, expected = self._program, self.layout, self.expected
        if not len(pipes := np.flatnonzero(np.isfinite(layout.max_kg_per_s))):
            return
        slopes = expected.of(HeatSlopes.of_pipes, pipes, expected.nodes[list(self.moves_kw)])
        flows = expected.of(lambda found: found.trajectory.largest_kg_per_s)
        passes = np.ones((len(layout.pipes), len(layout.nodes)), dtype=bool)
        if layout.is_source.sum() == 1 and len(layout.pipes) < len(layout.nodes):
            passes = pipe_shares(expected.flow, np.zeros(len(layout.nodes)), expected.nodes) != 0
        # As dear as a grid's limit: above stores and comfort, and only with `shed` above demand.
        weight, penalty = (1.0, Penalty.LAST_RESORT) if self._settings.shed else (0.2, Penalty.UNSERVED)
        for row, pipe in enumerate(pipes.tolist()):
            above_kw, below_kw = program.variable("too_fast"), program.variable("too_fast_back")
            program.penalise((above_kw + below_kw) * weight, penalty)
            self.flow_limits[pipe] = len(program.relations), (above_kw + below_kw) / USUAL_KJ_PER_KG
            flow = self._moved(slopes, row, passes=passes[pipe]) + entry(flows, pipe)
            most = (1 - FLOW_MARGIN * expected.margin_share) * self.most_kg_per_s.item(pipe)
            program.require((flow + (below_kw - above_kw) / USUAL_KJ_PER_KG).between(-most, most))

    def _declare_pumps(self) -> None:
        expected = self.expected
        # Never reached, but the meters need finite bounds.
        most_kw = apply(lambda pump_kw: 100 * (pump_kw.max() + 1), expected.pump_kw)
        self.pump_kw = self._program.variable("pump", lower=-most_kw, upper=most_kw)
        slopes = expected.of(HeatSlopes.of_pumps, expected.nodes[list(self.moves_kw)])
        more_kw = self._moved(slopes, passes=np.ones(len(self.layout.nodes), dtype=bool))
        self._program.require(self.pump_kw.equals(more_kw + expected.pump_kw + self._give()))
