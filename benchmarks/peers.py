"""Windows of the houses in other tools, each solved by HiGHS in memory.

oemof.solph and PyPSA build each window anew, and Pyomo keeps its model. Each is imported when it is used.
"""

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


class KeptPyomo:
    """A receding horizon on one Pyomo model, which appsi keeps in HiGHS along with the last basis.

    Prices, demands and the stores' initial energies are mutable parameters. The model is as small as one
    would write it by hand: it has no variable for a purchase of gas or a converter's input.
    """

    def __init__(self, hubs, hours):
        from pyomo.contrib.appsi.solvers import Highs

        self._price, shapes, scales = systems.series(hubs, hours)
        electricity_kw, self._heat_kw = (
            np.array([systems.demand_kw(shapes, scales, hub, carrier) for hub in range(hubs)])
            for carrier in CARRIERS
        )
        self._electricity_kw = electricity_kw.sum(axis=0)
        self._model = model = _pyomo_model(hubs)
        self._states = [(initial, model.energy_kwh[*key, 0]) for key, initial in model.initial_kwh.items()]
        self._solver = solver = Highs()
        solver.config.load_solution = False
        solver.highs_options["output_flag"] = False
        for check in solver.update_config:
            if check.startswith(("check_for_", "update_")):
                solver.update_config[check] = check == "update_params"

    def window(self, start):
        """Solve the window from the hour `start`, and return its cost."""
        model, hours = self._model, slice(start, start + HOURS)
        for parameter, values in (
            (model.price, self._price[hours]),
            (model.electricity_kw, self._electricity_kw[hours]),
            (model.heat_kw, self._heat_kw[:, hours].ravel()),
        ):
            parameter.store_values(dict(zip(parameter, values.tolist(), strict=True)), check=False)
        return self._solver.solve(self._model).best_feasible_objective

    def follow(self):
        """Start the next window from the energies after this one's first hour. Nothing else is read back."""
        found_kwh = self._solver.get_primals([energy for _, energy in self._states])
        for initial, energy in self._states:
            initial.value = found_kwh[energy]

    def initial_kwh(self):
        """By store and hub."""
        return self._model.initial_kwh.extract_values()


def _pyomo_model(hubs):
    import pyomo.environ as pyo

    model, stores, houses, hours = pyo.ConcreteModel(), systems.STORES, range(hubs), range(HOURS)
    half_kwh = {(name, hub): store["capacity_kwh"] / 2 for name, store in stores.items() for hub in houses}
    model.price = pyo.Param(hours, within=pyo.Any, mutable=True, initialize=0.0)
    model.electricity_kw = pyo.Param(hours, within=pyo.Any, mutable=True, initialize=0.0)
    model.heat_kw = pyo.Param(houses, hours, within=pyo.Any, mutable=True, initialize=0.0)
    model.initial_kwh = pyo.Param(list(stores), houses, within=pyo.Any, mutable=True, initialize=half_kwh)

    def by_store(limit):
        return pyo.Var(list(stores), houses, hours, bounds=lambda _, name, *__: (0, stores[name][limit]))

    model.buy_kw = pyo.Var(hours, bounds=(0, None))
    model.pump_kw = pyo.Var(houses, hours, bounds=(0, systems.PUMP_KW))
    model.boiler_kw = pyo.Var(houses, hours, bounds=(0, systems.BOILER_KW))
    model.charge_kw, model.discharge_kw = by_store("max_kw"), by_store("max_kw")
    model.energy_kwh = by_store("capacity_kwh")
    for key, final_kwh in half_kwh.items():
        model.energy_kwh[*key, HOURS - 1].setlb(final_kwh)

    def net_kw(*key):
        return model.discharge_kw[key] - model.charge_kw[key]

    @model.Constraint(list(stores), houses, hours)
    def storage(_, name, hub, hour):
        key, efficiency = (name, hub, hour), stores[name]["efficiency"]
        before_kwh = model.energy_kwh[name, hub, hour - 1] if hour else model.initial_kwh[name, hub]
        gain_kwh = efficiency * model.charge_kw[key] - model.discharge_kw[key] / efficiency
        return model.energy_kwh[key] == (1 - stores[name]["loss_per_h"]) * before_kwh + gain_kwh

    @model.Constraint(houses, hours)
    def heat(_, hub, hour):
        made_kw = model.pump_kw[hub, hour] + model.boiler_kw[hub, hour]
        return made_kw + net_kw("tank", hub, hour) == model.heat_kw[hub, hour]

    @model.Constraint(hours)
    def electricity(_, hour):
        houses_kw = sum(
            net_kw("battery", hub, hour) - model.pump_kw[hub, hour] / systems.COP for hub in houses
        )
        return model.buy_kw[hour] + houses_kw == model.electricity_kw[hour]

    gas_cost = systems.GAS_PRICE / systems.BOILER_EFFICIENCY * sum(model.boiler_kw.values())
    model.cost = pyo.Objective(expr=sum(model.price[hour] * model.buy_kw[hour] for hour in hours) + gas_cost)
    return model
