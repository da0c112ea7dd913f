"""The hubs on a heat network. Each depends on the other within a step, so they are solved in turns.

The network says what reaches the consumers and what the sources must feed. The hubs balance on those terms.
If they then draw or feed something else, the network is solved again for that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements, Node
from hub_mosaik.networks.heat.columns import PREFIX, column_names, column_values
from hub_mosaik.networks.heat.heat_flow import HeatStep
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.networks.heat.valves import Conditions, serving_c
from hub_mosaik.plant.balancing import Pool
from hub_mosaik.plant.connections import Connections, HeatTerms, Settled
from hub_mosaik.plant.topology import Topology, Units
from hub_mosaik.plant.units import ExternalUnit
from hub_mosaik.scenario.heat import CaseHeat
from hub_mosaik.scenario.model import PUMP
from hub_mosaik.values import Array

_FREE_TURNS = 10
"""After these, each source must feed what its share of the flow takes, whatever the merit order says."""
_MOST_TURNS = 16
_AGREEMENT = 1e-3
"""As a share of a node's heat: within this, hubs and network agree. The difference stays in the pipes."""
_RATED_BAR = 16.0
"""PN 16, a usual rating of pipes and substations. The model's pumps have no limit of their own."""

Settle = Callable[[Units, HeatTerms], Settled]


class HeatOutcome(NamedTuple):
    units: Units
    settled: Settled
    state: dict[str, Any]
    """For `Measurements`."""
    record: Record
    causes: dict[Node, str]
    """What the network has to do with a balance that stays open."""


