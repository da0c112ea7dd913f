"""When the compressor and the turbine of an air store may run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.parts.base import HubModel, Now
from hub_mosaik.devices.parts.sliding_window import CHARGE, DISCHARGE, SlidingWindow
from hub_mosaik.devices.parts.start_limit import StartLimit
from hub_mosaik.devices.parts.unit_commitment import CommitmentVariables, UnitCommitment, whole_steps
from hub_mosaik.spec import Count, Duration, Mistakes, Number, Spec, format_duration

Share = Annotated[Number, Field(gt=0, le=1)]


@dataclass(frozen=True)
class Machine:
    """The compressor or the turbine."""

    switch: UnitCommitment
    starts: StartLimit
    min_kw: float
    max_kw: float

    def spell(self, state: Mapping[str, float]) -> float:
        return state.get(self.switch.counter, 0.0)

    def steps_owed(self, now: Now) -> int:
        """For which it must still run, this one included."""
        return self.switch.steps_owed(self.spell(now.state))

    def steps_owed_after(self, now: Now) -> int:
        """For which it must run after this step, if it runs in it."""
        return self.switch.steps_owed(UnitCommitment.after(self.spell(now.state), True))

    def may_run(self, now: Now) -> bool:
        return self.spell(now.state) > 0 or self.starts.may_start(now)

    def next_state(self, now: Now, running: bool) -> dict[str, float]:
        spell = UnitCommitment.after(self.spell(now.state), running)
        return {self.switch.counter: spell, **self.starts.next_state(now, spell == 1)}

    def declare(
        self, program: Program, hub: HubModel, power: Expression, wanted: Quantity | None
    ) -> CommitmentVariables:
        """With `wanted`, it runs in just those steps, as far as the store lets it."""
        fits_in_run = apply(np.greater_equal, program.steps_left, self.switch.up_steps - 1)
        running, start = switching = self.switch.declare(
            program, hub, round_up_from=self.min_kw / self.max_kw / 2, can_start=fits_in_run
        )
        program.require(power <= running * self.max_kw)
        program.require(power + program.last_resort() >= running * self.min_kw)
        self.starts.declare(program, hub, start)
        if wanted is not None:
            missed = program.variable("missed")
            # Only a spell that is owed from before may lie outside the windows.
            program.require((running + missed).equals(apply(np.maximum, wanted, self.must_run(program, hub))))
            program.penalise(missed * self.min_kw, Penalty.STORE_LEVEL)
        return switching

    def must_run(self, program: Program, hub: HubModel) -> Quantity:
        """1 in the window's steps that a spell from before still owes."""
        owed = apply(self.switch.steps_owed, hub.state(self.switch.counter, 0.0))
        return apply(lambda steps, count: (steps < count).astype(float), program.step, owed)

    def owing(self, start: Expression) -> dict[int, Expression]:
        """Its recent starts, by the number of steps that each still owes."""
        steps = self.switch.up_steps
        return {steps - 1 - age: start.earlier(age) for age in range(steps)}


class Cycling(Spec):
    """Once started, the compressor or the turbine runs at `min_load` or more for its least time."""

    min_charge_time: Duration = timedelta(hours=2)
    min_discharge_time: Duration = timedelta(hours=2)
    min_load: Share = 0.2
    """The least power while running, as a share of the most. Assumed: Li gives none."""
    max_cycles_per_day: Count | None = None
    """How often each of the two may start on one date."""
    sliding_window: SlidingWindow | None = None
    """Fixes when they run. Without it, that is optimised with everything else."""

    def cycling_mistakes(self) -> Mistakes:
        if (window := self.sliding_window) is None:
            return
        for key in ("min_charge_time", "min_discharge_time"):
            if window.length < (time := getattr(self, key)):
                yield ("sliding_window", "length"), f"is shorter than {key} ({format_duration(time)})"
        if self.max_cycles_per_day is not None and window.cycles > self.max_cycles_per_day:
            yield ("sliding_window", "cycles"), f"is above max_cycles_per_day ({self.max_cycles_per_day})"

    def machine(self, name: str, max_kw: float, time: timedelta, step_h: float) -> Machine:
        switch = UnitCommitment(f"{name}_steps", whole_steps(time, step_h))
        starts = StartLimit(f"{name}_starts", self.max_cycles_per_day)
        return Machine(switch, starts, self.min_load * max_kw, max_kw)

    def wanted_steps(self, hub: HubModel, step_h: float) -> tuple[Quantity | None, Quantity | None]:
        """Those in which the sliding window has it charge, and discharge."""
        if self.sliding_window is None:
            return None, None
        modes = hub.day_ahead(partial(self.sliding_window.modes, step_h=step_h))
        return apply(np.equal, modes, CHARGE), apply(np.equal, modes, DISCHARGE)
