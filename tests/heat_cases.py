"""Heat networks with published results. The tests and the benchmark share them."""

import math

import numpy as np
import pandas as pd

from hub_mosaik.networks.heat.heat_flow import Conditions, HeatFlow
from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.networks.heat.network import HeatNetwork

from support import demand, period

LIEGE = ("150801", "151202", "151204_1", "151204_2", "151204_4", "160104_2", "160118_1")


def pipe(start, end, length_m, diameter_m, loss_w_per_m_k, **more):
    figures = {"length_m": length_m, "diameter_m": diameter_m, "loss_w_per_m_k": loss_w_per_m_k}
    return {"from": start, "to": end, **figures, **more}


def network(pipes, sources=("plant",), nodes=None, **keys):
    """The `heat_network` of a scenario, with every node that the pipes name."""
    names = dict.fromkeys(one[end] for one in pipes.values() for end in ("from", "to"))
    nodes = {name: {"source": name in sources, **(nodes or {}).get(name, {})} for name in names}
    keys = keys if "delta_k" in keys else {"return_c": 40} | keys
    return {"supply_c": 70, "ground_c": 10, "nodes": nodes, "pipes": pipes} | keys


def random_network(rng):
    count = int(rng.integers(3, 9))
    ends = [(int(rng.integers(node)), node) for node in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(4))]
    pipes = {
        str(at): pipe(
            *map(str, rng.permutation(pair)),
            *(10 ** rng.uniform([0, -1.7], [3.3, -0.7])).tolist(),
            float(rng.choice([0, 0.3])),
            wall_thickness_m=float(rng.choice([0, 0.004])),
        )
        for at, pair in enumerate(ends)
    }
    return network(pipes, ["0", "1"], {"2": {"min_supply_c": 55, "bypass_kg_per_s": 0.01}})


def town(steps, *, step_min=60, works=None, house=None, pipes=None, **keys):
    """A scenario: `works` at the node `plant` heats `house` at the node `street`."""
    prices = {"gas": 0.05, "electricity": 0.2}
    works = {"boiler": {"type": "boiler", "efficiency": 0.9}} if works is None else works
    house = {"rooms": demand(500, "heat")} if house is None else house
    used = {"gas" if one["type"] == "boiler" else "electricity" for one in works.values()}
    used |= {"electricity"} if "pump_hub" in keys else set()
    return {
        "version": 1,
        "time": period(steps, step_min),
        "supplies": {carrier: {"carrier": carrier, "buy_price": prices[carrier]} for carrier in sorted(used)},
        "heat_network": network(pipes or {"main": pipe("plant", "street", 2000, 0.1, 0.3)}, **keys),
        "hubs": {
            "works": {"heat_node": "plant", "devices": works},
            "house": {"heat_node": "street", "devices": house},
        },
    }


def opened(data, step_s, **options):
    return HeatFlow(HeatLayout.of(HeatNetwork.model_validate(data)), step_s, **options)


def driven(flow, start_c, inlet_c, ground_c, draws_kg_per_s):
    """Each step's supply temperatures by node, at measured flows."""
    state, rows = flow.filled(start_c, start_c), []
    for supply_c, around_c, draws in zip(inlet_c, ground_c, draws_kg_per_s, strict=True):
        out = flow.step(state, Conditions(supply_c, around_c, delta_k=1), 0 * draws, bypass_kg_per_s=draws)
        state = out.state
        rows.append(out.supply_c)
    return np.array(rows)


def rms(errors):
    return math.sqrt(np.mean(np.square(errors)))


def liege_error_k(data, test, step_s=2.0, wall_m=(0.0603 - 0.05248) / 2):
    """RMS, at the times of measurement."""
    table = pd.read_csv(data / "heat_pipe" / f"ulg_{test}.csv")
    wall = {"wall_thickness_m": wall_m, "wall_density_kg_per_m3": 7800, "wall_heat_j_per_kg_k": 480}
    flow = opened(network({"pipe": pipe("plant", "end", 39, 0.05248, 0.462, **wall)}), step_s)
    times_s = np.arange(step_s / 2, table.time_s.iloc[-1] + step_s, step_s)
    inlet_c = np.interp(times_s, table.time_s, table.inlet_water_c)
    draws = np.outer(np.interp(times_s, table.time_s, table.flow_kg_s), [0, 1])
    outlet_c = driven(flow, table.outlet_water_c[0], inlet_c, np.full(len(times_s), 18.0), draws)[:, 1]
    return rms(np.interp(table.time_s, times_s, outlet_c) - table.outlet_water_c)


