"""The district's households in pandapower, in Pyomo, and on copies of their feeder."""

import copy
from contextlib import suppress
from time import process_time

import numpy as np
import pandapower as pp
import pandas as pd

import hub_mosaik
import mosaik_components.hub as simulators
from hub_mosaik.scenario.loading import load_case

WINDOW_STEPS = 96


def replay(scenario, series):
    """Solve each step with `runpp`. The energy is what all hubs, in proportion, would have to take less."""
    net, limits = pp.from_json(str(scenario.grid.file)), scenario.grid.limits
    hubs = scenario.hubs
    loads = pp.create_loads(net, [int(hub.bus) for hub in hubs.values()], 0.0)
    kvar_per_kw = np.array([hub.kvar_per_kw for hub in hubs.values()])

    def holds(power_kw):
        net.load.loc[loads, "p_mw"], net.load.loc[loads, "q_mvar"] = (
            power_kw / 1000,
            power_kw * kvar_per_kw / 1000,
        )
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return (
            loading <= 100.1
            and net.res_bus.vm_pu.between(limits.min_vm_pu - 1e-4, limits.max_vm_pu + 1e-4).all()
        )

    steps, energy_kwh = 0, 0.0
    for power_kw in series[[f"{name}.exchange.electricity_kw" for name in hubs]].to_numpy():
        if not holds(power_kw):
            share = 0.5
            for halving in range(2, 7):
                share += 0.5**halving * (1 if holds(share * power_kw) else -1)
            steps, energy_kwh = steps + 1, energy_kwh + (1 - share) * abs(power_kw.sum()) / 4
    return {"broken_steps": steps, "broken_kwh": energy_kwh}


def on_copies(path, copies):
    """Each copy has its own slack, and households that are up to a tenth larger or smaller."""
    scenario, rng = hub_mosaik.load_scenario(path), np.random.default_rng(0)
    one = pp.from_json(str(scenario.grid.file))
    net, shift = copy.deepcopy(one), int(one.bus.index.max()) + 1
    for table in ("bus", "load", "ext_grid", "line", "trafo", "switch"):
        parts = [one[table].set_axis(one[table].index + shift * at) for at in range(copies)]
        keys = [key for key in one[table] if key.endswith("bus") or key == "element"]
        for at, part in enumerate(parts):
            part[keys] += shift * at
        net[table] = pd.concat(parts)
    hubs = {}
    for at in range(copies):
        for name, hub in scenario.hubs.items():
            devices = dict(hub.devices)
            for key in ("appliances", "radiators"):
                power = devices[key].power_kw
                power = power.model_copy(update={"scale": power.scale * rng.uniform(0.9, 1.1)})
                devices[key] = devices[key].model_copy(update={"power_kw": power})
            hubs[f"{name}_{at}"] = hub.model_copy(
                update={"bus": int(hub.bus) + shift * at, "devices": devices}
            )
    return scenario.model_copy(
        update={"hubs": hubs, "grid": hub_mosaik.Grid(net=net, limits=scenario.grid.limits)}
    )


def with_cars_and_rooms(path):
    """As changes to the scenario. A building that needs about as much heat takes the place of each demand."""
    habit = {"arrive": "18:00", "leave": "07:00", "energy_kwh": 8, "spread": "90min", "spread_kwh": 4}
    car = {"type": "ev", "capacity_kwh": 60, "max_charge_kw": 11, "charge_efficiency": 0.9}
    changes = {}
    for name, hub in hub_mosaik.load_scenario(path).hubs.items():
        loss_w_per_k = 12 * hub.devices["radiators"].power_kw.scale  # that is in MWh a year
        rooms = {"type": "building", "loss_w_per_k": loss_w_per_k, "capacity_kwh_per_k": 8, "gains_kw": 0.4}
        changes[f"hubs.{name}.devices.radiators"] = rooms | {"outdoor_c": "air_c", "max_c": 23}
        changes[f"hubs.{name}.devices.car"] = car | {"sessions": {"weekly": [habit]}}
    return changes


class _EnoughError(Exception):
    pass


def run_until(scenario, steps):
    """The start of a longer run, so that its windows have their whole length."""
    step = simulators.RecorderSim.step

    def counted(self, time, inputs, max_advance):
        following = step(self, time, inputs, max_advance)
        if time + 1 == steps:
            raise _EnoughError
        return following

    simulators.RecorderSim.step = counted
    with suppress(_EnoughError):
        hub_mosaik.run(scenario)


