"""One optimisation of the whole period, replayed on the plant."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from hub_mosaik.dispatch.assembly import refuse_unheard_arrivals
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.engine.settings import Progress, no_progress
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.files import Results, claimed, results_of
from hub_mosaik.results.recorder import Recorder
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, runnable_case


def plan(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Optimise the whole period at once, and apply that schedule to the exact physics with no feedback.

    The results are stored in `out` if it is given; earlier ones there are kept unless `overwrite` is set.
    `progress` shows a bar.
    """
    case = runnable_case(scenario)
    return results_of(
        lambda folder: plan_to_folder(case, folder, overwrite=overwrite, progress=progress), out
    )


def plan_to_folder(case: Case, folder: Path, *, overwrite: bool, progress: bool = False) -> None:
    refuse_unheard_arrivals(case)
    with claimed(folder), _bar() if progress else nullcontext(no_progress) as report:
        _replay(case, Recorder(case, folder, "plan", overwrite=overwrite), report)


def _replay(case: Case, recorder: Recorder, progress: Progress) -> None:
    progress("building the program", None)
    dispatcher = Dispatcher(case, whole_run=True, progress=progress)
    plant, state = Plant(case), case.initial_state()
    try:
        for step in range(case.timeline.steps):
            setpoints, record = dispatcher.step(step, state)
            if not step:
                advance = progress("replaying the schedule", case.timeline.steps)
            record.merge(plant.step(step, setpoints))
            recorder.add(record)
            advance()
    finally:
        recorder.flush()


@contextmanager
def _bar() -> Iterator[Progress]:
    """Where there is no terminal, as in a log, each task that counts something gets a line."""
    from rich import console, progress

    out = console.Console(stderr=True)
    columns = *progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as bar:
        shown = [bar.add_task("")]

        def begin(task: str, count: int | None) -> Callable[[], None]:
            if count and not out.is_terminal:
                out.print(f"{task} ({count})")
            bar.remove_task(shown.pop())
            shown.append(bar.add_task(task, total=count))
            return partial(bar.advance, shown[0])

        yield begin
