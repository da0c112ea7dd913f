"""A week of three hubs on pandapipes' Schutterwald network, within a pressure limit that binds.

It needs the `pandapipes` extra. Each step is replayed in pandapipes on a fresh copy of the network.
"""

from time import perf_counter

import pandapipes
import pandapipes.networks

import hub_mosaik

JUNCTIONS = {"school": 2215, "works": 1500, "pool": 2000}
LEAST_BAR = 1.98


def main():
    devices = {
        "heating": {
            "type": "demand",
            "carrier": "heat",
            "power_kw": {"vdi4655": "heat", "house": "multi_family", "annual_kwh": 1e6},
        },
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "pump": {"type": "heat_pump", "cop": 2.5},
    }
    scenario = {
        "time": {"start": "2025-01-20", "end": "2025-01-27", "step": "1h"},
        "supplies": {
            "power": {"carrier": "electricity", "buy_price": 0.35},
            "gas": {"carrier": "gas", "buy_price": 0.09},
        },
        "hubs": {name: {"gas_node": junction, "devices": devices} for name, junction in JUNCTIONS.items()},
        "gas": {"network": "schutterwald_gas", "limits": {"min_pressure_bar": LEAST_BAR}},
    }
    began_s, results = perf_counter(), hub_mosaik.run(scenario)
    took_s, lowest_bar = perf_counter() - began_s, []
    net = pandapipes.networks.schutterwald_gas()
    sinks = pandapipes.create_sinks(net, list(JUNCTIONS.values()), 0.0)
    for _, row in results.series.filter(like="exchange.gas_kw").iterrows():
        net.sink.loc[sinks, "mdot_kg_per_s"] = [
            row[f"{name}.exchange.gas_kw"] / 13.1 / 3600 for name in JUNCTIONS
        ]
        pandapipes.pipeflow(net)
        lowest_bar.append(net.res_junction.p_bar.min() + 1.01325)
    at_limit = sum(pressure_bar < LEAST_BAR + 1e-4 for pressure_bar in lowest_bar)
    print(f"{took_s:.0f} s; lowest pressure {min(lowest_bar):.5f} bar, at the limit in {at_limit} steps")
    print(f"{results.summary['violations']}; {results.summary['unserved_kwh']} kWh unserved")


if __name__ == "__main__":
    main()
