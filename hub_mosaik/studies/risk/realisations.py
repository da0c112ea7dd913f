"""A scenario's uncertain values as they may turn out, and what the plant makes of each outcome."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.errors import Problem, ScenarioError, hint
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.losses import add_loss
from hub_mosaik.running import run
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array

Policy: TypeAlias = Literal["plan", "run", "foresight"]
Realisation: TypeAlias = Mapping[int, Array]
"""Actual values by the identity of their profile."""


def uncertain_forecasts(case: Case) -> Forecasts:
    forecasts = Forecasts(case)
    if not forecasts.sources:
        advice = "give a value a `distribution`, or a `forecast` with an `error`"
        raise ScenarioError([Problem((), f"nothing in this scenario is uncertain; {advice}")])
    return forecasts


class Trial:
    """Meets outcomes with one policy.

    `plan` makes one schedule beforehand, `run` closes the loop, and `foresight` plans knowing the outcome.
    """

    def __init__(self, case: Case, policy: Policy) -> None:
        if policy not in get_args(Policy):
            raise ValueError(f"unknown policy '{policy}'{hint(policy, get_args(Policy))}")
        self._case, self._policy = case, policy
        self._plant = Plant(case)
        self._schedule = _schedule(case) if policy == "plan" else []

    def __call__(self, outcomes: Iterable[Realisation], *, reseed: bool) -> Iterator[pd.DataFrame]:
        """The result columns of each. With `reseed`, the forecasts err anew in each."""
        for number, outcome in enumerate(outcomes, start=1):
            case = copy.copy(self._case)
            case.inputs = case.inputs.replaced(outcome, case.inputs.seed + number * reseed)
            if self._policy == "run":
                yield run(case).series
                continue
            case.inputs.foreseen = self._policy == "foresight"
            self._plant.restart(case)
            rows = [self._plant.step(*entry).values for entry in enumerate(self._schedule or _schedule(case))]
            yield pd.DataFrame(
                np.array([[row[key] for key in rows[0]] for row in rows]), columns=list(rows[0])
            )


def _schedule(case: Case) -> list[Setpoints]:
    dispatcher, state = Dispatcher(case, whole_run=True), case.initial_state()
    return [dispatcher.step(step, state)[0] for step in range(case.timeline.steps)]


def totals(case: Case, series: pd.DataFrame) -> dict[str, float]:
    sums = dict.fromkeys(("cost", "unserved_kwh", "spilled_kwh"), 0.0)
    for column, value in zip(series.columns, series.to_numpy().sum(axis=0).tolist(), strict=True):
        match column.split("."):
            case ["cost", _]:
                sums["cost"] += value
            case _:
                add_loss(sums, case, column, value)
    return sums
