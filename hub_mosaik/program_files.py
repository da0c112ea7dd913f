"""Writes the dispatcher's program for other solvers."""

from __future__ import annotations

import os
import shutil
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.engine.export import write_window
from hub_mosaik.errors import RefusedError
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.files import write_whole
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.spec import format_duration
from hub_mosaik.timeline import parse_moment


def write_program(
    scenario: Source,
    path: str | os.PathLike[str],
    *,
    window: str | datetime | None = None,
    overwrite: bool = False,
) -> None:
    """Write the program of `plan` as an .lp or .mps file, or that of the `window` of `run` that starts then.

    It is solved first, since only that finds the cuts that stand for networks and squared costs.
    """
    target, case = Path(path), runnable_case(scenario)
    if (suffix := target.suffix.lower()) not in (".lp", ".mps"):
        raise RefusedError(f"{target} must end in .lp or .mps")
    if target.exists() and not overwrite:
        raise RefusedError(f"{target} exists already; choose another name, or overwrite it")
    if not target.parent.is_dir():
        raise RefusedError(f"there is no folder {target.parent}")
    case = case.with_sections(dispatch=case.scenario.dispatch.model_copy(update={"solver": EXACT}))
    last = 0 if window is None else _step_at(case, window)
    dispatcher, state = Dispatcher(case, whole_run=window is None), case.initial_state()
    if last:
        plant = Plant(case)
        for step in range(last):
            plant.step(step, dispatcher.step(step, state)[0])
            state = plant.state
    formulation, solved = dispatcher.plan_anew(last, state)
    names = {at: f"hubs.{hub}.balance_{carrier}" for (hub, carrier), at in formulation.balances.items()}
    # HiGHS takes the format from the file's name.
    with TemporaryDirectory() as folder:
        write_window(solved, draft := Path(folder, f"program{suffix}"), names)
        write_whole(target, lambda copy: shutil.copyfile(draft, copy))


def _step_at(case: Case, moment: str | datetime) -> int:
    time, timeline, plan_step = case.scenario.time, case.timeline, case.scenario.plan_step
    try:
        since = time.utc(parse_moment(moment)) - timeline.start
    except ValueError as error:
        raise RefusedError(f"the window's start: {error}") from None
    if since % plan_step or not 0 <= since // timeline.step < timeline.steps:
        steps = f"{format_duration(plan_step)} from {timeline.label(0)} to {timeline.label(timeline.steps)}"
        raise RefusedError(f"no window starts at {moment}; the plan has steps of {steps}")
    return since // timeline.step
