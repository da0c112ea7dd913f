"""Corrects the balances by what the program's chords miss of the converters' smooth curves."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from hub_mosaik.algebra import Expression, Signal, Window
from hub_mosaik.devices.parts.base import TOLERANCE, Role
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.metaheuristics.searched_devices import steps_ahead
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import Node
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array

_MOST_REVISIONS = 4


class Chords(Refiner):
    """The plant would cover the difference from its stores, and so miss their final energies."""

    def __init__(self, formulation: Formulation) -> None:
        """Changes the program, so it must come before the optimiser."""
        self._formulation, program = formulation, formulation.program
        self._converters = [
            (hub, name, device)
            for hub, name, device in devices_of(formulation.case.scenario)
            if device.role is Role.CONVERTER
            and not device.boreholes
            and f"{hub}.{name}" in formulation.controls
        ]
        owners = {f"hubs.{hub}.devices.{name}" for hub, name, _ in self._converters}
        self._modelled = {
            node: own
            for node, flows in formulation.flows.items()
            if (
                own := [
                    flow
                    for flow in flows
                    if isinstance(flow, Expression)
                    and any(program.variables[term.variable].owner in owners for term in flow.terms)
                ]
            )
        }
        for node in self._modelled:
            balance = program.relations[row := formulation.balances[node]]
            missed_kw = Signal(partial(self._missed_at, node))
            program.relations[row] = replace(balance, expression=balance.expression + missed_kw)
            if hull := formulation.hulls.get(node):
                sales = program.relations[hull.relation]
                program.relations[hull.relation] = replace(
                    sales, expression=sales.expression - hull.selling * missed_kw
                )
        self._missed_kw: dict[Node, Array] = {}
        self._revisions = 0

    def _missed_at(self, node: Node, window: Window) -> Array:
        return self._missed_kw[node]

    def begin(self, window: Window) -> None:
        self._missed_kw, self._revisions = dict.fromkeys(self._modelled, np.zeros(window.length)), 0

    def revise(self, solved: Solved) -> bool:
        if self._revisions == _MOST_REVISIONS:
            return False
        window = solved.window
        nows = steps_ahead(self._formulation.case, window)
        true_kw: defaultdict[Node, Array] = defaultdict(lambda: np.zeros(window.length))
        for hub, name, device in self._converters:
            state = window.state.devices.get(f"{hub}.{name}", {})
            planned_kw = solved.read(self._formulation.controls[f"{hub}.{name}"].setpoint_kw)
            for step, power_kw in enumerate(planned_kw.tolist()):
                outcome = device.outcome(nows[step](state), power_kw if power_kw > TOLERANCE else 0.0)
                state = outcome.state
                for carrier, flow_kw in outcome.flows_kw.items():
                    true_kw[hub, carrier][step] += flow_kw
        missed_kw = {
            node: true_kw[node] - np.sum([solved.read(flow) for flow in flows], axis=0)
            for node, flows in self._modelled.items()
        }
        if all(np.abs(missed_kw[node] - known).max() <= TOLERANCE for node, known in self._missed_kw.items()):
            return False
        self._missed_kw, self._revisions = missed_kw, self._revisions + 1
        return True