class HeatedHubs:
    """Arrays are by the network's node, or by the hub on it."""

    def __init__(self, heat: CaseHeat, topology: Topology, connections: Connections) -> None:
        self._heat, self._case, self._connections = heat, topology.case, connections
        self._flow, self._columns = heat.open(topology.case.timeline.step_s), column_names(heat.layout)
        self._balances: list[Node] = [(hub, "heat") for hub in heat.hubs]
        self._positions = np.array([topology.position[node] for node in self._balances], dtype=int)
        self._node_of = np.array(list(heat.hubs.values()), dtype=int)
        self._at_source = heat.layout.is_source[self._node_of]
        self._sources = [self._balances[at] for at in np.flatnonzero(self._at_source)]
        self._latest: tuple[dict[str, Any], HeatState] = {}, heat.state(Measurements())
        """The state that was last given out, in both forms, since reading JSON takes a sixth of a step."""

    def _state(self, measured: Measurements) -> HeatState:
        return self._latest[1] if measured.heat_network is self._latest[0] else self._heat.state(measured)

    def content_kwh(self, measured: Measurements) -> float:
        return self._flow.content_kwh(self._state(measured))

    def _by_node(self, by_hub: Array) -> Array:
        return np.bincount(self._node_of, by_hub, len(self._heat.layout.nodes)).astype(float)

    def step(
        self,
        step: int,
        before: Measurements,
        supply_c: float | None,
        caps_kw: Mapping[Node, float],
        fresh_units: Callable[[], Units],
        settle: Settle,
    ) -> HeatOutcome:
        flow, is_source, heat = self._flow, self._heat.layout.is_source, self._heat
        state = self._state(before)
        conditions = heat.conditions(self._case.inputs.at(step), supply_c)
        units = fresh_units()
        asked_kw = self._connections.wanted_kw(step, units, caps_kw)[self._positions]
        demand_kw, shares = self._request(asked_kw, self._first_shares, 1.0)
        feed_kw, most_kw = None, np.full(len(asked_kw), np.inf)
        pace, open_kw = 1.0, np.zeros(len(asked_kw))
        for turn in range(_MOST_TURNS):
            trial = flow.step(state, conditions, demand_kw, shares, feed_kw)
            if feed_kw is None:
                holding, pools = trial, self._pools(trial, together=turn < _FREE_TURNS)
            cold_kw = self._cold_caps_kw(asked_kw, demand_kw - trial.served_kw)
            limits_kw = dict(zip(self._balances, np.minimum(most_kw, cold_kw).tolist(), strict=True))
            units = self._with_pump(fresh_units() if turn else units, trial.pump_kw)
            settled = settle(units, HeatTerms(pools, limits_kw))
            exchange_kw = settled.exchange_kw[self._positions]
            taken_kw = self._by_node(exchange_kw)
            short_kw = max(float((taken_kw + holding.fed_kw - holding.served_kw)[is_source].sum()), 0.0)
            if short_kw <= sum(pool.negligible_kw for pool in pools):
                short_kw = 0.0
            scale_kw = np.where(shares > 0, np.abs(trial.fed_kw).sum(), demand_kw)
            agreed = np.abs(taken_kw - trial.served_kw + trial.fed_kw) <= _AGREEMENT * scale_kw + TOLERANCE
            if agreed.all() and (short_kw <= TOLERANCE or feed_kw is not None):
                break
            # A hub that gets too little goes on asking for all of it.
            answer_kw = np.where(exchange_kw >= cold_kw - TOLERANCE, asked_kw, exchange_kw)
            # Against swinging, no consumer draws more than before, and the sources at last stay.
            most_kw = np.where(self._at_source, np.inf, np.maximum(answer_kw, 0.0))
            last_kw, open_kw = open_kw, (answer_kw - asked_kw) * self._at_source
            pace = 1.0 if turn < 2 else _pace(pace, last_kw, open_kw) if turn < _FREE_TURNS else 0.0
            asked_kw = np.where(self._at_source, asked_kw + pace * open_kw, answer_kw)
            tried_kw, tried_shares = demand_kw, shares
            demand_kw, shares = self._request(asked_kw, shares, conditions.supply_c - holding.return_c)
            shares = shares if pace else tried_shares
            # A shortage is certain only if it was found for this very request.
            same = np.allclose(demand_kw, tried_kw, _AGREEMENT) and np.allclose(shares, tried_shares, 0, 0.01)
            feed_kw = _in_course(holding, -taken_kw) if short_kw > TOLERANCE and same else None
        trial = self._as_exchanged(trial, taken_kw)
        values = column_values(flow, state, trial, conditions.supply_c, demand_kw)
        record = Record(dict(zip(self._columns, values, strict=True)), [*self._events(step, trial, short_kw)])
        if not agreed.all() or (turn >= _FREE_TURNS and len(pools) > 1):
            detail = "they were not run by merit, and one may have been short while another had heat to spare"
            if not agreed.all():
                detail = "the hubs and the network do not agree, and the pipes hold the difference"
            record.events.append(Event("unsettled", "heat sources", turn + 1, "turns", detail))
        cold = {self._balances[at] for at in np.flatnonzero(np.isfinite(cold_kw))}
        causes = self._causes(trial, conditions, settled, cold, short_kw) if settled.stays_open else {}
        self._latest = trial.state.to_json(), trial.state
        return HeatOutcome(units, settled, self._latest[0], record, causes)

    def _request(self, asked_kw: Array, shares: Array, lift_k: Array | float) -> tuple[Array, Array]:
        """The demand, and the sources' shares of the flow. These stay if no hub feeds."""
        net_kw = self._by_node(asked_kw)
        if (feeding := net_kw < -TOLERANCE).any():
            shares = np.where(feeding, -net_kw / np.maximum(lift_k, 1.0), 0.0)
        return np.where(shares > 0, 0.0, np.maximum(net_kw, 0.0)), shares / shares.sum()

    @cached_property
    def _first_shares(self) -> Array:
        """Until the hubs have said otherwise, the first source that has one carries all."""
        shares = np.zeros(len(self._heat.layout.nodes))
        shares[[*self._node_of[self._at_source], np.argmax(self._heat.layout.is_source)][0]] = 1.0
        return shares

    def _pools(self, trial: HeatStep, *, together: bool) -> list[Pool]:
        """Of the hubs at all sources, or at each."""
        need_kw, hubs = (trial.fed_kw - trial.served_kw) * self._heat.layout.is_source, self._heat.hubs
        if together:
            return [Pool(self._sources, float(need_kw.sum()))]
        return [
            Pool([node for node in self._sources if hubs[node[0]] == at], need_kw.item(at))
            for at in np.flatnonzero(self._heat.layout.is_source)
        ]

    def _cold_caps_kw(self, asked_kw: Array, missing_kw: Array) -> Array:
        """By hub, what it gets if the water is too cold, and else infinity. A node's hubs share its lack."""
        drawn_kw = np.maximum(asked_kw, 0.0)
        kept = 1 - missing_kw / np.maximum(self._by_node(drawn_kw), 1e-300)
        lacking = (missing_kw > TOLERANCE)[self._node_of] & ((asked_kw > 0) | ~self._at_source)
        return np.where(lacking, drawn_kw * np.maximum(kept[self._node_of], 0.0), np.inf)

    def _with_pump(self, units: Units, pump_kw: float) -> Units:
        if (hub := self._heat.spec.pump_hub) is not None:
            units.singled_out[f"{hub}.{PUMP}"] = ExternalUnit(PUMP, {(hub, "electricity"): -pump_kw})
        return units

    def _as_exchanged(self, trial: HeatStep, taken_kw: Array) -> HeatStep:
        """The hubs' figures count, and the pipes hold what differs from the network's."""
        extra_kwh = float((trial.served_kw - trial.fed_kw - taken_kw).sum()) * self._case.timeline.step_h
        feeds = self._heat.layout.is_source & (trial.draw_kg_per_s <= 0)
        return trial._replace(
            state=self._flow.warmed(trial.state, extra_kwh),
            served_kw=taken_kw * ~feeds,
            fed_kw=-taken_kw * feeds,
            content_kwh=trial.content_kwh + extra_kwh,
        )

    def _events(self, step: int, trial: HeatStep, short_kw: float) -> Iterator[Event]:
        if short_kw > TOLERANCE:
            coldest_c = trial.supply_c[trial.draw_kg_per_s < 0].min(initial=np.inf)
            detail = f"the hubs at its sources cannot feed enough, so the water leaves at {coldest_c:.1f} °C"
            yield Event("heat_short", PREFIX, short_kw, "kW", detail)
        if (head_bar := float(trial.head_bar.max())) > _RATED_BAR:
            detail = (
                f"the pumps take {trial.pump_kw:.4g} kW, since nothing limits their head; "
                "a pipe is too narrow, or cold water has opened the consumers' valves"
            )
            yield Event("pump_head", PREFIX, head_bar, "bar", detail)
        if step == self._case.timeline.steps - 1 and self._sources:
            gained_kwh = trial.content_kwh - self.content_kwh(Measurements())
            yield Event("end_state", ".".join(self._sources[0]), gained_kwh, "kWh", PREFIX)

    def _causes(
        self,
        trial: HeatStep,
        conditions: Conditions,
        settled: Settled,
        cold: set[Node],
        short_kw: float,
    ) -> dict[Node, str]:
        layout, causes = self._heat.layout, {}
        needed_c = serving_c(layout, conditions)
        lack = f"; its sources lack {short_kw:.4g} kW" if short_kw > TOLERANCE else ""
        for node, at in zip(self._balances, self._node_of.tolist(), strict=True):
            name, balance = layout.nodes[at], settled.balances[node]
            if node in cold and not balance.spilled_kw:
                causes[node] = (
                    f"the heat network's water is too cold at '{name}': it falls to "
                    f"{trial.coldest_supply_c[at]:.2f} °C, and serves in full from {needed_c[at]:g} °C"
                ) + lack
            elif balance.unserved_kw and balance.exchange_kw >= balance.max_import_kw - TOLERANCE:
                causes[node] = f"the hub may draw {balance.max_import_kw:.4g} kW from the heat network"
            elif not layout.is_source[at]:
                causes[node] = f"'{name}' is no source, so the hub cannot feed the heat network"
            elif balance.spilled_kw and -balance.exchange_kw >= balance.max_export_kw - TOLERANCE:
                causes[node] = f"the hub may feed {balance.max_export_kw:.4g} kW into the heat network"
            elif balance.unserved_kw:
                causes[node] = "the heat network's sources have nothing left"
            elif trial.fed_kw[at] < -TOLERANCE:
                causes[node] = (
                    f"the return, at {trial.return_c[at]:.1f} °C, is warmer than the supply is to be"
                )
            else:
                causes[node] = "the heat network takes no more"
        return causes


def _pace(pace: float, last_kw: Array, open_kw: Array) -> float:
    """Aitken's relaxation: the sources follow the hubs less far if they swing, and further if they creep."""
    change_kw = open_kw - last_kw
    if not (size := float(change_kw @ change_kw)):
        return 1.0
    found = -pace * float(last_kw @ change_kw) / size
    return min(max(found, 0.1), 10.0) if found > 0 else 1.0


def _in_course(holding: HeatStep, feed_kw: Array) -> Array:
    """By substep: the heat that would hold the supply temperature, with its peaks cut off."""
    needed_kw, feed_kw = np.maximum(holding.substeps_fed_kw.sum(axis=1), 0.0), np.maximum(feed_kw, 0.0)
    levels_kw = np.sort(np.append(needed_kw, 0.0))
    means_kw = np.minimum.outer(levels_kw, needed_kw).mean(axis=1)
    course_kw = np.minimum(needed_kw, np.interp(feed_kw.sum(), means_kw, levels_kw)) + 1e-300
    return np.outer(course_kw / course_kw.mean(), feed_kw)
