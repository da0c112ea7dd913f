"""One step of a heat network: the consumers set their flows, and the sources supply them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hub_mosaik.networks.heat.hydraulics import Hydraulics
from hub_mosaik.networks.heat.layout import HeatLayout, Indices
from hub_mosaik.networks.heat.mixing import Mixing
from hub_mosaik.networks.heat.plug_flow import Passage, PlugFlow
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.networks.heat.valves import Conditions as Conditions
from hub_mosaik.networks.heat.valves import Valves
from hub_mosaik.values import Array

_MOST_ROUNDS = 40
_NO_FLOW = 1e-12
"""As a share of all flow: what rounding leaves in a pipe between sources."""


class HeatStep(NamedTuple):
    """Means over a step, by node or by pipe."""

    state: HeatState
    served_kw: Array
    fed_kw: Array
    supply_c: Array
    return_c: Array
    draw_kg_per_s: Array
    """From the supply side to the return side; negative at a source."""
    head_bar: Array
    flow_kg_per_s: Array
    pipe_loss_kw: Array
    pump_kw: float
    substeps_fed_kw: Array
    """One row a substep."""
    content_kwh: float
    """At the step's end, above 0 °C."""
    coldest_supply_c: Array
    """The lowest of any substep, which decides whether all the demand is served."""

    @property
    def loss_kw(self) -> float:
        return float(self.pipe_loss_kw.sum())


class _Trial(NamedTuple):
    """A substep at one setting of the valves."""

    draw_kg_per_s: Array
    flow_kg_per_s: Array
    passage: Passage
    inlet: Indices
    sides_k: Array
    served_kw: Array
    fed_kw: Array


