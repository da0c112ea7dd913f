"""The core scenario format as one plain MILP, written from its documentation and sharing no code."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

BIG_KW = 2000.0


class Model:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, upper=math.inf, cost=0.0, lower=0.0, integer=False):
        self.columns.append((lower, upper, cost, integer))
        return len(self.columns) - 1

    def row(self, terms, lower, upper):
        self.rows.append((terms, lower, upper))

    def exclusive(self, first, second):
        side = self.variable(1, integer=True)
        first_most, second_most = (min(self.columns[index][1], BIG_KW) for index in (first, second))
        self.row([(first, 1), (side, -first_most)], -math.inf, 0)
        self.row([(second, 1), (side, second_most)], -math.inf, second_most)

    def solve(self):
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for index, (terms, _, _) in enumerate(self.rows):
            for variable, factor in terms:
                matrix[index, variable] += factor
        lower, upper, cost, integer = map(np.array, zip(*self.columns, strict=True))
        rows = LinearConstraint(matrix, [row[1] for row in self.rows], [row[2] for row in self.rows])
        found = milp(
            cost,
            constraints=rows,
            bounds=Bounds(lower, upper),
            integrality=integer,
            options={"mip_rel_gap": 1e-8},
        )
        return found.fun if found.success else None


def least_cost(scenario, steps, step_h):
    """None if demand cannot be met, or a surplus not be used, or a store not be kept within its bounds."""
    model, before = Model(), {}
    for step in range(steps):

        def at(spec, key, default=math.inf, step=step):
            value = spec.get(key, default)
            return value[step] if isinstance(value, list) else value

        flows, demands = defaultdict(list), defaultdict(float)
        for hub, content in scenario["hubs"].items():
            for name, device in content["devices"].items():
                if device["type"] == "demand":
                    demands[hub, device["carrier"]] += at(device, "power_kw")
                    flows[hub, device["carrier"]] += []
                    continue
                terms, before[hub, name] = _device(
                    model, device, at, step_h, before.get((hub, name)), step == steps - 1
                )
                for carrier, variable, factor in terms:
                    flows[hub, carrier].append((variable, factor))
        for link in scenario.get("links", {}).values():
            there, back = (model.variable(at(link, "max_kw")) for _ in range(2))
            model.exclusive(there, back)
            flows[link["from"], link["carrier"]] += [(there, -1), (back, 1 - link["loss"])]
            flows[link["to"], link["carrier"]] += [(back, -1), (there, 1 - link["loss"])]
        for supply in scenario["supplies"].values():
            carrier = supply["carrier"]
            hubs = [hub for hub in scenario["hubs"] if (hub, carrier) in flows]
            for group in [[hub] for hub in hubs] if supply.get("meter") == "hub" else [hubs]:
                buy = model.variable(at(supply, "max_buy_kw"), at(supply, "buy_price") * step_h)
                sells = "sell_price" in supply
                sell = model.variable(
                    at(supply, "max_sell_kw") if sells else 0, -at(supply, "sell_price", 0) * step_h
                )
                model.exclusive(buy, sell)
                terms = [(buy, -1), (sell, 1)]
                for hub in group:
                    most_in, most_out = (
                        at(scenario["hubs"][hub].get(key, {}), carrier)
                        for key in ("max_import_kw", "max_export_kw")
                    )
                    terms.append((model.variable(most_in, lower=-most_out), 1))
                    flows[hub, carrier].append(terms[-1])
                model.row(terms, 0, 0)
        for node, terms in flows.items():
            model.row(terms, demands[node], demands[node])
    return model.solve()


def _device(model, device, at, step_h, before, last):
    """Its flows as (carrier, variable, factor), and the variable that the next step needs."""
    match device["type"]:
        case "renewable":
            return [("electricity", model.variable(at(device, "power_kw")), 1)], None
        case "dump":
            return [(device["carrier"], model.variable(), -1)], None
        case "boiler":
            fuel = model.variable(at(device, "max_heat_kw") / device["efficiency"])
            return [("gas", fuel, -1), ("heat", fuel, device["efficiency"])], None
        case "heat_pump":
            power = model.variable(at(device, "max_heat_kw") / at(device, "cop"))
            return [("electricity", power, -1), ("heat", power, at(device, "cop"))], None
        case "chp":
            share = device["electric_efficiency"]
            fuel = model.variable(at(device, "max_electric_kw") / share)
            if before is not None:
                change = at(device, "ramp_kw_per_h") * step_h
                model.row([(fuel, share), (before, -share)], -change, change)
            return [
                ("gas", fuel, -1),
                ("electricity", fuel, share),
                ("heat", fuel, device["heat_efficiency"]),
            ], fuel
    charge, discharge = (model.variable(at(device, f"max_{way}_kw")) for way in ("charge", "discharge"))
    model.exclusive(charge, discharge)
    least = max(device["min_kwh"], device["initial_kwh"] if last else 0)
    energy = model.variable(device["capacity_kwh"], lower=least)
    kept = (1 - device["loss_per_h"]) ** step_h
    terms = [
        (energy, 1),
        (charge, -step_h * device["charge_efficiency"]),
        (discharge, step_h / device["discharge_efficiency"]),
    ]
    if device["standby_kw"] and not device["min_kwh"]:  # an empty store has nothing to lose
        spared = model.variable(device["standby_kw"])
        model.exclusive(spared, energy)
        model.exclusive(spared, discharge)
        terms.append((spared, -step_h))
    known = -step_h * device["standby_kw"] + (kept * device["initial_kwh"] if before is None else 0)
    model.row(terms if before is None else [*terms, (before, -kept)], known, known)
    return [(device["carrier"], discharge, 1), (device["carrier"], charge, -1)], energy
