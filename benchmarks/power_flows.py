"""GridSim beside mosaik-pandapower-2, and its power flow beside two libraries', on a SimBench grid."""

import copy
import warnings
from statistics import median

import numpy as np
import pandapower
import pandapower.toolbox

import mosaik_components.hub as simulators
from hub_mosaik.networks.power.power_flow import PowerFlow

from measuring import timed

HUBS = 11


def against_grid_simulators():
    import simbench

    from mosaik_components.pandapower import Simulator

    net, rng = simbench.get_simbench_net("1-LV-rural2--0-sw"), np.random.default_rng(0)
    net.load[net.load.filter(like="const_").columns] = 0.0
    loads_mw = rng.uniform(-0.003, 0.006, (60, HUBS)).tolist()
    buses = [f"Bus-{bus}" for bus in net.load.bus[:: len(net.load) // HUBS][:HUBS]]
    wanted = {f"Bus-{bus}": ["Vm[pu]"] for bus in net.bus.index} | {
        f"Line-{line}": ["loading[%]"] for line in net.line.index
    }
    found = {}
    for name, simulator in (("GridSim", simulators.GridSim()), ("mosaik-pandapower-2", Simulator())):
        simulator.init(name, 1.0, step_size=1)
        simulator.create(1, "Grid", net=pandapower.from_json_string(pandapower.to_json(net)))
        simulator.setup_done()

        def step(row, simulator=simulator):
            simulator.step(
                0, {bus: {"P_load[MW]": {"hub": mw}} for bus, mw in zip(buses, row, strict=True)}, 0
            )
            return [values["Vm[pu]"] for values in simulator.get_data(wanted).values() if "Vm[pu]" in values]

        times_s, voltages = zip(*(timed(lambda row=row: step(row)) for row in loads_mw), strict=True)
        found[name] = median(times_s), np.array(voltages)
    (ours_s, ours_pu), (theirs_s, theirs_pu) = found.values()
    print(
        f"GridSim on {len(net.bus)} buses: {1000 * ours_s:.2f} ms a step, "
        f"with all voltages and line loadings read"
    )
    print(
        f"  mosaik-pandapower-2: {theirs_s / ours_s:.0f} times; "
        f"voltages within {np.abs(ours_pu - theirs_pu).max():.0e} pu"
    )
    pandapower.toolbox.create_continuous_bus_index(net)
    pandapower.runpp(net)
    for name, solve in (
        ("this", _own),
        ("power-grid-model", _power_grid_model),
        ("lightsim2grid", _lightsim2grid),
    ):
        with warnings.catch_warnings(action="ignore"):
            took_s, vm_pu = solve(copy.deepcopy(net))
        off_pu = np.abs(vm_pu - net.res_bus.vm_pu.to_numpy()).max()
        print(f"  the solve alone, {name}: {1000 * took_s:.2f} ms, within {off_pu:.0e} pu of runpp")


def _own(net):
    flow, load_mva = PowerFlow(net), np.zeros(len(net.bus), dtype=complex)
    # GridSim starts from the solution without hubs, so a tiny load would flatter it.
    load_mva[:: len(net.bus) // HUBS] = 0.004
    flow.solve(load_mva)
    took_s, _ = timed(lambda: flow.solve(load_mva), 200)
    flow.solve(0 * load_mva)
    return took_s, flow.result("bus", "vm_pu")


def _power_grid_model(net):
    from power_grid_model import PowerGridModel
    from power_grid_model_io.converters import PandaPowerConverter

    net.trafo["vector_group"] = "Dyn"
    model = PowerGridModel(PandaPowerConverter().load_input_data(net)[0])
    took_s, result = timed(model.calculate_power_flow, 200)
    return took_s, result["node"]["u_pu"]


def _lightsim2grid(net):
    from lightsim2grid.network import init_from_pandapower

    for table in ("sgen", "gen"):
        limits = net[table].filter(regex="^m(in|ax)_").columns
        net[table] = net[table].astype(dict.fromkeys(limits, float))
    model = init_from_pandapower(net)
    start = model.dc_pf(np.ones(len(net.bus), dtype=complex), 1, 1e-8)
    took_s, voltages = timed(lambda: model.ac_pf(start.copy(), 20, 1e-8), 200)
    return took_s, np.abs(voltages)