class HeatFlow:
    """It keeps no state of its own, so a step can be tried as often as needed."""

    def __init__(self, layout: HeatLayout, step_s: float, max_substep_s: float = 600.0) -> None:
        self.layout, self.step_s = layout, step_s
        self.substeps = math.ceil(step_s / max_substep_s)
        self.hydraulics, self._mixing = Hydraulics(layout), Mixing(layout)
        self._pipes = PlugFlow(layout, step_s / self.substeps)

    def filled(self, supply_c: float, return_c: float) -> HeatState:
        """Standing water."""
        pipes, both_c = len(self.layout.pipes), np.array([supply_c, return_c], dtype=float)
        contents = self._pipes.filled(both_c.repeat(pipes), np.ones(2 * pipes, dtype=bool))
        return HeatState(contents, both_c[:, None].repeat(len(self.layout.nodes), axis=1), np.zeros(pipes))

    def pipe_c(self, state: HeatState) -> Array:
        """The means of the supply pipes, and of the return pipes."""
        return self._pipes.content_kj(state.contents).reshape(2, -1) / self.layout.capacity_kj_per_k

    def content_kwh(self, state: HeatState) -> float:
        return float(self._pipes.content_kj(state.contents).sum()) / 3600

    def warmed(self, state: HeatState, heat_kwh: float) -> HeatState:
        """With this much more heat, spread evenly."""
        contents, rise_k = state.contents, 3600 * heat_kwh / (2 * self.layout.capacity_kj_per_k.sum())
        contents = contents._replace(parcels_c=contents.parcels_c + rise_k, ends_c=contents.ends_c + rise_k)
        return state._replace(contents=contents)

    def step(
        self,
        state: HeatState,
        conditions: Conditions,
        demand_kw: Array,
        shares: Array | None = None,
        feed_kw: Array | None = None,
        bypass_kg_per_s: Array | None = None,
    ) -> HeatStep:
        """The sources carry their `shares` of the flow; by default, those that draw nothing carry alike.

        They hold the supply temperature, unless `feed_kw` gives their heat, in one row a substep.
        """
        if shares is None:
            shares = (self.layout.is_source & (demand_kw <= 0)).astype(float)
        bypass = self.layout.bypass_kg_per_s if bypass_kg_per_s is None else bypass_kg_per_s
        valves, shares = Valves(self.layout, conditions, demand_kw, bypass), shares / shares.sum()
        parts, content_kj = [], self._pipes.content_kj(state.contents)
        for substep in range(self.substeps):
            trial = self._settled(state, valves, shares, None if feed_kw is None else feed_kw[substep])
            draw, flows, inlet_k = trial.draw_kg_per_s, trial.flow_kg_per_s, trial.sides_k[trial.inlet]
            node_c = trial.sides_k.reshape(2, -1) + conditions.ground_c
            state = HeatState(trial.passage.after(inlet_k), node_c, flows)
            head_bar = self.hydraulics.heads_bar(draw, flows)
            means = [trial.served_kw, trial.fed_kw, *node_c, draw, head_bar, flows]
            pump_kw = self.hydraulics.pump_kw(draw, flows, head_bar)
            parts.append([*means, trial.passage.brought_kw(inlet_k), pump_kw])
        columns = [np.array(column) for column in zip(*parts, strict=True)]
        served_kw, fed_kw, supply_c, return_c, draw, head_bar, flows, brought_kw, pump_kw = (
            column.sum(axis=0) / self.substeps for column in columns
        )
        after_kj = self._pipes.content_kj(state.contents)
        loss_kw = (brought_kw - (after_kj - content_kj) / self.step_s).reshape(2, -1).sum(axis=0)
        return HeatStep(
            *(state, served_kw, fed_kw, supply_c, return_c, draw, head_bar, flows, loss_kw),
            *(float(pump_kw), columns[1], float(after_kj.sum()) / 3600, columns[2].min(axis=0)),
        )

    def _settled(self, state: HeatState, valves: Valves, shares: Array, feed_kw: Array | None) -> _Trial:
        """The valves open until the water that arrives carries the demand."""
        opening, near = valves.first_guess(state, held=feed_kw is None), state.flow_kg_per_s
        for _ in range(_MOST_ROUNDS):
            trial = self._tried(state, valves, opening, shares * opening.sum(), feed_kw, near)
            if (better := valves.corrected(opening, trial.sides_k[: len(shares)])) is None:
                return trial
            opening, near = better, trial.flow_kg_per_s
        # Valves that swing now only open. That ends, and errs towards a warmer return, not towards a lack.
        while True:
            trial = self._tried(state, valves, opening, shares * opening.sum(), feed_kw, near)
            if (wider := valves.widened(opening, trial.served_kw)) is None:
                return trial
            opening = wider

    def _tried(
        self,
        state: HeatState,
        valves: Valves,
        opening: Array,
        feeding: Array,
        feed_kw: Array | None,
        near_kg_per_s: Array,
    ) -> _Trial:
        """`opening` and `feeding` are the flows through consumers and sources, in kW/K."""
        cp, nodes = self.layout.cp_kj_per_kg_k, len(opening)
        draw = (opening - feeding) / cp
        flows = self.hydraulics.flows(draw, near_kg_per_s)
        flows[np.abs(flows) * cp <= _NO_FLOW * feeding.sum()] = 0.0
        both = np.concatenate([flows, flows])
        contents = state.contents.facing(np.where(both == 0, state.contents.forward, both > 0))
        passage = Passage(self._pipes, contents, np.abs(both) * cp, valves.ground_c)
        ends, crossing = self._mixing.ends(contents.forward), np.concatenate([feeding, opening])
        lift_k = np.full(nodes, valves.set_k) if feed_kw is None else feed_kw / np.maximum(feeding, 1e-300)
        lifts = np.full(nodes, feed_kw is not None)
        drop_k, floor_k = valves.drop_and_floor_k(opening)
        # A consumer cools the water by its full drop, or only down to its floor, or not at all.
        full, floored = np.ones(nodes, dtype=bool), np.zeros(nodes, dtype=bool)
        for _ in range(_MOST_ROUNDS):
            added_k = np.concatenate([lift_k, floored * floor_k - full * drop_k])
            sides_k = self._mixing.solve(passage, ends, crossing, np.concatenate([lifts, ~floored]), added_k)
            lead_k = sides_k[:nodes] - floor_k
            served_kw = opening * (full * drop_k + floored * lead_k)
            warm, cold = (lead_k >= drop_k - 1e-9) | (drop_k == 0), lead_k < 0
            if (warm == full).all() and (floored == ~(warm | cold)).all():
                break
            # Never from one extreme to the other, between which it could swing for ever.
            full, floored = warm & (full | floored), np.where(full, ~warm, ~cold & ~(warm & floored))
        fed_kw = feeding * (lift_k - ~lifts * sides_k[nodes:])
        return _Trial(draw, flows, passage, ends[0], sides_k, served_kw, fed_kw)
