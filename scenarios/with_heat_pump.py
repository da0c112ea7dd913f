"""mosaik-heatpump's pump and stratified tank, stepped by the minute, under the dispatcher and a thermostat.

mosaik-heatpump pins an old NumPy that it does not need, so install it with
    pip install hplib "tespy<0.8" && pip install --no-deps mosaik-heatpump
Results go to the folder results/with-heat-pump.
"""

from dataclasses import dataclass, field
from typing import Any

import mosaik
import mosaik_api_v3
import numpy as np

import hub_mosaik

OUT = "results/with-heat-pump"
BAND_C = 40.0, 55.0
"""For the tank's mean temperature. Both controllers stay a kelvin and a half inside it."""
LOW_C, START_C, HIGH_C = 41.5, 47.0, 53.5
EMPTY_C, LITRES, PUMP_KW, OUTDOOR_C = 35.0, 1500, 8.0, 3.0
KWH_PER_K = LITRES * 4.18 / 3600
HEAT_KW = (3.0 + np.cos((np.arange(192) / 4 - 6) * np.pi / 12)).tolist()
PRICE = {"daily": [0.2] * 6 + [0.36] * 4 + [0.24] * 6 + [0.42] * 5 + [0.26] * 3}

PUMP = {
    **{"calc_mode": "hplib", "hp_model": "Generic", "heat_source": "air"},
    **{"P_th": 1000 * PUMP_KW, "cons_T": 52, "heat_source_T": -7},
    "hp_limits": {
        **{"heat_source_T_min": -20, "heat_source_T_max": 35},
        **{"cons_T_min": 25, "cons_T_max": 65, "heatload_min": 0},
    },
}
TANK = {
    **{"height": 2000, "volume": LITRES, "n_layers": 6, "T_env": 18.0, "htc_walls": 0.3, "htc_layers": 1.0},
    "connections": {
        **{"pump_in": {"pos": 1990}, "pump_out": {"pos": 10}},
        **{"supply": {"pos": 1990}, "return": {"pos": 10}},
    },
}


def stored_kwh(mean_c: float) -> float:
    return (mean_c - EMPTY_C) * KWH_PER_K


def scenario(price: object) -> dict[str, Any]:
    """The dispatcher's model: a COP from a fit, and a tank with no layers."""
    pump = {"type": "air_heat_pump", "outdoor_c": OUTDOOR_C, "supply_c": 50, "max_heat_kw": PUMP_KW}
    tank = {"type": "storage", "carrier": "heat", "loss_per_h": 0.003}
    tank |= {
        "min_kwh": stored_kwh(LOW_C),
        "initial_kwh": stored_kwh(START_C),
        "capacity_kwh": stored_kwh(HIGH_C),
    }
    radiators = {"type": "demand", "carrier": "heat", "power_kw": HEAT_KW}
    return {
        "time": {"start": "2024-01-16", "end": "2024-01-18", "step": "15min", "timezone": "Europe/Berlin"},
        "supplies": {"power": {"carrier": "electricity", "buy_price": price}},
        "hubs": {"home": {"devices": {"pump": pump, "tank": tank, "radiators": radiators}}},
    }


