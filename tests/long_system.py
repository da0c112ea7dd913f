"""Seeded scenarios with every type of device, whose stores, charges and starts outlast a horizon."""

import numpy as np

from support import demand, period


class _Dice:
    def __init__(self, seed, power, money):
        self.rng, self.power, self.money = np.random.default_rng(seed), power, money
        self.step_h = self.pick(0.5, 1, 1, 2)
        self.horizon = self.pick(6, 8, 12)
        self.steps = self.horizon * self.pick(4, 5, 6)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, chance, **entries):
        return {key: value for key, value in entries.items() if self.rng.random() < chance}

    def one(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def many(self, low, high):
        """A wave that is longer than the horizon, with noise."""
        wave = np.sin(self.one(0, 7) + 2 * np.pi * np.arange(self.steps) / (self.horizon * self.one(1, 4)))
        return (low + (high - low) * (0.35 * (1 + wave) + self.rng.uniform(0, 0.3, self.steps))).round(3)

    def kw(self, low, high):
        return self.power * self.one(low, high)

    def price(self, low, high):
        return self.money * self.one(low, high)

    def time(self, fewest_steps, most_steps):
        return f"{round(60 * self.step_h) * self.rng.integers(fewest_steps, most_steps + 1)}min"

    def operation(self):
        """The options that converters and generators share."""
        keys = self.some(0.15, ramp_kw_per_h=self.kw(0.5, 3))
        keys |= self.some(0.1, availability=(self.many(0, 1) > 0.25) * 1.0)
        if self.rng.random() < 0.3:
            times = {key: self.time(2, self.horizon + 3) for key in ("min_up_time", "min_down_time")}
            keys |= {"min_load": self.one(0.2, 0.6), **self.some(0.3, **times, initially_on=True)}
            keys |= self.some(0.7, start_cost=self.power * self.price(0.1, 6))
        return keys

    def store(self, kind, **keys):
        capacity_kwh = self.kw(3, 80)
        initial_kwh = capacity_kwh * self.pick(0, 0, 0.3, 0.7)
        keys |= self.some(0.7, max_charge_kw=self.kw(1, 6), max_discharge_kw=self.kw(1, 6))
        keys |= self.some(0.5, charge_efficiency=0.92, discharge_efficiency=0.9, loss_per_h=0.004)
        keys |= self.some(0.15, standby_kw=self.kw(0.01, 0.1), min_kwh=initial_kwh / 2)
        return {"type": kind, "capacity_kwh": capacity_kwh, "initial_kwh": initial_kwh, **keys}


def _devices(dice):
    one, many, kw, some, power = dice.one, dice.many, dice.kw, dice.some, dice.power
    curve = {"part_load": {"load": [0.3, 0.6, 1], "relative_efficiency": [0.85, 0.97, 1]}}
    sun = np.maximum(many(-500, 900), 0)
    wear = {"price_per_kwh": dice.price(100, 300), "lifetime_cycles": 4000}
    converters = {
        "pump": {"type": "heat_pump", "cop": many(2, 4), "max_heat_kw": kw(3, 9), **some(0.2, **curve)},
        "ground": {"type": "heat_pump", "borehole": "field", "max_heat_kw": kw(2, 4)},
        "air": {"type": "air_heat_pump", "outdoor_c": many(-5, 12), "max_heat_kw": kw(3, 9)},
        "rod": {"type": "electric_heater", "max_heat_kw": kw(2, 6)},
        "chp": {
            "type": "chp",
            "electric_efficiency": 0.33,
            "heat_efficiency": 0.5,
            "max_electric_kw": kw(2, 5),
        },
        "cell": {
            "type": "converter",
            "input": "gas",
            "outputs": {"electricity": 0.5},
            "max_input_kw": kw(3, 8),
        },
        "engine": {"type": "generator", "max_kw": kw(2, 6), "cost": dice.price(0.1, 0.4)}
        | some(0.3, quadratic_cost=dice.price(0, 0.02) / power),
    }
    devices = {
        "lights": demand(power * many(1, 5)),
        "heating": demand(power * many(0, 8), "heat"),
        "boiler": {"type": "boiler", "efficiency": 0.9, "max_heat_kw": kw(6.5, 14)},
        "cooler": {"type": "dump", "carrier": "heat"},
        **{name: keys | dice.operation() for name, keys in some(0.22, **converters).items()},
        **some(
            0.5,
            battery=dice.store("storage", carrier="electricity", **some(0.15, wear=wear)),
            tank=dice.store("storage", carrier="heat"),
        ),
        **some(
            0.15,
            pv={"type": "pv", "peak_kw": kw(2, 10), "irradiance_w_per_m2": sun},
            sun={"type": "solar_heat", "area_m2": kw(2, 15), "efficiency": 0.6, "irradiance_w_per_m2": sun},
            mill={"type": "wind_turbine", "rated_kw": kw(1, 6), "wind_m_per_s": many(0, 15)},
            river={
                "type": "renewable",
                "power_kw": power * many(0, 3),
                "curtailment_cost": dice.price(0, 0.05),
            },
            washer={"type": "shiftable_demand", "power_kw": power * many(0, 3), "share": one(0.3, 1)}
            | {
                "max_delay": dice.time(2, 2 * dice.horizon),
                **some(0.4, max_kw=kw(3, 5), max_ahead_kwh=kw(0, 5)),
            },
            shop={"type": "elastic_demand", "power_kw": kw(0.5, 2), "elasticity": -0.3}
            | {"reference_price": dice.money * 0.3, "price": dice.money * many(0.2, 0.4)},
        ),
    }
    if "ground" in devices:
        devices |= some(0.5, recharge={"type": "recharge", "borehole": "field", "max_kw": kw(1, 3)})
    if dice.rng.random() < 0.25:
        caes = {
            "type": "caes",
            "capacity_kwh": kw(10, 40),
            "max_charge_kw": kw(2, 4),
            "max_discharge_kw": kw(2, 4),
        }
        devices |= {
            "rooms": demand(power * many(0, 3), "cooling"),
            "chiller": {"type": "electric_chiller", "cop": 3, "max_cooling_kw": kw(3, 6)},
            "vent": {"type": "dump", "carrier": "cooling"},
            **some(
                0.4,
                absorber={"type": "absorption_chiller", "cop": 0.7, "max_cooling_kw": kw(1, 3)},
                ice=dice.store("ice_store"),
                caes=caes | {"loss_per_h": 0.002, **some(0.3, max_cycles_per_day=1)},
            ),
        }
    return devices


def long_system(seed, *, power=1.0, money=1.0):
    """`power` and `money` multiply every power and every price."""
    dice = _Dice(seed, power, money)
    hubs = {name: {"devices": _devices(dice)} for name in dice.pick("a", "a", "a", "ab")}
    link = {"carrier": dice.pick("heat", "electricity"), "from": "a", "to": "b", "max_kw": dice.kw(1, 4)}
    price = money * dice.many(0.08, 0.5)
    supply = {"carrier": "electricity", "buy_price": price, "meter": dice.pick("hub", "community")}
    supply |= dice.some(0.5, sell_price=price * dice.one(0.1, 0.6), peak_price_per_kw=dice.price(0.5, 5))
    supply |= dice.some(0.3, max_buy_kw=dice.kw(6, 10) * len(hubs), peak_period="day")
    on_ground = any("ground" in hub["devices"] for hub in hubs.values())
    return {
        "time": period(dice.steps, round(60 * dice.step_h), start="2024-01-30 12:00"),
        "supplies": {"power": supply, "gas": {"carrier": "gas", "buy_price": dice.price(0.06, 0.14)}},
        "hubs": hubs,
        "links": {"link": link | {"loss": 0.03}} if len(hubs) > 1 else {},
        "boreholes": {"field": {"count": 2}} if on_ground else {},
        "dispatch": {"horizon": f"{round(60 * dice.step_h * dice.horizon)}min"}
        | dice.some(0.2, interval=dice.time(2, 3)),
    }
