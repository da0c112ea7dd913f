"""What perfect information is worth, and what it is worth to plan over scenarios and not on their mean."""

from __future__ import annotations

from typing import NamedTuple

from hub_mosaik.algebra import Window, total
from hub_mosaik.dispatch.assembly import build_model
from hub_mosaik.dispatch.engine.optimiser import Optimiser, Solved
from hub_mosaik.dispatch.model.measured_state import StateEstimator
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.dispatch.uncertainty.two_stage import Scenarios
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.scenario.model import TwoStage
from hub_mosaik.studies.risk.realisations import uncertain_forecasts


class Expected(NamedTuple):
    """A plan's means over the scenarios."""

    objective: float
    """The money, with all that steers the optimiser: emissions, redispatch and penalties."""
    cost: float
    redispatched_kwh: float
    unserved_kwh: float


class Information(NamedTuple):
    wait_and_see: Expected
    stochastic: Expected
    mean_value: Expected
    """The first stage that is best for the mean scenario, tried in all of them."""

    @property
    def evpi(self) -> float:
        return self.stochastic.objective - self.wait_and_see.objective

    @property
    def vss(self) -> float:
        return self.mean_value.objective - self.stochastic.objective


def value_of_information(scenario: Source, scenarios: int | None = None) -> Information:
    """EVPI and VSS of the whole period as one risk-neutral two-stage problem.

    Its first stage is `dispatch.interval` if that is given, and else the whole period.
    """
    case = runnable_case(scenario).on_plan_steps()
    settings, timeline = case.scenario.dispatch, case.timeline
    stated = settings.two_stage or TwoStage()
    neutral = TwoStage(
        scenarios=stated.scenarios if scenarios is None else scenarios, recourse=stated.recourse
    )
    changes: dict[str, object] = {"two_stage": neutral, "confidence": None, "absorb": {}}
    case = case.with_sections(dispatch=settings.model_copy(update=changes))
    steps = timeline.steps
    first_stage = steps if settings.interval is None else min(timeline.steps_in(settings.interval), steps)
    forecasts, state = uncertain_forecasts(case), StateEstimator(case)(case.initial_state())

    def solve(**switches: object) -> tuple[Scenarios, Solved]:
        # A new model each time, since a network's tangents belong to the problem that they were made for.
        _, refiners = build_model(case, forecasts, first_stage, whole_run=True)
        model = next(refiner for refiner in refiners if isinstance(refiner, Scenarios))
        vars(model).update(switches)
        window = Window(0, steps, 0, forecasts.made_at(0, steps, state), state)
        return model, Optimiser(model.program, steps, engine_settings(case.scenario), refiners).solve(window)

    def expected(model: Scenarios, solved: Solved) -> Expected:
        unserved_kw = [part for copy in model.copies for part in copy.unserved.values()]
        energies_kwh = [
            solved.read(total(kw)).sum() * timeline.step_h for kw in (model.redispatched_kw, unserved_kw)
        ]
        # A plan books tiers that are not convex at one tier's price, and plans may differ in their tiers.
        charges = (charge for copy in model.copies for charge in copy.charges)
        misbooked = sum(charge.misbooked(solved.read, solved.window).sum() for charge in charges)
        sums = solved.solution.point.objective + misbooked, solved.money.sum() + misbooked, *energies_kwh
        return Expected(*(float(value) / model.count for value in sums))

    model, on_mean = solve(averaged=True)
    imposed_kw = {key: on_mean.read(shared) for key, shared in model.first_stage.items()}
    return Information(
        expected(*solve(committed_steps=0)), expected(*solve()), expected(*solve(imposed_kw=imposed_kw))
    )
