"""The systems that the speed benchmarks run: houses with a heat pump, a boiler, a battery and a tank."""

from datetime import datetime, timedelta

import numpy as np

COP, BOILER_EFFICIENCY, GAS_PRICE = 3.2, 0.9, 0.09
PUMP_KW, BOILER_KW = 8.0, 12.0
STORES = {
    "battery": {
        "carrier": "electricity",
        "capacity_kwh": 10.0,
        "max_kw": 3.0,
        "efficiency": 0.95,
        "loss_per_h": 0.0,
    },
    "tank": {"carrier": "heat", "capacity_kwh": 15.0, "max_kw": 5.0, "efficiency": 0.97, "loss_per_h": 0.01},
}


def series(hubs, hours, seed=0):
    """A price by hour, and a few shapes of demand, of which each hub takes one with its own scale."""
    rng, hour = np.random.default_rng(seed), np.arange(hours)
    day, year = 2 * np.pi * hour / 24, 2 * np.pi * hour / 8760
    price = 0.26 - 0.09 * np.cos(day - 0.8) - 0.06 * np.cos(2 * day - 1) + rng.normal(0, 0.02, hours)
    shapes = {}
    for index in range(min(hubs, 24)):
        noise = rng.uniform(0.7, 1.3, (2, hours))
        shapes[f"electricity{index}"] = (0.5 - 0.3 * np.cos(day - 1)) * noise[0]
        shapes[f"heat{index}"] = (2.6 + 0.8 * np.cos(day - 1.5)) * (1 + 0.6 * np.cos(year)) * noise[1]
    return price.clip(min=0.02), shapes, rng.uniform(0.6, 1.4, (hubs, 2))


def demand_kw(shapes, scales, hub, carrier):
    return shapes[f"{carrier}{hub % 24}"] * scales[hub, int(carrier == "heat")]


def houses(hubs, hours, *, buses=None, max_buy_kw=None, **sections):
    price, shapes, scales = series(hubs, hours)
    devices = {
        "pump": {"type": "heat_pump", "cop": COP, "max_heat_kw": PUMP_KW},
        "boiler": {"type": "boiler", "efficiency": BOILER_EFFICIENCY, "max_heat_kw": BOILER_KW},
    }
    for name, store in STORES.items():
        devices[name] = {
            "type": "storage",
            **{key: store[key] for key in ("carrier", "capacity_kwh", "loss_per_h")},
            **{f"max_{way}_kw": store["max_kw"] for way in ("charge", "discharge")},
            **{f"{way}_efficiency": store["efficiency"] for way in ("charge", "discharge")},
        }

    def house(hub):
        demands = {
            f"{carrier}_demand": {
                "type": "demand",
                "carrier": carrier,
                "power_kw": {"series": f"{carrier}{hub % 24}", "scale": scales[hub, position]},
            }
            for position, carrier in enumerate(("electricity", "heat"))
        }
        return {"devices": demands | devices, **({"bus": int(buses[hub])} if buses is not None else {})}

    start = datetime(2025, 1, 1)
    return {
        "time": {"start": start, "end": start + timedelta(hours=hours), "step": "1h"},
        "series": {"price": price, **shapes},
        "supplies": {
            "power": {"carrier": "electricity", "buy_price": "price", "max_buy_kw": max_buy_kw or np.inf},
            "gas": {"carrier": "gas", "buy_price": GAS_PRICE},
        },
        "hubs": {f"house{hub}": house(hub) for hub in range(hubs)},
        **sections,
    }


def on_grid(net, hubs, hours, load_scale=0.2, **keys):
    """The houses, spread evenly over the buses that have a load."""
    buses = net.load.bus.to_numpy()[np.linspace(0, len(net.load) - 1, hubs).astype(int)]
    return houses(hubs, hours, buses=buses, grid={"net": net, "load_scale": load_scale}, **keys)