def pongau_errors_k(data, step_s=300.0):
    """By point, at the times of IBPSA's result: the RMS errors of our water, of our sensor, and of theirs."""
    table = pd.read_csv(data / "heat_pipe" / "ait_pongau.csv")
    theirs = pd.read_csv(data / "heat_pipe" / "ait_pongau_ibpsa_model.csv").query("time_s >= 10000")
    wall = {"wall_thickness_m": 0.0032, "wall_density_kg_per_m3": 8000, "wall_heat_j_per_kg_k": 500}

    def size(bore_m, outside_m, casing_m):
        resistance = math.log(casing_m / outside_m) / 0.024 + math.log(2 / casing_m) / 2.4
        return bore_m, 2 * math.pi / resistance

    main, branch = size(0.0825, 0.0899, 0.18), size(0.0273, 0.0337, 0.07)
    routes = [("plant", "rest", 20, *main), ("rest", "a", 115, *main), ("a", "b", 20, *main)]
    routes += [("a", "4", 29, *branch), ("b", "2", 76, *branch), ("b", "3", 38, *branch)]
    flow = opened(network({route[1]: pipe(*route, **wall) for route in routes}), step_s)
    times_s, position = np.arange(step_s / 2, table.time_s.iloc[-1], step_s), flow.layout.position
    at = {column: np.interp(times_s, table.time_s, table[column]) for column in table}
    draws = np.zeros((len(times_s), len(position)))
    for point in "234":
        draws[:, position[point]] = at[f"flow{point}_kg_s"]
    draws[:, position["rest"]] = np.maximum(at["flow1_kg_s"] - draws.sum(axis=1), 0)
    found_k = driven(flow, 20, at["t1_k"] - 273.15, at["outdoor_k"] - 273.15, draws) + 273.15
    errors = {}
    for point in "234":
        water_k = found_k[:, position[point]]
        read_k = sensor_k(water_k, draws[:, position[point]], step_s)
        measured_k = np.interp(theirs.time_s, table.time_s, table[f"t{point}_k"])
        ours = (rms(np.interp(theirs.time_s, times_s, one_k) - measured_k) for one_k in (water_k, read_k))
        errors[point] = (*ours, rms(theirs[f"model_t{point}_k"] - measured_k))
    return errors


def sensor_k(water_k, flows_kg_per_s, step_s):
    """As in IBPSA's PlugFlowAIT, a sensor with a flow of up to 1 g/s cools towards 20 °C in 6500 s."""
    read_k = water_k.copy()
    for at in np.flatnonzero(flows_kg_per_s[1:] <= 0.001) + 1:
        read_k[at] = 293.15 + (read_k[at - 1] - 293.15) * math.exp(-step_s / 6500)
    return read_k


def destest(data):
    """Its `heat_network`, its houses' nodes, and one house's kW in each 10 minutes of the first week."""
    folder, pipes = data / "heat_network_destest", {}
    for end, start, length_m, bore_m, insulation_m, *_, conductivity in pd.read_csv(
        folder / "pipes.csv"
    ).values:
        loss = 2 * math.pi * conductivity / math.log(1 + 2 * insulation_m / bore_m)
        pipes[f"{start}-{end}"] = pipe(start, end, length_m, bore_m, loss)
    spec = network(pipes, ["i"], supply_c=50, delta_k=20, ground_c=12)
    demand_kw = pd.read_csv(folder / "heat_demand_one_house.csv").iloc[: 7 * 144, 1].to_numpy() / 1000
    return spec, [name for name in spec["nodes"] if name.startswith("Simple")], demand_kw


def destest_week_kwh(data):
    """Heat fed in and lost."""
    spec, houses, demands_kw = destest(data)
    flow = opened(spec, 600)
    state, sums_kw, is_house = flow.filled(50, 30), np.zeros(2), np.isin(flow.layout.nodes, houses)
    for demand_kw in demands_kw:
        out = flow.step(state, Conditions(50, 12, delta_k=20), is_house * demand_kw)
        state, sums_kw = out.state, sums_kw + np.array([out.fed_kw.sum(), out.loss_kw])
    return sums_kw / 6


def in_pandapipes(spec, houses, demand_kw=5.0):
    """The same network with its return side, fed by a circulation pump at its first source."""
    import pandapipes

    net, supply_k = pandapipes.create_empty_network(fluid="water"), spec["supply_c"] + 273.15
    hot, cold = (
        {name: pandapipes.create_junction(net, 6, start_k, name=name + end) for name in spec["nodes"]}
        for start_k, end in ((supply_k, ""), (supply_k - spec["delta_k"], " return"))
    )
    for name, one in spec["pipes"].items():
        for ends in ((hot[one["from"]], hot[one["to"]]), (cold[one["to"]], cold[one["from"]])):
            pandapipes.create_pipe_from_parameters(
                net,
                *ends,
                length_km=one["length_m"] / 1000,
                inner_diameter_mm=1000 * one["diameter_m"],
                k_mm=0.1,
                u_w_per_m2k=one["loss_w_per_m_k"] / math.pi / one["diameter_m"],
                text_k=spec["ground_c"] + 273.15,
                name=name,
            )
    source = next(name for name, node in spec["nodes"].items() if node["source"])
    pandapipes.create_circ_pump_const_pressure(net, cold[source], hot[source], 6, 3, t_flow_k=supply_k)
    for house in houses:
        flow = demand_kw / 4.181 / spec["delta_k"]
        pandapipes.create_heat_consumer(
            net, hot[house], cold[house], qext_w=1000 * demand_kw, controlled_mdot_kg_per_s=flow
        )
    return net
