"""Districts of households in quarter hours: python benchmarks/district.py PYTHON [PART ...].

PYTHON is an interpreter with hub-mosaik at commit 0f041b9. T is its time for a step of `district`.
HUB_MOSAIK_SHARED must name the folder with the public cases and data. Each run has a process of its own,
and its time includes loading the scenario and the grid, but not the imports. `kept_model` needs Pyomo.
"""

import json
import os
import subprocess
import sys
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from time import perf_counter, process_time
from types import SimpleNamespace

import households
import numpy as np

import hub_mosaik

from measuring import peak_memory_mb

SHARED = Path(os.environ["HUB_MOSAIK_SHARED"])
MAY = {"time.start": "2024-05-11", "time.end": "2024-05-13"}
NO_NETWORK = {"dispatch.network": "ignore"}


def path_of(name):
    return next((str(path) for path in SHARED.glob(f"**/{name}.yaml")), name)


def measure(name, changes, job="run", checked=False, repeats=1):
    """In this process. With `checked`, every step is solved again by `runpp`."""
    warnings.simplefilter("ignore")
    for module in ("planning", "running", "dispatch.dispatcher"):
        import_module(f"hub_mosaik.{module}")
    times_s = []
    for _ in range(repeats):
        began_s = perf_counter(), process_time()
        scenario = hub_mosaik.load_scenario(path_of(name), changes)
        results = (
            hub_mosaik.plan(scenario) if job == "plan" else hub_mosaik.run(scenario, dispatch=job == "run")
        )
        times_s.append(np.subtract((perf_counter(), process_time()), began_s))
    summary, (wall_s, cpu_s) = results.summary, np.median(times_s, axis=0)
    found = {
        "wall_s": wall_s,
        "cpu_s": cpu_s,
        "steps": summary["time"]["steps"],
        "memory_mb": peak_memory_mb(),
    }
    found |= {"cost": summary["cost"]["total"], "gap": (summary.get("dispatch") or {}).get("max_gap")}
    found |= {key: summary[key] for key in ("violations", "unserved_kwh", "status")}
    return found | (households.replay(scenario, results.series) if checked else {})


def apart(function, *arguments, python=sys.executable, timeout=None):
    command = [python, __file__, "--one", function.__name__, json.dumps(arguments)]
    found = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=timeout)
    return SimpleNamespace(**json.loads(found.stdout))


def before(name, changes=None):
    return _before(name, json.dumps(changes or {}))


@cache
def _before(name, changes):
    return apart(measure, name, json.loads(changes), python=sys.argv[1])


def step(run, reference=None):
    wall_ms, cpu_ms = 1000 * run.wall_s / run.steps, 1000 * run.cpu_s / run.steps
    text = f"{wall_ms:.0f} ms a step ({cpu_ms:.0f} of CPU)"
    if reference is None:
        return text
    faster = [
        1000 * s / reference.steps / ms for s, ms in ((reference.wall_s, wall_ms), (reference.cpu_s, cpu_ms))
    ]
    return f"{text}, {faster[0]:.1f} times faster ({faster[1]:.1f})"


def limits(run):
    return f"runpp breaks limits in {run.broken_steps} steps, by {run.broken_kwh:.0f} kWh"


def seasons():
    print(f"T is {step(before('district'))}")
    for label, changes in (("January", {}), ("May", MAY)):
        ours, theirs = (
            apart(measure, "district", changes, "run", True),
            before("district", changes),
        )
        print(f"{label}: {step(ours, before('district'))}; before, {step(theirs)}")
        print(f"  cost {ours.cost:.3f} against {theirs.cost:.3f}; gap {100 * ours.gap:.3f} %; {limits(ours)}")


def choices():
    for name, end, optimum in (
        ("district_on_off", "2024-03-15", 828.10),
        ("district_feed_in", "2024-05-15", -62.11),
    ):
        days, alone = apart(measure, name, {"time.end": end}), apart(measure, name, NO_NETWORK)
        print(f"{name}, three days: {step(days, before('district'))}; gap {100 * days.gap:.2f} %")
        print(f"  {days.violations}; its own day with no network: {alone.cost:.2f} against {optimum}")


def hamlet():
    for changes in ({}, {"grid.limits.min_vm_pu": 0.99}):
        ours, merit = (apart(measure, "hamlet", changes, job, True) for job in ("run", "merit"))
        print(
            f"hamlet {changes}: {step(ours, before('district'))}; gap {100 * ours.gap:.2f} %; {limits(ours)}"
        )
        print(f"  by merit order, {limits(merit)}")


def kept_model():
    ours = apart(measure, "district", NO_NETWORK)
    window_s = households.kept_pyomo_window_s(path_of("district"))
    wall, cpu = (window_s * ours.steps / total_s for total_s in (ours.wall_s, ours.cpu_s))
    print(f"district with no network: {step(ours)}")
    print(f"  a window of Pyomo's kept model: {1000 * window_s:.0f} ms, {wall:.1f} times as long ({cpu:.1f})")


