"""One window of the houses in oemof.solph and in PyPSA, each solved by HiGHS in memory."""

import logging
import warnings

import numpy as np
import pandas as pd

import systems

HOURS = 24
CARRIERS = ("electricity", "heat")


def oemof_window(hubs):
    """Build, solve and return the cost. Reading the flows back, which a controller needs, is left out."""
    from oemof import solph

    price, shapes, scales = systems.series(hubs, HOURS)
    system = solph.EnergySystem(
        timeindex=pd.date_range("2025-01-01", periods=HOURS + 1, freq="h"), infer_last_interval=False
    )
    power, gas = solph.Bus("power"), solph.Bus("gas")
    system.add(power, gas)
    system.add(solph.components.Source("buy power", outputs={power: solph.Flow(variable_costs=price)}))
    system.add(
        solph.components.Source("buy gas", outputs={gas: solph.Flow(variable_costs=systems.GAS_PRICE)})
    )
    for hub in range(hubs):
        buses = {"electricity": power, "heat": solph.Bus(f"heat{hub}")}
        system.add(buses["heat"])
        for carrier in CARRIERS:
            flow = solph.Flow(fix=systems.demand_kw(shapes, scales, hub, carrier), nominal_capacity=1)
            system.add(solph.components.Sink(f"{carrier} demand{hub}", inputs={buses[carrier]: flow}))
        for name, source, ratio, most_kw in (
            ("pump", power, systems.COP, systems.PUMP_KW),
            ("boiler", gas, systems.BOILER_EFFICIENCY, systems.BOILER_KW),
        ):
            outputs = {buses["heat"]: solph.Flow(nominal_capacity=most_kw)}
            system.add(
                solph.components.Converter(
                    f"{name}{hub}",
                    inputs={source: solph.Flow()},
                    outputs=outputs,
                    conversion_factors={buses["heat"]: ratio},
                )
            )
        for name, store in systems.STORES.items():
            bus = buses[store["carrier"]]
            system.add(
                solph.components.GenericStorage(
                    f"{name}{hub}",
                    inputs={bus: solph.Flow(nominal_capacity=store["max_kw"])},
                    outputs={bus: solph.Flow(nominal_capacity=store["max_kw"])},
                    nominal_capacity=store["capacity_kwh"],
                    initial_storage_level=0.5,
                    balanced=True,
                    loss_rate=store["loss_per_h"],
                    inflow_conversion_factor=store["efficiency"],
                    outflow_conversion_factor=store["efficiency"],
                )
            )
    from pyomo.contrib.appsi.solvers import Highs

    model = solph.Model(system)
    for suffix in ("dual", "rc"):
        if getattr(model, suffix, True) is None:
            delattr(model, suffix)
    return Highs().solve(model).best_feasible_objective


def pypsa_network(hubs, hours):
    """Built once, with vectorised components; a window then only chooses its snapshots."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    price, shapes, scales = systems.series(hubs, hours)
    network = pypsa.Network(snapshots=range(hours))
    heat = [f"heat{hub}" for hub in range(hubs)]
    network.add("Bus", ["power", "gas", *heat])
    network.add("Generator", "buy power", bus="power", p_nom=1e6, marginal_cost=price)
    network.add("Generator", "buy gas", bus="gas", p_nom=1e6, marginal_cost=systems.GAS_PRICE)

    def names(kind):
        return [f"{kind} {hub}" for hub in range(hubs)]

    for carrier, bus in zip(CARRIERS, ("power", heat), strict=True):
        load_kw = np.array([systems.demand_kw(shapes, scales, hub, carrier) for hub in range(hubs)]).T
        network.add(
            "Load", names(carrier), bus=bus, p_set=pd.DataFrame(load_kw, network.snapshots, names(carrier))
        )
    network.add(
        "Link",
        names("pump"),
        bus0="power",
        bus1=heat,
        efficiency=systems.COP,
        p_nom=systems.PUMP_KW / systems.COP,
    )
    efficiency = systems.BOILER_EFFICIENCY
    network.add(
        "Link",
        names("boiler"),
        bus0="gas",
        bus1=heat,
        efficiency=efficiency,
        p_nom=systems.BOILER_KW / efficiency,
    )
    for name, store in systems.STORES.items():
        half_kwh = store["capacity_kwh"] / 2
        final_kwh = pd.DataFrame(np.nan, network.snapshots, names(name))
        final_kwh.iloc[-1] = half_kwh
        network.add(
            "StorageUnit",
            names(name),
            bus="power" if store["carrier"] == "electricity" else heat,
            p_nom=store["max_kw"],
            max_hours=store["capacity_kwh"] / store["max_kw"],
            efficiency_store=store["efficiency"],
            efficiency_dispatch=store["efficiency"],
            standing_loss=store["loss_per_h"],
            # PyPSA applies no standing loss in the first step.
            state_of_charge_initial=half_kwh * (1 - store["loss_per_h"]),
            state_of_charge_set=final_kwh,
        )
    return network


def pypsa_window(network):
    """Build, solve and return the cost. As for oemof.solph, the solution is not written back."""
    model = network.optimize.create_model(consistency_check=False, include_objective_constant=False)
    model.solve(solver_name="highs", io_api="direct", output_flag=False)
    return model.objective.value
