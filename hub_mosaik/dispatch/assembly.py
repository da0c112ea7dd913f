"""Puts together the model that `dispatch.confidence` or `dispatch.two_stage` asks for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hub_mosaik.algebra import total
from hub_mosaik.devices.parts.timed import TimedDevice
from hub_mosaik.dispatch.constraints.ground_linearisation import ground_refiners
from hub_mosaik.dispatch.constraints.heat_linearisation import heat_refiners
from hub_mosaik.dispatch.constraints.shedding import network_refiners
from hub_mosaik.dispatch.constraints.tiers import tier_refiners
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.events import Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant.participation import by_node
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of


def refuse_unheard_arrivals(case: Case) -> None:
    """For a single plan of the whole run."""
    if unheard := [
        Problem(
            ("hubs", hub, "devices", name, "known"),
            "one plan hears of no arrival; use `run`, or `beforehand`",
        )
        for hub, name, device in devices_of(case.scenario)
        if isinstance(device, TimedDevice) and device.known == "on_arrival" and not case.inputs.foreseen
    ]:
        raise ScenarioError(unheard)


def build_model(
    case: Case, forecasts: Forecasts, followed_steps: int, *, whole_run: bool
) -> tuple[list[Formulation], list[Refiner]]:
    """The equally likely copies of the formulation, which share one program, and their refiners."""
    if whole_run:
        refuse_unheard_arrivals(case)
    settings, uncertain = case.scenario.dispatch, bool(forecasts.sources)
    if settings.two_stage is not None and uncertain:
        from hub_mosaik.dispatch.uncertainty.two_stage import Scenarios

        scenarios = Scenarios(case, forecasts, settings.two_stage, followed_steps)
        for copy in scenarios.copies:
            scenarios.refiners += [
                *ground_refiners(copy, whole_run=whole_run),
                *heat_refiners(copy, followed_steps, whole_run=whole_run),
                *tier_refiners(copy),
                *network_refiners(copy, followed_steps),
            ]
        return scenarios.copies, [scenarios, _PlannedExchange(scenarios.copies)]
    formulation = Formulation(case)
    refiners = [*ground_refiners(formulation, whole_run=whole_run), _PlannedExchange([formulation])]
    refiners += [
        *heat_refiners(formulation, followed_steps, whole_run=whole_run),
        *tier_refiners(formulation),
    ]
    if settings.confidence is None or not uncertain:
        return [formulation], [*refiners, *network_refiners(formulation, followed_steps)]
    from hub_mosaik.dispatch.uncertainty.chance import Chance

    chance = Chance(formulation, forecasts, settings.confidence, followed_steps)
    return [formulation], [*refiners, *network_refiners(formulation, followed_steps, chance.margins), chance]


class _PlannedExchange(Refiner):
    """Passes on what the plan expects of the hubs, so that the plant can be held against it."""

    def __init__(self, copies: Sequence[Formulation]) -> None:
        self._count = len(copies)
        variables: dict[str, list[int]] = {}
        for copy in copies:
            for (_, carrier), exchange_kw in copy.exchange.items():
                variables.setdefault(carrier, []).extend(term.variable for term in exchange_kw.terms)
        self._variables = {f"dispatch.planned_{key}_kw": np.array(found) for key, found in variables.items()}
        absorbing = by_node(copies[0].case.scenario.dispatch.absorb)
        self._lacks_kw = {node: -total(copies[0].flows[node]) for node, _ in absorbing}

    def report(self, solved: Solved, step: int) -> Record:
        of_step = solved.values(step)
        return Record(
            {key: of_step[found].sum().item() / self._count for key, found in self._variables.items()}
        )

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        for node, lack_kw in self._lacks_kw.items():
            for orders, kw in zip(setpoints, solved.read(lack_kw, len(setpoints)).tolist(), strict=True):
                orders.expected_lack_kw[node] = kw
