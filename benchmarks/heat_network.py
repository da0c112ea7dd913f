"""The heat network against measurements and other tools, and a step of HeatSim against one of pandapipes.

    python benchmarks/heat_network.py DATA [accuracy] [speed]

DATA holds heat_pipe/ and heat_network_destest/. The speed needs the `pandapipes` extra.
"""

import math
import sys
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np

from mosaik_components.hub import HeatSim

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import heat_cases as cases

from support import period

STEP_S, STEPS, ROUNDS = 600, 24, 5


def accuracy(data):
    for test in cases.LIEGE:
        errors_k = (cases.liege_error_k(data, test, **wall) for wall in ({}, {"wall_m": 0.0}))
        print("Liège {}: {:.2f} K RMS; without the wall {:.2f}".format(test, *errors_k))
    for point, errors_k in cases.pongau_errors_k(data).items():
        print("Pongau {}: water {:.2f} K RMS, sensor {:.2f}, IBPSA {:.2f}".format(point, *errors_k))
    print("DESTEST week: {:.0f} kWh fed in, {:.0f} lost".format(*cases.destest_week_kwh(data)))


def ours(spec, houses):
    """A function that steps HeatSim as mosaik would, and reads each house's supply temperature."""
    simulator = HeatSim()
    simulator.init("HeatSim-0", scenario={"time": period(STEPS * ROUNDS, STEP_S // 60), "heat_network": spec})
    simulator.create(1, "Network")
    wanted = {f"Node-{house}": ["supply_c"] for house in houses} | {"Network": ["fed_kw"]}

    def step(index, demand_kw):
        inputs = {f"Node-{house}": {"demand_kw": {"House-0": demand_kw}} for house in houses}
        simulator.step(index * STEP_S, inputs, 10**9)
        return simulator.get_data(wanted)["Network"]["fed_kw"]

    return step


def theirs(spec, houses):
    """The same for pandapipes' transient step, with one section a pipe."""
    import pandapipes

    net = cases.in_pandapipes(spec, houses)

    def step(index, demand_kw):
        net.heat_consumer["qext_w"] = 1000 * demand_kw
        net.heat_consumer["controlled_mdot_kg_per_s"] = demand_kw / 4.181 / spec["delta_k"]
        pandapipes.pipeflow(net, mode="sequential", transient=True, dt=STEP_S, simulation_time_step=index)
        pump = net.res_circ_pump_pressure.iloc[0]
        return 4.181 * pump.mdot_from_kg_per_s * (pump.t_outlet_k - pump.t_from_k)

    return step


def times_ms(steppers, demands_kw):
    """The median CPU time of each, in alternating rounds so that all meet the same machine."""
    found, fed_kw = {name: [] for name in steppers}, {}
    for first in range(0, STEPS * ROUNDS, STEPS):
        for name, step in steppers.items():
            for index in range(first, first + STEPS):
                began_s, fed_kw[name] = process_time(), step(index, float(demands_kw[index]))
                found[name].append(1000 * (process_time() - began_s))
    return {name: median(times) for name, times in found.items()}, fed_kw


def town(count, rings):
    """A random tree whose pipes are sized for their houses, with a ring for each 50 pipes if asked."""
    rng = np.random.default_rng(count)
    parents = [int(rng.integers(max(node - 20, 0), node)) for node in range(1, count + 1)]
    houses = np.array([float(node not in parents) for node in range(count + 1)])
    served = houses.copy()
    for node in range(count, 0, -1):
        served[parents[node - 1]] += served[node]
    ends = [(parent, node, served[node]) for node, parent in enumerate(parents, 1)]
    ends += [(node - 25, node, 5) for node in range(50, count, 50) if rings]
    pipes = {
        f"{a}-{b}": cases.pipe(str(a), str(b), 30, 0.02 * math.sqrt(fed), 0.2, wall_thickness_m=0.003)
        for a, b, fed in ends
    }
    return cases.network(pipes, ["0"]), [str(node) for node in np.flatnonzero(houses)]


def speed(data):
    spec, houses, demands_kw = cases.destest(data)
    demands_kw = np.maximum(demands_kw, 0.5)  # pandapipes needs a flow
    by_return = spec | {"delta_k": None, "return_c": 30}
    steppers = {"delta_k": ours(spec, houses), "return_c": ours(by_return, houses)}
    found, fed_kw = times_ms(steppers | {"pandapipes": theirs(spec, houses)}, demands_kw)
    for name, time_ms in found.items():
        ratio = found["pandapipes"] / time_ms
        print(
            f"DESTEST, {name}: {time_ms:.2f} ms, {ratio:.1f} times as fast; last feeds {fed_kw[name]:.1f} kW"
        )
    for rings in (False, True):
        found, _ = times_ms({count: ours(*town(count, rings)) for count in (125, 500, 2000)}, demands_kw)
        for count, time_ms in found.items():
            print(
                f"{count} pipes{' and rings' * rings}: {time_ms:.1f} ms, {1000 * time_ms / count:.0f} µs each"
            )


if __name__ == "__main__":
    for part in sys.argv[2:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part](Path(sys.argv[1]))
