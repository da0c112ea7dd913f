"""Seeded months of a site with a peak charge, dear starts and slow stores, on real prices."""

import os
from pathlib import Path

import numpy as np


def month(seed, **forecast):
    """`forecast` is given to the demands. The prices are the German day-ahead market's of 2024."""
    rng = np.random.default_rng(seed)
    prices = Path(os.environ["HUB_MOSAIK_SHARED"]) / "data/series/price_DE_2024.csv"

    def one(low, high):
        return round(float(rng.uniform(low, high)), 4)

    def some(chance, **entries):
        return {key: value for key, value in entries.items() if rng.random() < chance}

    def demand(carrier, annual_kwh):
        profile = {"vdi4655": carrier, "annual_kwh": annual_kwh, "house": "multi_family", "size": 30}
        return {"type": "demand", "carrier": carrier, "power_kw": profile | forecast}

    def commitment():
        times = some(0.5, min_up_time=f"{rng.integers(2, 13)}h", min_down_time=f"{rng.integers(2, 9)}h")
        return {"min_load": one(0.3, 0.6), "start_cost": one(20, 300), **times}

    def store(carrier, capacity_kwh, most_kw, **keys):
        limits = {
            "max_charge_kw": most_kw,
            "max_discharge_kw": most_kw,
            "initial_kwh": capacity_kwh * one(0, 0.5),
        }
        return {"type": "storage", "carrier": carrier, "capacity_kwh": capacity_kwh, **limits, **keys}

    chp = {
        "type": "chp",
        "electric_efficiency": 0.36,
        "heat_efficiency": 0.5,
        "max_electric_kw": one(40, 100),
    }
    engine = {"type": "generator", "max_kw": one(40, 120), "cost": one(0.14, 0.24)}
    devices = {
        "load": demand("electricity", one(4e5, 9e5)),
        "heating": demand("heat", one(4e5, 1.2e6)),
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "pit": store("heat", one(2e3, 3e4), one(60, 250), loss_per_h=one(0, 0.001)),
        "unit": (chp if rng.random() < 0.5 else engine) | commitment(),
        **some(
            0.6,
            pump={
                "type": "air_heat_pump",
                "outdoor_c": {"weather": "temperature_c"},
                "max_heat_kw": one(50, 200),
            },
            battery=store("electricity", one(100, 1500), one(20, 80), charge_efficiency=0.9),
            pv={
                "type": "pv",
                "peak_kw": one(50, 200),
                "irradiance_w_per_m2": {"weather": "irradiance_w_per_m2"},
            },
        ),
    }
    first = 1 + seed % 11
    power = {"buy_price": {"series": "spot", "offset": one(0.06, 0.14)}, "peak_price_per_kw": one(4, 15)}
    return {
        "time": {"start": f"2024-{first:02}-01", "end": f"2024-{first + 1:02}-01", "step": "1h"},
        "series": {"spot": {"file": str(prices), "scale": 0.001}},
        "supplies": {
            "power": {"carrier": "electricity", **power, **some(0.6, sell_price="spot")},
            "gas": {"carrier": "gas", "buy_price": one(0.06, 0.1)},
        },
        "hubs": {"site": {"devices": devices}},
    }
