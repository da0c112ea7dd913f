"""Speed and memory, as ratios within one run: python benchmarks/speed.py [PART ...].

It needs the `benchmark` extra, of which `against_kept_model` needs only Pyomo. Most times are wall-clock, so
run it on an idle machine. Each large case runs in a process of its own, so that its peak memory is its own.
"""

import os
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from statistics import median
from time import process_time

import numpy as np
import pandapower.networks

import hub_mosaik
import mosaik_components.hub as simulators
from hub_mosaik.dispatch.engine import partitioning

import peers
import systems
from measuring import apart, closed_loop, timed
from power_flows import against_grid_simulators

HUBS = 11
LIMIT_KW_A_HUB = 2.2


def oemof_s():
    peers.oemof_window(HUBS)
    return timed(lambda: peers.oemof_window(HUBS), 7)


def _step_s(steps):
    net = pandapower.networks.create_kerber_dorfnetz()
    closed_loop(systems.on_grid(net, HUBS, 2))
    return closed_loop(systems.on_grid(net, HUBS, steps))[0] / steps


def against_optimisers():
    """In turns, each with a ratio of its own, since a machine's speed drifts."""
    ours = hub_mosaik.plan(systems.houses(HUBS, 24)).summary["cost"]["total"]
    network = peers.pypsa_network(HUBS, 24)
    peers.pypsa_window(network)
    steps_s, windows = [], defaultdict(list)
    for _ in range(5):
        steps_s.append(apart(_step_s, 1000))
        windows["oemof.solph"].append(oemof_s())
        windows["PyPSA"].append(timed(lambda: peers.pypsa_window(network), 3))
    step_s = median(steps_s)
    print(f"a closed-loop step of {HUBS} hubs on 116 buses: {1000 * step_s:.2f} ms, set-up included")
    for name, turns in windows.items():
        windows_s, costs = np.transpose(turns)
        if np.abs(costs / ours - 1).max() > 1e-6:
            raise SystemExit(f"{name} solved another problem: {costs} against {ours}")
        least, usual, most = np.quantile(windows_s / steps_s, [0, 0.5, 1])
        print(
            f"  a {name} window of the same cost: {1000 * median(windows_s):.0f} ms, "
            f"{usual:.0f} times (turns from {least:.0f} to {most:.0f})"
        )


def _planned_window(hours, start, initial_kwh):
    """The cost of our plan of one window, from these energies to stores that are half full."""
    scenario = systems.houses(HUBS, hours)
    began = scenario["time"]["start"] + timedelta(hours=start)
    scenario["time"] |= {"start": began, "end": began + timedelta(hours=peers.HOURS)}
    scenario["series"] = {
        name: whole[start : start + peers.HOURS] for name, whole in scenario["series"].items()
    }
    for (name, hub), energy_kwh in initial_kwh.items():
        devices = scenario["hubs"][f"house{hub}"]["devices"]
        capacity_kwh = devices[name]["capacity_kwh"]
        ends = {"initial_kwh": np.clip(energy_kwh, 0, capacity_kwh), "final_kwh": capacity_kwh / 2}
        devices[name] = devices[name] | ends
    return hub_mosaik.plan(scenario).summary["cost"]["total"]


def _kept_window_s(steps):
    """The CPU time of a window, without building the model and its first solve."""
    hours = steps + peers.HOURS
    peer = peers.KeptPyomo(HUBS, hours)
    peer.window(0)
    began_s = process_time()
    for start in range(1, steps + 1):
        peer.follow()
        cost = peer.window(start)
    window_s = (process_time() - began_s) / steps
    ours = _planned_window(hours, steps, peer.initial_kwh())
    if abs(cost / ours - 1) > 1e-6:
        raise SystemExit(f"Pyomo solved another problem: {cost} against {ours}")
    return window_s


def _step_cpu_s(steps):
    net = pandapower.networks.create_kerber_dorfnetz()
    began_s = process_time()
    closed_loop(systems.on_grid(net, HUBS, steps))
    return (process_time() - began_s) / steps


def against_kept_model(steps=500, turns=5):
    """In CPU time and in turns. Both move their window hour by hour, through series of the same kind."""
    _step_cpu_s(2)
    steps_s, windows_s = np.transpose([(_step_cpu_s(steps), _kept_window_s(steps)) for _ in range(turns)])
    least, usual, most = np.quantile(windows_s / steps_s, [0, 0.5, 1])
    print(f"a closed-loop step of {HUBS} hubs on 116 buses: {1000 * median(steps_s):.1f} ms, set-up included")
    print(
        f"  a window of Pyomo's kept model, of the same cost: {1000 * median(windows_s):.1f} ms, "
        f"{usual:.2f} times (turns from {least:.2f} to {most:.2f})"
    )


def where_the_time_goes():
    from hub_mosaik.dispatch.constraints.shedding import Shedding
    from hub_mosaik.dispatch.engine.condensed import Condensed

    spent_s = defaultdict(float)
    watched = [
        (getattr(simulators, name), "step") for name in ("DispatchSim", "HubSim", "GridSim", "RecorderSim")
    ]
    watched += [(Condensed, "solve"), (Shedding, "revise")]
    originals = [(owner, name, getattr(owner, name)) for owner, name in watched]

    def watch(label, method):
        def call(*args, **kwargs):
            took_s, result = timed(lambda: method(*args, **kwargs))
            spent_s[label] += took_s
            return result

        return call

    for owner, name, method in originals:
        setattr(owner, name, watch(owner.__name__, method))
    whole_s = closed_loop(systems.on_grid(pandapower.networks.create_kerber_dorfnetz(), HUBS, 1000))[0]
    for owner, name, method in originals:
        setattr(owner, name, method)
    parts_s = {"the LP": spent_s.pop("Condensed"), "checking the plan on the grid": spent_s.pop("Shedding")}
    parts_s["the rest of DispatchSim"] = spent_s.pop("DispatchSim") - sum(parts_s.values())
    parts_s |= spent_s
    for label, part_s in {**parts_s, "mosaik and set-up": whole_s - sum(parts_s.values())}.items():
        print(f"  {label}: {100 * part_s / whole_s:.0f} %")


