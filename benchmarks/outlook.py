"""The outlook's worth and cost: python benchmarks/outlook.py [months|errors|seasons|time PYTHON]

HUB_MOSAIK_SHARED must name the folder with the public data. PYTHON is an interpreter with another
release of hub-mosaik to compare the time with.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np

import hub_mosaik

import systems
from months import month

MONTHS = 33
FORECASTS = {"exact": {}, "15 % error": {"error": 0.15}, "yesterday": {"persistence": "24h"}}


def cost(results):
    return results.summary["cost"]["total"]


def plan(seed):
    return hub_mosaik.plan(month(seed) | {"dispatch": {"gap": 0.001, "time_limit": "20s"}})


def months():
    above = []
    for seed in range(MONTHS):
        planned, ran = plan(seed), hub_mosaik.run(month(seed))
        above.append(100 * (cost(ran) / cost(planned) - 1))
        gap = 100 * planned.summary["dispatch"]["max_gap"]
        unserved_kwh = ran.summary["unserved_kwh"]
        print(
            f"{seed}: {above[-1]:z.2f} % above plan (gap {gap:.1f} %), {unserved_kwh:.0f} kWh unserved",
            flush=True,
        )
    print(f"run above plan: median {median(above):z.2f} %, worst {max(above):.2f} %")


def errors(seeds=(0, 1, 3, 4, 8, 14)):
    """Without an outlook, a store may end too low. What it lacks is charged at the price of gas."""

    def settled(scenario):
        results, devices = hub_mosaik.run(scenario), scenario["hubs"]["site"]["devices"]
        lacking_kwh = max(devices["pit"]["initial_kwh"] - results.series["site.pit.energy_kwh"].iloc[-1], 0)
        return cost(results) + lacking_kwh * scenario["supplies"]["gas"]["buy_price"] / 0.9

    best = np.array([cost(plan(seed)) for seed in seeds])
    for name, forecast in FORECASTS.items():
        for outlook in ("auto", "none"):
            keys = {"forecast": forecast} if forecast else {}
            costs = [settled(month(seed, **keys) | {"dispatch": {"outlook": outlook}}) for seed in seeds]
            above = 100 * (costs / best - 1)
            print(
                f"{name}, outlook {outlook}: {above.mean():z.1f} % above plan, at worst {above.max():.1f} %",
                flush=True,
            )


def seasons():
    """A pit of 60 GWh in a district heating plant, on Flensburg's load of 2016."""
    data = Path(os.environ["HUB_MOSAIK_SHARED"]) / "data/series"
    town = {"file": str(data / "heat_flensburg_2016.csv")}
    spot = {"file": str(data / "price_DE_2016.csv"), "scale": 0.001}
    air_c = town | {"column": "air_c"}
    works = {
        "town": {
            "type": "demand",
            "carrier": "heat",
            "power_kw": town | {"column": "heat_mw", "scale": 1000},
        },
        "chp": {
            "type": "chp",
            "electric_efficiency": 0.42,
            "heat_efficiency": 0.45,
            "max_electric_kw": 170e3,
        },
        "boiler": {"type": "boiler", "efficiency": 0.92},
        "pump": {"type": "air_heat_pump", "outdoor_c": air_c, "supply_c": 70, "max_heat_kw": 60e3},
    }
    pit = {"type": "storage", "carrier": "heat", "capacity_kwh": 60e6, "initial_kwh": 6e6, "loss_per_h": 5e-5}
    pit |= {"max_charge_kw": 60e3, "max_discharge_kw": 60e3}
    plain = {
        "time": {"start": "2016-01-01", "end": "2016-12-31", "step": "6h"},
        "supplies": {
            "power": {"carrier": "electricity", "buy_price": spot | {"offset": 0.02}, "sell_price": spot},
            "gas": {"carrier": "gas", "buy_price": 0.018},
        },
        "hubs": {"works": {"devices": works}},
    }
    with_pit, without = (
        plain | {"hubs": {"works": {"devices": works | {"pit": pit}}}},
        cost(hub_mosaik.plan(plain)),
    )
    share = (without - cost(hub_mosaik.run(with_pit))) / (without - cost(hub_mosaik.plan(with_pit)))
    print(f"the closed loop gets {100 * share:.1f} % of the pit's benefit")


def _without_stores(scenario):
    for hub in scenario["hubs"].values():
        hub["devices"] = {name: keys for name, keys in hub["devices"].items() if keys["type"] != "storage"}
    return scenario


TIMED = {
    "11 hubs with no state": lambda: _without_stores(systems.houses(11, 1000)),
    "11 hubs with stores": lambda: systems.houses(11, 500),
    "a house for a year": lambda: systems.houses(1, 8760),
    "a month with a peak and starts": lambda: month(3),
    "the same with forecast errors": lambda: month(3, forecast={"error": 0.15}),
}


def one(name):
    hub_mosaik.run(systems.houses(1, 2))
    scenario, began_s = TIMED[name](), process_time()
    hub_mosaik.run(scenario)
    print(process_time() - began_s)


def time(other):
    """Both run at once, so that the machine's drift cancels."""
    for name in TIMED:
        ratios = []
        for _ in range(3):
            pair = [
                subprocess.Popen([python, __file__, "one", name], stdout=subprocess.PIPE)
                for python in (sys.executable, other)
            ]
            ours_s, theirs_s = (float(process.communicate()[0]) for process in pair)
            ratios.append(ours_s / theirs_s)
        print(
            f"{name}: {median(ratios):.2f} times the CPU time ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        months(), errors(), seasons()
