"""The inner problem: the rest of the system, around flows that a particle has decided."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hub_mosaik.algebra import Expression, Program, Signal, Window
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.dispatch.constraints.ground_linearisation import ground_refiners
from hub_mosaik.dispatch.engine.optimiser import Optimiser
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.metaheuristics.critical_regions import CriticalRegions
from hub_mosaik.dispatch.metaheuristics.searched_devices import SearchedDevice, pin
from hub_mosaik.dispatch.metaheuristics.splitting import split_by_step
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.outlook.levels import Outlook
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.errors import RunError
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array

# For each kW that the hub cannot take or give, in highest prices: enough never to pay, and no cliff.
MISMATCH_WEIGHT = 2.0


class _StandIn(Device):
    """Takes a searched device's place in the formulation. It never reaches the plant."""

    type = "stand_in"
    role = Role.FIXED

    declare: Callable[[Program, HubModel], None]

    @property
    def carriers(self) -> tuple[str, ...]:
        return ()

    def limits(self, now: Now) -> Limits:
        return Limits(0.0, 0.0, 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        return Outcome({})

    def constrain(self, program: Program, hub: HubModel) -> None:
        self.declare(program, hub)


class InnerProblem:
    """The scenario's own formulation, with its on/off decisions relaxed.

    Its parameters are the searched devices' flows, by device and carrier. A device on a borehole has just its
    set-point, and stays in the program, since only that knows the ground.
    """

    def __init__(
        self,
        case: Case,
        searched: Sequence[SearchedDevice],
        horizon: int,
        outlook: Outlook | None,
        *,
        whole_run: bool,
    ) -> None:
        self.hubs: dict[str, HubModel] = {}
        """As each searched device sees its own."""
        self._given: dict[str, list[Expression]] = {entry.key: [] for entry in searched}
        self._typical_kw = np.zeros((0, 0))
        self._most_kw = 0.0
        self._scenario = scenario = case.scenario
        devices = {name: dict(hub.devices) for name, hub in scenario.hubs.items()}
        for entry in searched:
            if not entry.device.boreholes:
                devices[entry.hub][entry.name] = _StandIn(declare=partial(self._declare_flows, entry))
        hubs = {
            name: hub.model_copy(update={"devices": devices[name]}) for name, hub in scenario.hubs.items()
        }
        formulation = Formulation(case.with_sections(hubs=hubs))
        program = formulation.program
        for entry in searched:
            if entry.device.boreholes:
                self._declare_given(entry, program, formulation.controls[entry.key].setpoint_kw)
        if outlook is not None:
            outlook.attach([formulation])
        self._variables = [given.variable for own in self._given.values() for given in own]
        self._optimiser = Optimiser(
            program, horizon, engine_settings(scenario), ground_refiners(formulation, whole_run=whole_run)
        )

    def _declare_flows(self, entry: SearchedDevice, program: Program, hub: HubModel) -> None:
        self.hubs[entry.key], most_kw = hub, Signal(lambda _: self._most_kw)
        for carrier in entry.device.carriers:
            flow = program.variable(lower=-most_kw, upper=most_kw)
            hub.inject(carrier, flow)
            self._declare_given(entry, program, flow)

    def _declare_given(self, entry: SearchedDevice, program: Program, actual: Expression) -> None:
        typical_kw = Signal(lambda _: self._typical_kw[:, self._variables.index(given.variable)])
        given = program.variable(lower=typical_kw, upper=typical_kw)
        self._given[entry.key].append(given)
        pin(program, actual, given, MISMATCH_WEIGHT)

    def open(self, window: Window, sample_kw: Array) -> tuple[Callable[[Array], Array], float]:
        """The window's cost as a function of parameters by particle, step and parameter; and its top price.

        `sample_kw` is a random population. The ground is linearised about its mean.
        """
        self._typical_kw, self._most_kw = sample_kw.mean(axis=0), 10 * float(np.abs(sample_kw).max())
        ring, refiners = self._optimiser.ring, self._optimiser.refiners
        if refiners:
            self._optimiser.solve(window)
            for refiner in refiners:
                refiner.begin(window)
            window.known.clear()
        numbers = ring.numbers(window)
        lp = Relaxation(ring, numbers, engine_settings(self._scenario), decomposes=False)
        lp.load(numbers)
        lp.allow_last_resorts()
        columns = ring.columns(self._variables, numbers.slots)

        def solve_each(given_kw: Array) -> Array:
            lower, upper, costs = lp.lower.copy(), lp.upper.copy(), []
            for particle_kw in given_kw:
                lower[columns] = upper[columns] = particle_kw.T
                if (point := lp.solve(lower, upper)) is None:
                    raise RunError("no schedule meets the devices' constraints, even with demand unserved")
                costs.append(point.objective)
            return np.array(costs)

        solve_each(sample_kw[:1])
        top_price = lp.penalty_unit * lp.money_unit / ring.program.step_h
        if self._scenario.dispatch.search.inner == "interior-point":
            lp.highs.setOptionValue("solver", "ipm")
            return solve_each, top_price
        if lp.was_boxed or (programs := split_by_step(lp, columns)) is None:
            return solve_each, top_price
        steps = [CriticalRegions(program) for program in programs]

        def solve_together(given_kw: Array) -> Array:
            costs = np.sum([regions.costs(given_kw[:, step]) for step, regions in enumerate(steps)], axis=0)
            return np.asarray(costs * lp.money_unit + lp.to_money(0.0))

        return solve_together, top_price
