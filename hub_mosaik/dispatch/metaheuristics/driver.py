"""Runs a search method in each window, and ties the optimiser to the best particle."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hub_mosaik.algebra import Signal, Window, total
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.metaheuristics import genetic, hyper_spheres, imperialist, swarm
from hub_mosaik.dispatch.metaheuristics.chords import Chords
from hub_mosaik.dispatch.metaheuristics.fitness import Fitness
from hub_mosaik.dispatch.metaheuristics.inner_problem import InnerProblem
from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem
from hub_mosaik.dispatch.metaheuristics.searched_devices import pin, searched_devices
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.outlook.levels import Outlook
from hub_mosaik.errors import Problem, RunError, ScenarioError
from hub_mosaik.events import Event, Record
from hub_mosaik.scenario.solvers import EXACT, OWN_METHODS

METHODS: dict[str, Callable[[SearchProblem], object]] = {
    "decomposed-pso": swarm.pso,
    "pso": swarm.pso,
    "wpso": swarm.wpso,
    "hss": hyper_spheres.hss,
    "de-hss": hyper_spheres.de_hss,
    "ica": imperialist.ica,
    "ga": genetic.ga,
}
# In highest prices: above all that leaving the particle could save, and far below spill and shortage.
_PIN_WEIGHT = 20.0
_MOST_NUMBERS = 2000


def search_refiners(
    formulation: Formulation, horizon: int, outlook: Outlook | None, *, whole_run: bool
) -> list[Refiner]:
    """None for the exact solver. They add to the program, so this must come before the optimiser."""
    if formulation.case.scenario.dispatch.solver == EXACT:
        return []
    return [Metaheuristic(formulation, horizon, outlook, whole_run=whole_run), Chords(formulation)]


class Metaheuristic(Refiner):
    """The optimiser completes the best particle, and departs from it only to make it feasible."""

    def __init__(
        self, formulation: Formulation, horizon: int, outlook: Outlook | None, *, whole_run: bool
    ) -> None:
        self._case, program = formulation.case, formulation.program
        self._searched = searched_devices(formulation)
        if (size := len(self._searched) * horizon) > _MOST_NUMBERS:
            message = (
                f"a particle would hold {size:,} numbers, one a device for each of {horizon:,} steps, "
                f"and the most is {_MOST_NUMBERS:,}; use {EXACT}, or run with a shorter horizon"
            )
            raise ScenarioError([Problem(("dispatch", "solver"), message)])
        self._inner = InnerProblem(self._case, self._searched, horizon, outlook, whole_run=whole_run)
        self._best_kw = self._wanted_kw = np.zeros((len(self._searched), horizon))
        self._setpoints_kw = [formulation.controls[entry.key].setpoint_kw for entry in self._searched]
        self._releases, distances = [], []
        for index, (entry, setpoint_kw) in enumerate(zip(self._searched, self._setpoints_kw, strict=True)):
            program.owner = f"hubs.{entry.hub}.devices.{entry.name}"
            release = program.variable(upper=0.0)  # opened only to find the bound
            self._releases.append(release.variable)
            distances.append(
                pin(program, setpoint_kw + release, Signal(partial(self._of, index)), _PIN_WEIGHT)
            )
        self._distance_kw = total(distances)
        self._gap: float | None = None

    def _of(self, index: int, window: Window) -> object:
        return self._wanted_kw[index]

    def begin(self, window: Window) -> None:
        scenario = self._case.scenario
        name, settings = scenario.dispatch.solver, scenario.dispatch.search
        # By the window too, so that a resumed run draws what an unbroken one would.
        rng = np.random.default_rng([scenario.seed, window.start])
        fitness = Fitness(self._case, self._searched, self._inner, window, rng)
        self._problem = SearchProblem(fitness, fitness.size, settings.population, settings.iterations, rng)
        (METHODS.get(name) or OWN_METHODS[name])(self._problem)
        if not self._problem.convergence:
            raise RunError(f"the solver '{name}' ended without asking for the cost of any position")
        self._best_kw = self._wanted_kw = fitness.setpoints_kw(self._problem.best)
        self._gap = None

    def revise(self, solved: Solved) -> bool:
        # If another refiner has the window solved again, the repair need not be found again.
        self._wanted_kw = np.array([solved.read(setpoint_kw) for setpoint_kw in self._setpoints_kw])
        return False

    def report(self, solved: Solved, step: int) -> Record:
        if self._gap is None:
            self._gap = self._distance_from_bound(solved)
        problem = self._problem
        record = Record(
            {
                "dispatch.gap": self._gap - solved.solution.gap,  # records add up
                "dispatch.evaluations": 0.0 if step else float(problem.evaluations),
                "dispatch.repair_kw": float(np.abs(self._wanted_kw - self._best_kw)[:, step].sum()),
            }
        )
        if solved.window.start + step == 0:
            curve = dict([*problem.convergence, (problem.evaluations, problem.best_cost)])
            record.events = [Event("convergence", str(count), cost, "", "") for count, cost in curve.items()]
        return record

    def _distance_from_bound(self, solved: Solved) -> float:
        """From that of the window's linear relaxation with every device free, as a share."""
        lp, point = solved.relaxation, solved.solution.point
        lower, upper = lp.lower.copy(), lp.upper.copy()
        columns = solved.ring.columns(self._releases, solved.numbers.slots)
        lower[columns], upper[columns] = -np.inf, np.inf
        bound = (lp.solve(lower, upper) or point).bound
        pinning = _PIN_WEIGHT * lp.penalty_unit * lp.money_unit * float(solved.read(self._distance_kw).sum())
        # A poor particle may earn next to nothing where the best earns much.
        return lp.gap(point, point.objective - pinning, bound)
