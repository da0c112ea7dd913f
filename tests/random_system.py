"""Seeded random scenarios in the core format."""

import numpy as np

from support import demand, period


def random_system(seed, *, tight=False):
    """A `tight` one may be short of supply or of room for its surplus."""
    rng = np.random.default_rng(seed)
    steps, step_min = int(rng.integers(2, 9)), int(rng.choice([15, 30, 60, 120]))

    def one(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def many(low, high):
        return [one(low, high) for _ in range(steps)]

    def some(chance, **entries):
        return {key: value for key, value in entries.items() if rng.random() < chance}

    def store(carrier):
        capacity_kwh = one(2, 20)
        return {
            "type": "storage",
            "carrier": carrier,
            "capacity_kwh": capacity_kwh,
            "min_kwh": float(rng.choice([0, 0.2 * capacity_kwh])),
            "initial_kwh": one(0.25, 0.95) * capacity_kwh,
            "charge_efficiency": float(rng.choice([1, 0.9])),
            "discharge_efficiency": float(rng.choice([1, 0.85])),
            "loss_per_h": float(rng.choice([0, 0.02])),
            "standby_kw": float(rng.choice([0, 0, 0.1])),
            **some(0.8, max_charge_kw=one(1, 6), max_discharge_kw=one(1, 6)),
        }

    hubs = {}
    for index in range(rng.integers(1, 4)):
        chp = {
            "type": "chp",
            "electric_efficiency": 0.3,
            "heat_efficiency": 0.55,
            "max_electric_kw": one(1, 4),
        }
        devices = {
            "lights": demand(many(0, 4)),
            "heating": demand(many(0, 8), "heat"),
            "boiler": {"type": "boiler", "efficiency": 0.9, "max_heat_kw": one(0, 8) if tight else 15},
            **some(
                0.6,
                pv={"type": "renewable", "power_kw": many(0, 7)},
                pump={"type": "heat_pump", "cop": many(2, 4), "max_heat_kw": one(2, 9)},
                chp=chp | some(0.5, ramp_kw_per_h=one(0.3, 3)),
                battery=store("electricity"),
                tank=store("heat"),
            ),
            **some(0.15, cooler={"type": "dump", "carrier": "heat"}),
        }
        limits = some(
            0.4,
            max_import_kw={"electricity": one(0 if tight else 5, 9)},
            max_export_kw={"electricity": one(0, 3)},
        )
        hubs[f"hub{index}"] = {"devices": devices, **limits}
    links = {
        f"link{index}": {
            "carrier": str(rng.choice(["heat", "electricity"])),
            "from": f"hub{index - 1}",
            "to": f"hub{index}",
            "max_kw": one(1, 5),
            "loss": float(rng.choice([0, 0.05])),
        }
        for index in range(1, len(hubs))
    }
    power = {
        "carrier": "electricity",
        "buy_price": many(-0.1, 0.5),
        "meter": str(rng.choice(["hub", "community"])),
    }
    power |= some(0.7, sell_price=many(-0.1, 0.2)) | some(0.4, max_buy_kw=one(0, 6) if tight else one(14, 20))
    fuel = {"carrier": "gas", "buy_price": one(0.03, 0.12), **some(0.4 * tight, max_buy_kw=many(0, 12))}
    scenario = {
        "time": period(steps, step_min),
        "hubs": hubs,
        "links": links,
        "supplies": {"power": power, "gas": fuel},
    }
    return scenario, steps, step_min / 60
