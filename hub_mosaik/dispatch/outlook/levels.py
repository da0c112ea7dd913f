"""The outlook: long plans from the forecasts, each of which gives the next shorter one its terminal cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hub_mosaik.algebra import Carry, Window, evaluate
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.outlook.long_plan import LongPlan
from hub_mosaik.dispatch.outlook.planner import Planner
from hub_mosaik.dispatch.outlook.resolution import Resolution, resolutions
from hub_mosaik.dispatch.outlook.terminal_value import TerminalValue
from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements

_DEPARTURE = 0.05
"""As a share of a state's range."""


@dataclass
class _Level:
    resolution: Resolution
    origin: tuple[int, Measurements] | None = None
    """The step and the state that its plan was made from."""
    plan: LongPlan | None = None


class Outlook(Refiner):
    """A plan depends only on its origin and on the level beyond, so a resumed run can make the same one."""

    def __init__(self, formulation: Formulation, forecasts: Forecasts, horizon: int, interval: int) -> None:
        self._forecasts, self._horizon = forecasts, horizon
        self._case, self._keys = formulation.case, list(formulation.states)
        self._states = [formulation.program.variables[index] for index in formulation.states.values()]
        self._levels = [_Level(entry) for entry in resolutions(formulation, horizon, interval)]
        self._planner = Planner(formulation, forecasts, horizon)
        self._has_starts = bool(formulation.program.starts)
        self._failure: str | None = None

    @property
    def origins(self) -> dict[str, tuple[int, Measurements]]:
        return {str(at): level.origin for at, level in enumerate(self._levels) if level.origin is not None}

    def attach(self, copies: Sequence[Formulation], weight: float = 1.0) -> None:
        """Give the windows of a program their terminal cost."""

        def source(window: Window) -> tuple[LongPlan, int] | None:
            plan = self._levels[0].plan
            return (plan, window.start + window.length) if plan and window.steps_after else None

        TerminalValue(copies, self._keys, source, weight=weight)

    def begin(self, window: Window) -> None:
        if window.start == self._case.first_step:
            for at, origin in sorted(self._case.initial_state().outlook_origins.items(), reverse=True):
                if int(at) < len(self._levels):
                    self._make(int(at), *origin)
        if window.steps_after:
            self._update(0, window, window.start + window.length)

    def _update(self, at: int, window: Window, until: int) -> None:
        """Have a level cover the run up to a step. Those beyond are looked at only when it is made."""
        if self._is_due(self._levels[at], window, until):
            if (end := self._end(at, window.start)) < self._case.timeline.steps:
                self._update(at + 1, window, end)
            self._make(
                at, window.start, replace(window.state, outlook_origins={}, grid_powers={}, grid_readings={})
            )

    def _is_due(self, level: _Level, window: Window, until: int) -> bool:
        if level.origin is None:
            return True
        plan, waited = level.plan, window.start - level.origin[0]
        if plan is None:
            return waited >= level.resolution.pause
        end = plan.borders[-1]
        if end < self._case.timeline.steps and until + level.resolution.span // 8 > end:
            return True
        if waited < level.resolution.pause:
            return False
        return self._forecasts.are_revised(level.origin[0], window.start) or self._has_departed(plan, window)

    def _has_departed(self, plan: LongPlan, window: Window) -> bool:
        """By more than a window could make up for: a store that cycles daily is never far off."""
        tracked = [
            at
            for at, state in enumerate(self._states)
            if state.carry is not Carry.PRICE and state.round_up_from is None
        ]
        measured = [np.ravel(evaluate(self._states[at].past, window))[0] for at in tracked]
        allowed = np.maximum(_DEPARTURE * plan.ranges, plan.swings(self._horizon))[tracked]
        return bool((np.abs(measured - plan.at(window.start)[1, tracked]) > allowed + 1e-6).any())

    def _end(self, at: int, start: int) -> int:
        """With a month if one ends nearby, so that no month's peak is cut in two."""
        timeline, span = self._case.timeline, self._levels[at].resolution.span
        if start + span * 5 // 4 >= timeline.steps:
            return timeline.steps
        first = start + max(span // 3, min(4 * self._horizon, span))
        months = np.flatnonzero(timeline.period_starts("month")[first : start + span * 5 // 4])
        return first + int(months[-1]) if len(months) else start + span

    def _make(self, at: int, start: int, state: Measurements) -> None:
        level, end = self._levels[at], self._end(at, start)
        beyond = self._levels[at + 1].plan if end < self._case.timeline.steps else None
        level.origin = start, state
        as_fine = beyond and beyond.borders[0] == start and beyond.block == level.resolution.block
        if as_fine and not self._has_starts:
            level.plan = beyond
            return
        try:
            level.plan = self._planner.plan(
                start, end, level.resolution.block, state, beyond, commits=at == 0
            )
        except RunError as error:
            level.plan, self._failure = None, str(error)

    def report(self, solved: Solved, step: int) -> Record:
        record = Record()
        if self._failure is not None:
            detail = f"windows see less of what follows them, since a long plan failed: {self._failure}"
            record.events.append(Event("outlook", "dispatch", 1.0, "plan", detail))
            self._failure = None
        return record