class House(mosaik_api_v3.Simulator):
    """The weather, radiators that cool their water by 10 K, and a thermostat."""

    def __init__(self) -> None:
        outputs = ["outdoor_c", "heat_kw", "supply_l_per_s", "return_l_per_s", "return_c", "call_w"]
        description = {"public": True, "params": [], "attrs": ["supply_c", "mean_c", *outputs]}
        super().__init__({"type": "time-based", "models": {"House": description}})  # type: ignore[no-untyped-call]
        self.outputs = {"call_w": 0.0}

    def create(self, num: int, model: str, **model_params: Any) -> list[Any]:
        return [{"eid": "House", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        supply_c, mean_c = (sum(inputs["House"][key].values()) for key in ("supply_c", "mean_c"))
        heat_kw = HEAT_KW[time // 900]
        calls = mean_c < LOW_C or (self.outputs["call_w"] > 0 and mean_c < HIGH_C)
        self.outputs = {"outdoor_c": OUTDOOR_C, "heat_kw": heat_kw, "call_w": 1000 * PUMP_KW * calls}
        self.outputs |= {"supply_l_per_s": -heat_kw / 41.8, "return_l_per_s": heat_kw / 41.8}
        self.outputs["return_c"] = supply_c - 10
        return time + 60

    def get_data(self, outputs: Any) -> Any:
        return {"House": {key: self.outputs[key] for key in outputs["House"]}}


@dataclass
class Log:
    """mosaik-heatpump's own values, by the minute."""

    power_w: list[float] = field(default_factory=list)
    heat_w: list[float] = field(default_factory=list)
    mean_c: list[float] = field(default_factory=list)


class Logger(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        description = {"public": True, "params": ["log"], "attrs": list(vars(Log()))}
        super().__init__({"type": "time-based", "models": {"Logger": description}})  # type: ignore[no-untyped-call]

    def create(self, num: int, model: str, **model_params: Any) -> list[Any]:
        self.log = model_params["log"]
        return [{"eid": "Logger", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        for key, by_source in inputs["Logger"].items():
            getattr(self.log, key).extend(by_source.values())
        return time + 60


def plumb(world: mosaik.World) -> tuple[Any, Any, Any]:
    """The pump, the tank and the house, connected to each other."""
    pump = world.start("Pump", step_size=60).HeatPump(params=PUMP)
    start = {"layers": {"T": START_C}}
    tank = world.start("Tank", step_size=60, config=TANK).HotWaterTank(params=TANK, init_vals=start)
    house = world.start("House").House()
    world.connect(house, pump, ("outdoor_c", "heat_source_T"), ("outdoor_c", "T_amb"))
    world.connect(pump, tank, ("cons_T", "pump_in.T"), ("cond_m", "pump_in.F"), ("cond_m_neg", "pump_out.F"))
    world.connect(house, tank, ("supply_l_per_s", "supply.F"), ("return_l_per_s", "return.F"))
    world.connect(house, tank, ("return_c", "return.T"))
    for receiver, pair in (
        (pump, ("pump_out.T", "cond_in_T")),
        (house, ("supply.T", "supply_c")),
        (house, ("T_mean", "mean_c")),
    ):
        world.connect(tank, receiver, pair, time_shifted=True, initial_data={pair[0]: START_C})
    return pump, tank, house


def simulate(out: str, price: object = PRICE, *, dispatch: bool) -> tuple[hub_mosaik.Results, Log]:
    theirs = "mosaik_components.heatpump"
    config: Any = hub_mosaik.SIM_CONFIG | {
        "Pump": {"python": f"{theirs}.Heat_Pump_mosaik:HeatPumpSimulator"},
        "Tank": {"python": f"{theirs}.hotwatertank.hotwatertank_mosaik:HotWaterTankSimulator"},
        **{name: {"python": f"{__name__}:{name}"} for name in ("House", "Logger")},
    }
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        pump, tank, house = plumb(world)
        system = hub_mosaik.add_system(
            world,
            scenario(price),
            out,
            dispatch=dispatch,
            overwrite=True,
            external=["home.pump", "home.tank"],
        )
        if dispatch:
            system.attach("home.pump", pump, send={"setpoint_kw": ("Q_Demand", lambda kw: 1000 * kw)})
        else:
            world.connect(house, pump, ("call_w", "Q_Demand"))
        system.attach(
            "home.pump",
            pump,
            receive={
                "electricity_kw": ("P_Required", lambda w: -w / 1000),
                "heat_kw": ("Q_Supplied", lambda w: w / 1000),
            },
        )
        # The tank has no set-point. It gives what the house draws, and takes what the pump makes.
        system.attach("home.tank", tank, receive={"energy_kwh": ("T_mean", stored_kwh)})
        system.attach("home.tank", house, receive={"heat_kw": "heat_kw"})
        system.attach("home.tank", pump, receive={"heat_kw": ("Q_Supplied", lambda w: -w / 1000)})

        logger = world.start("Logger").Logger(log=(log := Log()))
        world.connect(pump, logger, ("P_Required", "power_w"), ("Q_Supplied", "heat_w"))
        world.connect(tank, logger, ("T_mean", "mean_c"))
        world.run(until=system.until, print_progress=False)
    return hub_mosaik.load_results(out), log


def main() -> None:
    for name, out in (("dispatcher", OUT), ("thermostat", f"{OUT}-thermostat")):
        results, log = simulate(out, dispatch=name == "dispatcher")
        used = f"{results.summary['cost']['total']:.2f} EUR for {sum(log.power_w) / 60_000:.1f} kWh"
        tank = f"between {min(log.mean_c):.1f} and {max(log.mean_c):.1f} °C, and ends at {log.mean_c[-1]:.1f}"
        print(f"{name}: {used}; the tank stays {tank}")


if __name__ == "__main__":
    main()