def kept_pyomo_window_s(path, windows=24):
    """The CPU time of a window, without building the model and its first solve. appsi keeps the basis."""
    from pyomo.contrib.appsi.solvers import Highs

    case, solver = load_case(path), Highs()
    model, parameters, states = _pyomo_model(case)
    solver.config.load_solution, solver.highs_options["output_flag"] = False, False
    for check in solver.update_config:
        if check.startswith(("check_for_", "update_")):
            solver.update_config[check] = check == "update_params"

    def window(start):
        for parameter, values in parameters:
            numbers = values[start : start + WINDOW_STEPS].tolist()
            parameter.store_values(dict(enumerate(numbers)), check=False)
        cost = solver.solve(model).best_feasible_objective
        found_kwh = solver.get_primals([energy for _, energy in states])
        for initial, energy in states:
            initial.value = found_kwh[energy]
        return cost

    day = {"time.end": str(case.scenario.time.start + pd.Timedelta(days=1)), "dispatch.network": "ignore"}
    ours = hub_mosaik.plan(hub_mosaik.load_scenario(path, day)).summary["cost"]["total"]
    if abs((cost := window(0)) / ours - 1) > 1e-5:
        raise SystemExit(f"Pyomo solved another problem: {cost} against {ours}")
    began_s = process_time()
    for start in range(1, windows + 1):
        window(start)
    return (process_time() - began_s) / windows


def _pyomo_model(case):
    """As small as one would write it by hand, with one parameter for each series."""
    import pyomo.environ as pyo

    model, steps, parameters, states = pyo.ConcreteModel(), range(WINDOW_STEPS), {}, []
    model.rows, model.sides = pyo.ConstraintList(), pyo.VarList(bounds=(0, None))

    def varying(name, values):
        if name not in parameters:
            model.add_component(name, pyo.Param(steps, within=pyo.Any, mutable=True, initialize=1.0))
            parameters[name] = model.component(name), values
        return parameters[name][0]

    def series(value):
        base = varying(value.series, case.inputs.array(case.scenario.series[value.series]))
        return [value.scale * base[step] + value.offset for step in steps]

    def flow(most=None):
        variables = [model.sides.add() for _ in steps]
        for step, variable in enumerate(variables):
            variable.setub(most[step] if isinstance(most, list) else most)
        return variables

    def given_by(name, store):
        charge, discharge, energy = map(
            flow, (store.max_charge_kw, store.max_discharge_kw, store.capacity_kwh)
        )
        model.add_component(name, initial := pyo.Param(mutable=True, initialize=store.capacity_kwh / 2))
        energy[-1].setlb(store.capacity_kwh / 2)
        states.append((initial, energy[0]))
        for step, before in enumerate([initial, *energy[:-1]]):
            gain = store.charge_efficiency * charge[step] - discharge[step] / store.discharge_efficiency
            model.rows.add(energy[step] == (1 - store.loss_per_h) ** 0.25 * before + gain / 4)
        return [out - taken for out, taken in zip(discharge, charge, strict=True)]

    supply, costs, none = case.scenario.supplies["power"], [], [0.0] * WINDOW_STEPS
    buy_price, sell_price = series(supply.buy_price), series(supply.sell_price)
    for name, hub in case.scenario.hubs.items():
        own = hub.devices
        lift_k = np.clip(own["pump"].supply_c - case.inputs.array(own["pump"].outdoor_c), 15, None)
        per_heat = varying(
            f"per_heat_{own['pump'].supply_c}", 1 / (6.81 - 0.121 * lift_k + 0.00063 * lift_k**2)
        )
        heat, bought, sold = flow(own["pump"].max_heat_kw), flow(), flow()
        tank, battery = (
            given_by(f"{name}_{key}", own[key]) if key in own else none for key in ("tank", "battery")
        )
        sun = flow(series(own["pv"].power_kw)) if "pv" in own else none
        radiators, appliances = series(own["radiators"].power_kw), series(own["appliances"].power_kw)
        for t in steps:
            model.rows.add(heat[t] + tank[t] == radiators[t])
            model.rows.add(bought[t] - sold[t] + sun[t] + battery[t] - per_heat[t] * heat[t] == appliances[t])
            costs.append((buy_price[t] * bought[t] - sell_price[t] * sold[t]) / 4)
    model.cost = pyo.Objective(expr=pyo.quicksum(costs))
    return model, list(parameters.values()), states