def homes():
    """In turns, since speed drifts."""
    for label, changes in (("January", {}), ("May", MAY), ("January with no limits to keep", NO_NETWORK)):
        fuller = changes | households.with_cars_and_rooms(path_of("district"))
        plain, full = zip(
            *((apart(measure, "district", one) for one in (changes, fuller)) for _ in range(2)), strict=True
        )
        wall, cpu = (
            sum(vars(r)[key] for r in full) / sum(vars(r)[key] for r in plain) for key in ("wall_s", "cpu_s")
        )
        print(f"{label}, a car and a building in each home: {step(full[0])}; without, {step(plain[0])}")
        print(
            f"  {wall:.1f} times as long ({cpu:.1f}); cost {full[0].cost:.2f}, gap {100 * full[0].gap:.2f} %"
        )
        print(f"  {full[0].violations}; {full[0].unserved_kwh:.1f} kWh unserved")


def equal_houses():
    scenario = hub_mosaik.load_scenario(path_of("grouped_min_load_is_only_rounded"))
    one = scenario.model_copy(update={"hubs": {"h1": scenario.hubs["h1"]}})
    many_cost, one_cost = (hub_mosaik.run(entry).summary["cost"]["total"] for entry in (scenario, one))
    print(f"150 equal houses cost {many_cost:.3f}, and 150 times one is {150 * one_cost:.3f}")


def first_steps(copies, steps=32):
    scenario = households.on_copies(path_of("district"), copies)
    began_s = perf_counter(), process_time(), os.times().user
    households.run_until(scenario, steps)
    wall_s, cpu_s, user_s = np.subtract((perf_counter(), process_time(), os.times().user), began_s)
    return {"wall_s": wall_s, "cpu_s": cpu_s, "user_s": user_s, "steps": steps, "memory_mb": peak_memory_mb()}


def growth():
    """The first eight hours, with the set-up. Speed drifts, so the small case runs before and after."""
    first, many, last = (apart(first_steps, copies) for copies in (9, 90, 9))
    print(f"1,017 households: {step(first)}, then {step(last)}, {first.memory_mb:.0f} MB")
    print(f"10,170 households: {step(many)}, {many.memory_mb:.0f} MB")
    wall, cpu, user = (
        2 * vars(many)[key] / (vars(first)[key] + vars(last)[key]) for key in ("wall_s", "cpu_s", "user_s")
    )
    print(f"  {wall:.1f} times as long; {cpu:.1f} times the CPU time, and {user:.1f} without the kernel's")


def long_plans():
    plain = apart(
        measure, "cliff_plan_month_min_load", {"hubs.house.devices.hp.min_load": 0}, "plan", False, 5
    )
    for name in ("min_load", "wear"):
        found = apart(measure, f"cliff_plan_month_{name}", {}, "plan", False, 3)
        wall, cpu = found.wall_s / plain.wall_s, found.cpu_s / plain.cpu_s
        print(f"a month with {name}: {found.wall_s:.1f} s, {wall:.1f} times the plain LP ({cpu:.1f})")
        print(f"  cost {found.cost:.2f}, to a proven {100 * found.gap:.2f} %")


def community():
    """The earlier commit would take a quarter of an hour, so it gets four times as long as this one."""
    arguments = "community", {"time.step": "15min"}
    ours = apart(measure, *arguments)
    print(f"community in quarter hours: {step(ours)}; cost {ours.cost:.2f}; gap {100 * ours.gap:.2f} %")
    try:
        print(f"  before: {step(apart(measure, *arguments, python=sys.argv[1], timeout=4 * ours.wall_s))}")
    except subprocess.TimeoutExpired:
        print("  before: unfinished after four times as long")


def year():
    whole = apart(measure, "district", {"time.start": "2024-01-01", "time.end": "2025-01-01"})
    print(f"all of 2024: {whole.wall_s / 60:.1f} minutes, {step(whole)}, {whole.memory_mb:.0f} MB")
    print(f"  {whole.status}, cost {whole.cost:.0f}, largest gap {100 * whole.gap:.2f} %")
    print(f"  {whole.violations}; {whole.unserved_kwh:.1f} kWh unserved")


PARTS = seasons, choices, hamlet, kept_model, homes, equal_houses, long_plans, community, growth, year

if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
    elif len(sys.argv) < 2 or set(sys.argv[2:]) - {part.__name__ for part in PARTS}:
        raise SystemExit(f"{__doc__}\nThe parts are {', '.join(part.__name__ for part in PARTS)}.")
    else:
        for part in PARTS:
            if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
                part()
