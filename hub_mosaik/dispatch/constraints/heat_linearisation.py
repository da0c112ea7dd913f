"""Successive linearisation of the heat network, whose delays follow its flows, and those its temperatures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hub_mosaik.algebra import Expression, Window, evaluate
from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.dispatch.constraints.heat_prices import binding_limits
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.model.heat.network import FLOW_MARGIN, HeatModel
from hub_mosaik.dispatch.model.heat.slopes import KEPT_SHARE, HeatSlopes
from hub_mosaik.dispatch.model.heat.supply import MARGIN_K, WIDEST_TRUST_K
from hub_mosaik.dispatch.model.heat.trajectory import Operation
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.values import Array

_SHRINK, _GROW = 0.5, 1.5
_LATER_TRUST_K, _LATER_SEARCHES = 3.0, 1
"""For a window that goes on from the last one's plan, and whose steps later windows will improve again."""
_SETTLING_REVISIONS = 12
"""After the search for a cheaper plan, so many more may go to making it agree with the plant."""
_HOLDING_ERROR, _ROUNDING, _EXACT_REVISIONS = 0.01, 1e-11, 4
_WORTH_A_WARNING = 0.02
_NUDGE_K = 0.01


class Effort(NamedTuple):
    error: float
    """Allowed in the heat that the sources must give, as a share of the heat that is moved."""
    gain: float
    """The least that is worth another revision, as a share of the money."""
    searches: int
    """The most revisions that look for one."""


_WHOLE_RUN, _WINDOW = Effort(1e-4, 1e-4, 24), Effort(2e-3, 1e-3, 8)


