"""On and off, with least times for both: what converters, compressors and turbines share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.algebra import Carry, Expression, Program, Quantity, Signal, apply, total
from hub_mosaik.devices.parts.base import HubModel
from hub_mosaik.values import Array


def whole_steps(time: timedelta, step_h: float) -> int:
    """The fewest steps that cover a time, and at least one."""
    return max(1, math.ceil(time.total_seconds() / 3600 / step_h - 1e-9))


class CommitmentVariables(NamedTuple):
    running: Expression
    start: Expression
    """1 in the first step of a spell."""


@dataclass(frozen=True)
class UnitCommitment:
    """Its state is one count, the spell: n after n steps on, −n after n steps off, 0 before any start."""

    counter: str
    """The state entry that holds the spell."""
    up_steps: int
    down_steps: int = 1

    def steps_owed(self, spell: float) -> int:
        """How many more steps it must run."""
        return max(0, self.up_steps - round(spell)) if spell > 0 else 0

    def must_rest(self, spell: float) -> bool:
        return -self.down_steps < spell < 0

    @staticmethod
    def after(spell: float, running: bool) -> float:
        if running:
            return max(spell, 0.0) + 1
        return min(spell, 0.0) - 1 if spell else 0.0

    def declare(
        self,
        program: Program,
        hub: HubModel,
        *,
        round_up_from: float,
        can_run: Quantity = 1.0,
        can_start: Quantity = 1.0,
        trip_kw: Quantity | None = None,
    ) -> CommitmentVariables:
        """The turn-on and turn-off inequalities, which are the convex hull of the two least times.

        With `trip_kw` it may stop early as a last resort, which then weighs like that much power.
        """
        spell = hub.state(self.counter, 0.0)
        ages = np.arange(1, max(self.up_steps, self.down_steps) + 1)
        was_running = apply(lambda steps: ages <= steps if steps >= 0 else ages > -steps, spell)
        running = program.binary("running", upper=can_run, past=was_running, round_up_from=round_up_from)
        start = program.variable(
            "start", upper=can_start, past=apply(lambda steps: ages == round(steps), spell)
        )
        program.starts[running.variable] = program.carry(start, Carry.PRICE).variable
        program.require(start >= running - running.earlier())
        owing = [start.earlier(age) for age in range(self.up_steps)]
        if isinstance(can_run, Signal) or not can_run:  # an outage ends a spell, and what it still owed
            unbroken = apply(_steps_since_outage, can_run, program.step)
            owing[1:] = [
                earlier * apply(partial(np.less, age), unbroken) for age, earlier in enumerate(owing[1:], 1)
            ]
        if trip_kw is None or self.up_steps == 1:
            program.require(total(owing) <= running)
        else:
            program.require(start <= running)
            program.require((total(owing) - running) * trip_kw <= program.last_resort())
        recent = total(start.earlier(age) for age in range(self.down_steps))
        program.require(recent + running.earlier(self.down_steps) <= 1.0)
        return CommitmentVariables(running, start)


def _steps_since_outage(can_run: Any, steps: Array) -> Array:
    return np.asarray(steps - np.maximum.accumulate(np.where(can_run, -np.inf, steps)))
