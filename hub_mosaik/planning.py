"""One optimisation of the whole period, replayed on the plant."""

from __future__ import annotations

import os
from pathlib import Path

from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.files import Results, claimed, results_of
from hub_mosaik.results.recorder import Recorder
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, runnable_case


def plan(scenario: Source, out: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Results:
    """Optimise the whole period at once, and apply that schedule to the exact physics with no feedback.

    The results are stored in `out` if it is given; earlier ones there are kept unless `overwrite` is set.
    """
    case = runnable_case(scenario)
    return results_of(lambda folder: plan_to_folder(case, folder, overwrite=overwrite), out)


def plan_to_folder(case: Case, folder: Path, *, overwrite: bool) -> None:
    with claimed(folder):
        _replay(case, Recorder(case, folder, "plan", overwrite=overwrite))


def _replay(case: Case, recorder: Recorder) -> None:
    dispatcher, plant, state = Dispatcher(case, whole_run=True), Plant(case), case.initial_state()
    try:
        for step in range(case.timeline.steps):
            setpoints, record = dispatcher.step(step, state)
            record.merge(plant.step(step, setpoints))
            recorder.add(record)
    finally:
        recorder.flush()
