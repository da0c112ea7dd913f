"""The closed loop, in a mosaik World of its own."""

from __future__ import annotations

import asyncio
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import mosaik
from mosaik.exceptions import ConnectionClosedError, SimulationError
from mosaik_api_v3.connection import RemoteException

from hub_mosaik.cosim import add_system
from hub_mosaik.errors import RunError
from hub_mosaik.results.checkpoint import note_inputs, remaining_case
from hub_mosaik.results.files import Results, claimed, read_summary, results_of
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.sim_config import CMD_SIM_CONFIG, SIM_CONFIG

_LOST_SIMULATOR = (
    SimulationError,
    ConnectionClosedError,
    RemoteException,
    ConnectionError,
    asyncio.IncompleteReadError,
)


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    dispatch: bool = True,
    processes: bool = False,
    progress: bool = False,
) -> Results:
    """Run the closed loop through mosaik. Raises `RunError` unless every step was recorded.

    The results are stored in `out` if it is given; earlier ones there are kept unless `overwrite` is set.
    `resume` goes on with the run in `out`, if there is one and its inputs were the same.
    With `dispatch=False` there is no optimiser, and the hubs follow their merit order.
    `processes` gives each simulator a process of its own, and `progress` shows a bar.
    """
    if resume and (out is None or overwrite):
        raise ValueError("`resume` needs `out`, and cannot go with `overwrite`")
    case = runnable_case(scenario)
    job = partial(
        run_to_folder,
        case,
        overwrite=overwrite,
        resume=resume,
        resumable=out is not None,
        dispatch=dispatch,
        processes=processes,
        progress=progress,
    )
    return results_of(job, out)


def run_to_folder(
    case: Case,
    folder: Path,
    *,
    overwrite: bool,
    resume: bool = False,
    resumable: bool = True,
    dispatch: bool = True,
    processes: bool = False,
    progress: bool = False,
) -> None:
    def simulate(rest: Case, loop: asyncio.AbstractEventLoop) -> None:
        with _world(case, loop, processes=processes) as world:
            system = add_system(world, rest, folder, dispatch=dispatch, overwrite=overwrite or resume)
            if resumable and not rest.first_step:
                note_inputs(case, folder, dispatch=dispatch)
            world.run(system.until, print_progress=progress, shutdown=False)

    with claimed(folder):
        if rest := remaining_case(case, folder, dispatch=dispatch) if resume else case:
            _with_own_loop(partial(simulate, rest))
    # mosaik only logs an exception in another process, and then returns as if all were well.
    summary = read_summary(folder)
    if summary["status"] != "complete":
        done = f"{summary['steps_recorded']} of {case.timeline.steps} steps"
        raise RunError(f"a simulator failed after {done}, so the results are incomplete")


def _with_own_loop(job: Callable[[asyncio.AbstractEventLoop], None]) -> None:
    """mosaik runs its loop itself. Where one is running already, as in a notebook, that takes a thread."""
    loop = asyncio.new_event_loop()
    if asyncio._get_running_loop() is None:
        return job(loop)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(job, loop).result()
        except KeyboardInterrupt:  # it reaches only this thread, which would wait for the whole run
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(signal.default_int_handler, signal.SIGINT, None)
            raise


@contextmanager
def _world(case: Case, loop: asyncio.AbstractEventLoop, *, processes: bool) -> Iterator[mosaik.World]:
    world = mosaik.World(
        CMD_SIM_CONFIG if processes else SIM_CONFIG,
        mosaik_config={"addr": ("127.0.0.1", None), "start_timeout": 120},
        time_resolution=case.timeline.step_s,
        cache=False,  # every value is read once, so keeping it only costs
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=loop,
    )
    try:
        yield world
    except _LOST_SIMULATOR as error:
        raise RunError(f"a simulator failed, so the results are incomplete: {error}") from error
    finally:
        _shut_down(world, loop)


def _shut_down(world: mosaik.World, loop: asyncio.AbstractEventLoop) -> None:
    """Stop every simulator, also when one of them is dead or the run was cut off."""

    async def cancel(tasks: list[asyncio.Task[object]]) -> None:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    loop.set_exception_handler(lambda *_: None)  # the first failure is on its way up; the rest are echoes
    loop.run_until_complete(cancel([t for t in asyncio.all_tasks(loop) if t.get_name().startswith("Runner")]))
    with suppress(*_LOST_SIMULATOR):
        loop.run_until_complete(world._async_world.shutdown())
    world._async_world._shutdown_performed = True
    if tasks := list(asyncio.all_tasks(loop)):
        # After a failure, mosaik no longer waits for the other simulators to stop.
        loop.run_until_complete(asyncio.wait(tasks, timeout=0.0 if world.sim_config is SIM_CONFIG else 3.0))
        loop.run_until_complete(cancel(tasks))
    loop.close()
