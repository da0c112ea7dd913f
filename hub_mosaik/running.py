"""The closed loop, in a mosaik World of its own."""

from __future__ import annotations

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import mosaik
from mosaik.exceptions import ConnectionClosedError, SimulationError
from mosaik_api_v3.connection import RemoteException

from hub_mosaik.cosim import add_system
from hub_mosaik.errors import RunError
from hub_mosaik.results.job import results_of, runnable_case
from hub_mosaik.results.store import Results, read_summary
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source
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
    processes: bool = False,
    progress: bool = False,
) -> Results:
    """Run the closed loop through mosaik. Raises `RunError` unless every step was recorded.

    The results are stored in `out` if it is given; earlier ones there are kept unless `overwrite` is set.
    `processes` gives each simulator a process of its own, and `progress` shows a bar.
    """
    case = runnable_case(scenario)

    def simulate(folder: Path) -> None:
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:  # as in a notebook, and mosaik needs a thread whose loop it can run itself
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(simulate, folder).result()
        return run_to_folder(case, folder, overwrite=overwrite, processes=processes, progress=progress)

    return results_of(simulate, out)


def run_to_folder(case: Case, folder: Path, *, overwrite: bool, processes: bool, progress: bool) -> None:
    loop = asyncio.new_event_loop()
    world = mosaik.World(
        CMD_SIM_CONFIG if processes else SIM_CONFIG,
        mosaik_config={"addr": ("127.0.0.1", None), "start_timeout": 120},
        time_resolution=case.timeline.step_s,
        skip_greetings=True,
        configure_logging=False,
        asyncio_loop=loop,
    )
    try:
        system = add_system(world, case, folder, overwrite=overwrite)
        world.run(system.until, print_progress=progress, shutdown=False)
    except _LOST_SIMULATOR as error:
        raise RunError(f"a simulator failed, so the results are incomplete: {error}") from error
    finally:
        _shut_down(world, loop)
    # mosaik only logs an exception in another process, and then returns as if all were well.
    summary = read_summary(folder)
    if summary["status"] != "complete":
        done = f"{summary['steps_recorded']} of {case.timeline.steps} steps"
        raise RunError(f"a simulator failed after {done}, so the results are incomplete")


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