class HeatLinearisation(Refiner):
    """Makes each plan the expected operation, and solves again, in three stages.

    It searches while that gains. It settles, in ever shorter moves, until the plant's own model keeps the
    limits. Then it holds the temperatures, so that the rest is planned for the heat that they really take.
    """

    def __init__(
        self, formulation: Formulation, heat: HeatModel, followed_steps: int, effort: Effort
    ) -> None:
        self._formulation, self._heat = formulation, heat
        self._followed_steps, self._effort = followed_steps, effort
        self._horizon, self._error, self._breach = 0, 0.0, False
        self._binding: dict[int, list[Event]] = {}

    def begin(self, window: Window) -> None:
        heat, afresh = self._heat, 3 * self._followed_steps > self._horizon
        self._horizon = self._horizon or window.length
        heat.trusted_kw, heat.expected.is_held = math.inf, False
        self._revisions = self._searches = self._held_from = 0
        self._objective = math.inf
        self._moved_k = np.zeros(window.length)
        if heat.choice:
            heat.choice.trusted_k = WIDEST_TRUST_K if afresh else _LATER_TRUST_K
            self._searches = self._effort.searches if afresh else _LATER_SEARCHES

    def revise(self, solved: Solved) -> bool:
        heat, choice, point = self._heat, self._heat.choice, solved.solution.point
        before = evaluate(heat.expected.slopes, solved.window).trajectory.operation
        exchange_kw = np.array([*map(solved.read, heat.exchange.values())]).T
        planned = Operation(solved.read(heat.supply_c), exchange_kw)
        moved_k = planned.supply_c - before.supply_c
        if not heat.expected.is_held:
            self._binding = binding_limits(heat, solved)
        self._check(solved, planned, moved_k)
        if abs(self._objective - point.objective) <= self._effort.gain * point.money:
            self._searches = 0
        if self._revisions >= self._effort.searches + _SETTLING_REVISIONS:
            return False
        if choice and self._revisions < self._searches:
            # Where a temperature turns round, its optimum lies between.
            by = np.choose(np.sign(moved_k * self._moved_k).astype(int) + 1, (_SHRINK, 1.0, _GROW))
            choice.trusted_k = np.minimum(choice.trusted_k * by, WIDEST_TRUST_K)
            for field in self._formulation.fields.values():
                field.trust_anew()
        elif choice and not heat.expected.is_held and not self._breach and self._error <= _HOLDING_ERROR:
            choice.trusted_k, heat.expected.is_held, self._held_from = 0.0, True, self._revisions
        elif self._breach or self._error > self._allowed_error:
            if choice:
                choice.trusted_k = _SHRINK * np.minimum(choice.trusted_k, np.abs(moved_k).max())
            if self._revisions:
                moved_kw = np.abs(exchange_kw - before.exchange_kw)[:, list(heat.moves_kw)]
                heat.trusted_kw = _SHRINK * min(heat.trusted_kw, moved_kw.max(initial=0.0))
        else:
            return False
        self._revisions, self._objective, self._moved_k = self._revisions + 1, point.objective, moved_k
        return True

    @property
    def _allowed_error(self) -> float:
        """With the demands given, a plan can be exact. Any lack, however small, may start a machine."""
        exact = not self._heat.moves_kw and self._revisions <= self._held_from + _EXACT_REVISIONS
        return _ROUNDING if exact else self._effort.error

    def _check(self, solved: Solved, planned: Operation, moved_k: Array) -> None:
        """Run the plan through the plant's model, and expect that from now on."""
        heat, window = self._heat, solved.window
        outcome = heat.expected.outcome(planned, window)
        missed_kw = np.abs(solved.read(heat.taken_kw) - outcome.trajectory.taken_kw)
        if heat.pump_kw is not None:
            missed_kw += np.abs(solved.read(heat.pump_kw) - outcome.trajectory.pump_kw)
        for flow_kw, per_k in heat.choice.followers if heat.choice else ():
            slope = self._slope(flow_kw, solved, planned.supply_c)
            missed_kw += np.abs((slope - evaluate(per_k, window)) * moved_k)
            per_k.set(window, slope)
        self._error = float(missed_kw.sum() / max(np.abs(planned.exchange_kw).sum() / 2, 1e-3))
        self._breach = self._hides_breach(solved, outcome)
        heat.expected.set(planned, window)

    def _slope(self, flow_kw: Expression, solved: Solved, supply_c: Array) -> Array:
        """By the device's own equations, at the planned set-points."""

        def at(other_c: Array) -> Array:
            window = replace(solved.window, known={self._heat.expected.supply_c: other_c})
            return replace(solved, window=window).read(flow_kw)

        return (at(supply_c + _NUDGE_K) - at(supply_c - _NUDGE_K)) / (2 * _NUDGE_K)

    def _hides_breach(self, solved: Solved, outcome: HeatSlopes) -> bool:
        """Whether the plant would pass a limit by clearly more than the plan knows."""
        heat, kept = self._heat, KEPT_SHARE * evaluate(self._heat.expected.margin_share, solved.window)
        for zone, substeps, _, known_k in heat.choice.least_temperatures if heat.choice else ():
            if (outcome.spare_k(zone, substeps) + 1.1 * solved.read(known_k) < MARGIN_K * kept).any():
                return True
        most = np.outer(1 - FLOW_MARGIN * kept, heat.most_kg_per_s)
        flows = np.abs(outcome.trajectory.largest_kg_per_s) - most
        near = [pipe for pipe in np.flatnonzero((flows > 0).any(axis=0)).tolist() if pipe in heat.flow_limits]
        return any((flows[:, pipe] > 1.1 * solved.read(heat.flow_limits[pipe][1])).any() for pipe in near)

    def report(self, solved: Solved, step: int) -> Record:
        events = list(self._binding.get(step, ()))
        if not step and (self._error >= _WORTH_A_WARNING or self._breach):
            detail = (
                "the plan's heat is this far from the network's" + ", and a limit may break" * self._breach
            )
            events.append(Event("unsettled", "heat_network", 100 * self._error, "%", detail))
        return Record(events=events)

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        if self._heat.choice:
            for orders, supply_c in zip(setpoints, solved.read(self._heat.supply_c).tolist(), strict=False):
                orders.supply_c = supply_c
        if self._formulation.case.scenario.dispatch.shed:
            self._cap(solved, setpoints)

    def _cap(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        """A hub would undo what the plan sheds. Of several scenarios' caps, the tightest holds."""
        for hub, exchange_kw in self._heat.exchange.items():
            unserved_kw = self._formulation.unserved.get(node := (hub, "heat"))
            if unserved_kw is not None and hub not in self._heat.sources:
                for step in np.flatnonzero(solved.read(unserved_kw, len(setpoints)) > TOLERANCE).tolist():
                    caps_kw = setpoints[step].exchange_caps_kw
                    caps_kw[node] = min(solved.read(exchange_kw).item(step), caps_kw.get(node, math.inf))


def heat_refiners(formulation: Formulation, followed_steps: int, *, whole_run: bool) -> list[Refiner]:
    heat = formulation.heat
    return (
        [HeatLinearisation(formulation, heat, followed_steps, _WHOLE_RUN if whole_run else _WINDOW)]
        if heat
        else []
    )
