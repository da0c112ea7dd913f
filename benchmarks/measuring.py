"""Times and peak memory, for the speed benchmarks."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

import mosaik_components.hub as simulators
from hub_mosaik.running import run_to_folder
from hub_mosaik.scenario.loading import load_case


def timed(work, repeats=1):
    """The median time in seconds, and the last result."""
    times_s = []
    for _ in range(repeats):
        began_s, result = perf_counter(), work()
        times_s.append(perf_counter() - began_s)
    return median(times_s), result


def peak_memory_mb():
    """On Linux. `getrusage` would give the parent's peak, if that is higher."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def closed_loop(scenario, overrides=()):
    """Run through mosaik: the whole time, each step's time, the summary and the peak memory in MB."""
    from hub_mosaik.results.files import read_summary  # not above: an older release may import this file

    case, ticks_s = load_case(scenario, overrides), []
    step = simulators.RecorderSim.step

    def stamped(self, time, inputs, max_advance):
        ticks_s.append(perf_counter())
        return step(self, time, inputs, max_advance)

    simulators.RecorderSim.step = stamped
    try:
        with tempfile.TemporaryDirectory() as folder:
            whole_s, _ = timed(lambda: run_to_folder(case, Path(folder), overwrite=False))
            summary = read_summary(Path(folder))
    finally:
        simulators.RecorderSim.step = step
    return whole_s, np.diff(ticks_s), summary, peak_memory_mb()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
