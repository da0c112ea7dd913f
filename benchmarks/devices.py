"""The papers' systems: time to a proven gap, the plan against the exact physics, and their comparisons."""

import platform
import statistics
import time

import hub_mosaik
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

PAPER_S = {"three-hub": 270, "five-hub": 779, "eleven-hub": 1011}
REPEATS = 3


def shipped(name):
    return to_data(load_case(name))


def cpu_s(scenario):
    start = time.process_time()
    results = hub_mosaik.plan(scenario)
    return time.process_time() - start, results.summary


def speed():
    print("scenario     CPU s  × its LP  paper s  gap %  plan − replay %")
    for name, paper_s in PAPER_S.items():
        runs = [cpu_s(name) for _ in range(REPEATS)]
        seconds, summary = statistics.median(run[0] for run in runs), runs[0][1]
        linear = shipped(name)
        for hub in linear["hubs"].values():
            del hub["devices"]["battery"]["wear"]
            hub["devices"].get("boiler", {}).pop("part_load", None)
        linear_s = statistics.median(cpu_s(linear)[0] for _ in range(REPEATS))
        dispatch = summary["dispatch"]
        error = dispatch["planned_cost"] / summary["cost"]["total"] - 1
        print(
            f"{name:11}{seconds:7.2f}{seconds / linear_s:10.0f}{paper_s:9}"
            f"{100 * dispatch['max_gap']:7.3f}{100 * error:17.3f}"
        )


def show(label, scenario):
    summary = hub_mosaik.plan(scenario).summary
    money, wear, emissions = (
        summary["cost"]["total"],
        summary["cost"].get("wear", 0),
        summary["emissions"]["cost"],
    )
    print(f"{label:34}{money:10.2f}{wear:7.2f}{emissions:11.2f}{money + emissions:10.2f}")


def comparisons():
    print(f"\n{'':34}     money   wear  emissions       sum")
    scenario = shipped("two-hub")
    show("two-hub", scenario)
    del scenario["hubs"]["house1"]["devices"]["battery"]
    show("  no battery", scenario)
    del scenario["links"]
    scenario["supplies"]["power"]["meter"] = "hub"
    show("  no battery, no sharing", scenario)

    scenario = shipped("three-hub")
    show("three-hub", scenario)
    for hub in scenario["hubs"].values():
        hub["devices"]["battery"]["wear"]["in_objective"] = False
    show("  wear ignored", scenario)

    scenario = shipped("micro-grid")
    show("micro-grid", scenario)
    for label, weights in (("money", {"emissions": 0}), ("emissions", {"money": 0})):
        show(f"  {label} alone", scenario | {"dispatch": {"weights": weights}})
    scenario["hubs"]["microgrid"]["devices"]["caes"]["sliding_window"] = {"length": "2h", "cycles": 2}
    show("  sliding window", scenario)
    del scenario["hubs"]["microgrid"]["devices"]["caes"]
    show("  no compressed air", scenario)


def main():
    print(f"{platform.machine()}, Python {platform.python_version()}")
    hub_mosaik.plan("two-hub")  # imports and the standard profiles' tables are not timed
    speed()
    comparisons()


if __name__ == "__main__":
    main()
