"""Two hubs on mosaik-pandapower-2, with demand from mosaik-csv and results in mosaik-hdf5.

It needs hub-mosaik's `examples` extra, and writes to the folder results/with-other-simulators.
"""

import math
from pathlib import Path

import mosaik
import pandas as pd

import hub_mosaik
from hub_mosaik.devices import Demand, HeatPump, Storage

OUT = Path("results/with-other-simulators")
START = "2025-01-20"
BUSES = {"bakery": "Bus-16", "school": "Bus-19"}

OTHERS: mosaik.SimConfig = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "CSV": {"python": "mosaik_csv:CSV"},
    "HDF5": {"python": "mosaik_hdf5:MosaikHdf5"},
}


def build_scenario() -> hub_mosaik.Scenario:
    hub = hub_mosaik.Hub(
        power_factor=0.95,
        devices={
            # The dispatcher expects 12 kW. What the hub really meets comes from the CSV file.
            "heating": Demand(carrier="heat", power_kw=12),
            "pump": HeatPump(cop=3.2, max_heat_kw=30),
            "tank": Storage(carrier="heat", capacity_kwh=60, loss_per_h=0.01),
        },
    )
    return hub_mosaik.Scenario.model_validate(
        {
            "time": {"start": START, "end": "2025-01-21", "step": "1h"},
            "supplies": {
                "power": {"carrier": "electricity", "buy_price": {"daily": [0.12, 0.35, 0.25, 0.4]}}
            },
            "hubs": dict.fromkeys(BUSES, hub),
        }
    )


def write_demand(path: Path) -> None:
    """A stand-in for your own measurements. mosaik-csv needs one row beyond the run."""
    hours = pd.date_range(START, periods=25, freq="h", name="Time")
    heat_kw = [12 + 4 * math.cos(2 * math.pi * (time.hour - 6) / 24) for time in hours]
    pd.DataFrame({"heat_kw": heat_kw}, hours).to_csv(path)


def main() -> None:
    with mosaik.World({**hub_mosaik.SIM_CONFIG, **OTHERS}) as world:
        system = hub_mosaik.add_system(world, build_scenario(), out=OUT, overwrite=True)

        write_demand(OUT / "demand.csv")
        demand = world.start("CSV", sim_start=START, datafile=str(OUT / "demand.csv")).Data()
        grid = world.start("Grid", step_size=system.step_size).Grid(
            network_function="create_cigre_network_lv"
        )
        store = world.start("HDF5", step_size=system.step_size, duration=system.until)
        database = store.Database(filename=str(OUT / "grid.hdf5"))

        for name, hub in system.hubs.items():
            bus = grid.children_dict[BUSES[name]]
            world.connect(demand, hub, ("heat_kw", "heating.power_kw"))
            world.connect(hub, bus, "P_load[MW]", "Q_load[MVar]")
            world.connect(hub, database, "P_load[MW]", "tank.energy_kwh")
            world.connect(bus, database, "Vm[pu]")
        world.run(until=system.until)

    print(hub_mosaik.load_results(OUT))


if __name__ == "__main__":
    main()
