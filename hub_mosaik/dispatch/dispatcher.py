"""The receding horizon: plan from forecasts and the measured state, and hand out set-points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from hub_mosaik.algebra import Stack, Window
from hub_mosaik.cores import one_thread
from hub_mosaik.dispatch.assembly import build_model
from hub_mosaik.dispatch.engine.optimiser import Optimiser, Solved
from hub_mosaik.dispatch.engine.ring import ExpressionReader
from hub_mosaik.dispatch.engine.settings import Progress, no_progress
from hub_mosaik.dispatch.metaheuristics.driver import search_refiners
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.model.measured_state import StateEstimator
from hub_mosaik.dispatch.outlook.levels import Outlook
from hub_mosaik.dispatch.replanning import Departures, quiet_steps
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements, Setpoints
from hub_mosaik.scenario.case import Case


@dataclass(frozen=True)
class Schedule:
    """The steps of a window that will be followed before the next plan."""

    start: int
    setpoints: list[Setpoints]
    cost: list[float]
    """The money that the plan expects each step to cost."""
    solved: Solved


class Dispatcher:
    """With `whole_run`, there is one window, which covers everything."""

    def __init__(self, case: Case, *, whole_run: bool = False, progress: Progress = no_progress) -> None:
        self._estimate = StateEstimator(case)
        self._case = case = case.on_plan_steps()
        settings, timeline = case.scenario.dispatch, case.timeline
        self._horizon = (
            timeline.steps if whole_run else min(timeline.steps_in(settings.horizon), timeline.steps)
        )
        self._forecasts = Forecasts(case)
        self._quiet_steps = 1 if whole_run else quiet_steps(case, self._forecasts)
        self._interval = (
            timeline.steps
            if whole_run
            else max(timeline.steps_in(settings.interval or timeline.step), self._quiet_steps)
        )
        self._copies, refiners = build_model(case, self._forecasts, self._interval, whole_run=whole_run)
        self._formulation = self._copies[0]
        recedes, self._outlook = self._horizon < timeline.steps, None
        if (
            recedes
            and settings.outlook == "auto"
            and (self._formulation.states or self._formulation.prices_asked)
        ):
            self._outlook = Outlook(self._formulation, self._forecasts, self._horizon, self._interval)
            self._outlook.attach(
                self._copies,
                settings.two_stage.money_weight if settings.two_stage and len(self._copies) > 1 else 1.0,
            )
            refiners.insert(0, self._outlook)
        refiners += search_refiners(self._formulation, self._horizon, self._outlook, whole_run=whole_run)
        self._price_columns = [f"price.{hub}.{carrier}" for hub, carrier in self._formulation.balances]
        # A window that covers the run is solved in full, so that the run costs what the plan does.
        firm_steps = max(self._interval, timeline.steps_in(settings.integer_horizon) + self._quiet_steps - 1)
        self._firm_steps = firm_steps if recedes else None
        self._optimiser = Optimiser(
            self._formulation.program,
            self._horizon,
            engine_settings(case.scenario, in_pieces=True)._replace(progress=progress),
            refiners,
            recedes=recedes,
        )
        controls = self._formulation.controls.values()
        self._setpoints = ExpressionReader(
            [control.setpoint_kw for control in controls], self._optimiser.ring.size
        )
        self._releases_kw = Stack(
            [np.inf if control.release_at_kw is None else control.release_at_kw for control in controls]
        )
        self._departures = Departures(self._formulation)
        self._schedule: Schedule | None = None
        self._orders: tuple[Setpoints, Record] | None = None

    @property
    def controlled(self) -> list[str]:
        """The devices and links that it has set-points for."""
        return list(self._formulation.controls)

    def plan_anew(self, step: int, state: Measurements) -> tuple[Formulation, Solved]:
        """The window that starts with a step, even where the last plan would still serve."""
        return self._formulation, self._plan(step // self._estimate.steps, self._estimate(state)).solved

    @property
    def state(self) -> Measurements:
        """What a resumed run needs, besides the plant's state."""
        return Measurements(outlook_origins=self._outlook.origins if self._outlook else {})

    def step(self, step: int, state: Measurements) -> tuple[Setpoints, Record]:
        """The set-points, given the state measured at the step's start."""
        plan_step, within = divmod(step, self._estimate.steps)
        if self._orders is None or not within:
            with one_thread():
                self._orders = self._step(plan_step, self._estimate(state))
        setpoints, record = self._orders
        cost = record.values["dispatch.planned_cost"] / self._estimate.steps
        events = [event for event in record.events if not within or event.kind != "convergence"]
        return setpoints, Record(record.values | {"dispatch.planned_cost": cost}, events)

    def _step(self, step: int, state: Measurements) -> tuple[Setpoints, Record]:
        schedule = self._schedule
        if schedule is None or not self._serves(schedule, step, state):
            schedule = self._schedule = None  # a large window's numbers should not be held twice
            try:
                schedule = self._schedule = self._plan(step, state)
            except RunError as error:
                raise RunError(f"the plan from {self._case.timeline.label(step)} failed: {error}") from error
        solution = schedule.solved.solution
        record = Record(
            {
                "dispatch.gap": solution.gap,
                "dispatch.binaries": float(solution.binaries),
                "dispatch.planned_cost": schedule.cost[step - schedule.start],
            }
        )
        if step == schedule.start and solution.stopped:
            record.events.append(Event("gap", "dispatch", 100 * solution.gap, "%", solution.stopped))
        found = schedule.solved.prices(step - schedule.start), schedule.solved.values(step - schedule.start)
        prices = sum(copy.marginal_prices(*found) for copy in self._copies) / len(self._copies)
        record.values.update(zip(self._price_columns, np.asarray(prices).tolist(), strict=True))
        for refiner in self._optimiser.refiners:
            record.merge(refiner.report(schedule.solved, step - schedule.start))
        return schedule.setpoints[step - schedule.start], record

    def _serves(self, schedule: Schedule, step: int, state: Measurements) -> bool:
        if not schedule.start <= step < (end := schedule.start + len(schedule.setpoints)):
            return False
        return self._quiet_steps == 1 or (
            step > schedule.start and not self._departures.any(schedule.solved, step, end, state)
        )

    def _plan(self, start: int, state: Measurements) -> Schedule:
        case = self._case
        end = min(start + self._horizon, case.timeline.steps)
        forecast = self._forecasts.made_at(start, end, state)
        window = Window(start, end - start, case.timeline.steps - end, forecast, state, self._firm_steps)
        solved = self._optimiser.solve(window)
        steps = min(self._interval - start % self._quiet_steps, end - start)
        if self._quiet_steps > 1 and self._firm_steps is None:
            steps = end - start  # it has made every choice up to the run's end
        if self._quiet_steps > 1:
            steps = min(steps, self._forecasts.next_publication(start) - start)
        controls = self._formulation.controls
        planned_kw = solved.read_with(self._setpoints, steps)
        sent = planned_kw < self._releases_kw(solved.window)[:, :steps] - 1e-9
        setpoints = [
            Setpoints(dict(compress(zip(controls, values, strict=True), mask)))
            for values, mask in zip(planned_kw.T.tolist(), sent.T.tolist(), strict=True)
        ]
        for key, reactive in self._formulation.reactive.items():
            for orders, kvar in zip(setpoints, solved.read(reactive, steps).tolist(), strict=True):
                orders.reactive_kvar[key] = kvar
        for name, squared in self._formulation.squared_ratios.items():
            for orders, ratio in zip(setpoints, np.sqrt(solved.read(squared, steps)).tolist(), strict=True):
                orders.compressor_ratios[name] = ratio
        for refiner in self._optimiser.refiners:
            refiner.steer(solved, setpoints)
        read = partial(solved.read, steps=steps)
        money = solved.money[:steps] + sum(
            one.misbooked(read, window) for c in self._copies for one in c.charges
        )
        return Schedule(start, setpoints, (money / len(self._copies)).tolist(), solved)