def _year():
    return closed_loop(systems.on_grid(pandapower.networks.create_kerber_dorfnetz(), HUBS, 8760))


def year():
    whole_s, _, summary, memory_mb = apart(_year)
    print(f"a year of {HUBS} hubs on 116 buses: {whole_s:.0f} s, {memory_mb:.0f} MB, {summary['status']}")


def community():
    window_s, _ = oemof_s()
    closed_loop("community", ["time.end=2025-01-20 02:00"])
    whole_s, _, summary, _ = closed_loop("community")
    step_s, cost = whole_s / summary["time"]["steps"], summary["cost"]["total"]
    print(
        f"community: {1000 * step_s:.0f} ms a step; "
        f"an oemof.solph window takes {window_s / step_s:.1f} times that"
    )
    exact = closed_loop("community", ["dispatch.gap=0.0001", "dispatch.integer_horizon=24h"])[2]
    reference, gap = exact["cost"]["total"], exact["dispatch"]["max_gap"]
    print(
        f"  cost {cost:.2f}, "
        f"{100 * (cost / reference - 1):+.3f} % on whole windows proven to {100 * gap:.3f} %"
    )


def _limited(hubs, hours):
    return closed_loop(systems.houses(hubs, hours, max_buy_kw=LIMIT_KW_A_HUB * hubs))


def _window_cost(hubs, whole):
    if whole:
        partitioning.MIN_GROUPS = sys.maxsize
    return hub_mosaik.plan(systems.houses(hubs, 24, max_buy_kw=LIMIT_KW_A_HUB * hubs)).summary["cost"][
        "total"
    ]


def many_hubs():
    steps_s = {}
    for hubs in (10, 100, 300, 1000):
        _, times_s, summary, memory_mb = apart(_limited, hubs, 36)
        steps_s[hubs] = times_s[:12].mean()  # later windows shorten
        gap = f"proven gap {100 * summary['dispatch']['max_gap']:.3f} %"
        print(f"{hubs} hubs under one limit: {steps_s[hubs]:.3f} s a step, {gap}, {memory_mb:.0f} MB")
    print(f"  1,000 hubs take {steps_s[1000] / steps_s[100]:.1f} times what 100 do")
    grouped, joint = (apart(_window_cost, 1000, whole) for whole in (False, True))
    print(f"  a day of 1,000 hubs costs {100 * (grouped / joint - 1):+.4f} % on one joint LP")


def _on_schutterwald(hours):
    net = pandapower.networks.lv_schutterwald()
    return closed_loop(systems.on_grid(net, 1000, hours, load_scale=0.3))


def schutterwald(hours=168):
    whole_s, _, summary, memory_mb = apart(_on_schutterwald, hours)
    print(
        f"{hours} h of 1,000 hubs on Schutterwald: {whole_s:.0f} s, {memory_mb:.0f} MB, {summary['status']}"
    )
    print(
        f"  {summary['violations']}; {summary['unserved_kwh']:.1f} kWh unserved; "
        f"{len(summary['binding'])} limits bound"
    )
    print(f"  largest proven gap {100 * summary['dispatch']['max_gap']:.2f} %")


def _years(years, core):
    os.sched_setaffinity(0, {core})
    closed_loop(systems.houses(1, 48))
    began_s = process_time()
    memory_mb = closed_loop(systems.houses(1, 8760 * years))[3]
    return process_time() - began_s, memory_mb


def run_length():
    """In CPU time. Single years share the long run's core for as long as it lasts, so drift meets both."""
    core, singles = min(os.sched_getaffinity(0)), []
    with ThreadPoolExecutor(1) as pool:
        long_run = pool.submit(apart, _years, 10, core)
        while not long_run.done():
            singles.append(apart(_years, 1, core))
    (one_s, one_mb), (ten_s, ten_mb) = np.mean(singles, axis=0), long_run.result()
    print(
        f"one hub: ten years take {ten_s / one_s:.1f} times one year ({one_s:.0f} s, of {len(singles)} runs)"
    )
    print(f"  and {ten_mb / one_mb:.2f} times its memory ({one_mb:.0f} MB), the input series included")


def growth():
    for horizon_h in (12, 24, 48, 96):
        times_s = closed_loop(systems.houses(HUBS, 100 + horizon_h, dispatch={"horizon": f"{horizon_h}h"}))[1]
        print(f"{HUBS} hubs, a horizon of {horizon_h} h: {1000 * times_s[:100].mean():.1f} ms a step")
    for name in (
        "create_kerber_landnetz_kabel_1",
        "create_kerber_dorfnetz",
        "create_kerber_vorstadtnetz_kabel_1",
        "lv_schutterwald",
    ):
        net = getattr(pandapower.networks, name)()
        print(
            f"{HUBS} hubs, {len(net.bus)} buses: "
            f"{1000 * closed_loop(systems.on_grid(net, HUBS, 84))[1][:60].mean():.1f} ms a step"
        )


PARTS = (
    against_optimisers,
    against_kept_model,
    where_the_time_goes,
    year,
    against_grid_simulators,
    community,
    growth,
    many_hubs,
    run_length,
    schutterwald,
)


def main():
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - parts.keys():
        raise SystemExit(f"unknown part {', '.join(unknown)}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
