"""mosaik-pypower as the grid, on a line that is a fifth weaker than the dispatcher believes.

Its measurements are recorded, checked against the limits and fed back. Results go to results/with-pypower.
"""

import json
import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mosaik

import hub_mosaik

OUT = "results/with-pypower"
R_OHM, X_OHM, MAX_A, MIN_PU = 0.2, 0.03, 140.0, 0.95
WEAKER = 1.2
DEVICES = {
    "load": {
        "type": "demand",
        "carrier": "electricity",
        "power_kw": {"daily": [14, 10, 18, 26, 22, 30, 34, 20]},
    },
    "battery": {"type": "storage", "carrier": "electricity", "capacity_kwh": 200, "initial_kwh": 0},
}
SCENARIO = {
    "time": {"start": "2025-01-20", "end": "2025-01-21", "step": "1h"},
    "supplies": {
        "power": {"carrier": "electricity", "buy_price": {"daily": [0.4, 0.1, 0.3, 0.4, 0.15, 0.5, 0.5, 0.2]}}
    },
    "hubs": {"farm": {"bus": "end", "power_factor": 0.95, "devices": DEVICES}},
    "grid": {
        "buses": {"station": {"vn_kv": 0.4, "vm_pu": 1.0}, "end": {"vn_kv": 0.4}},
        "lines": {
            "main": {"from": "station", "to": "end", "r_ohm": R_OHM, "x_ohm": X_OHM, "max_ka": MAX_A / 1000}
        },
        "limits": {"min_vm_pu": MIN_PU},
    },
}
PLANT = {
    "base_mva": 1,
    "bus": [["station", "REF", 0.4], ["end", "PQ", 0.4]],
    "trafo": [],
    "branch": [["main", "station", "end", WEAKER, R_OHM, X_OHM, 0, MAX_A]],
}


def simulate(out: str) -> hub_mosaik.Results:
    config: Any = hub_mosaik.SIM_CONFIG | {
        "PyPower": {"python": "mosaik_components.mosaik_pypower.mosaik:PyPower"}
    }
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        system = hub_mosaik.add_system(world, SCENARIO, out, grid=False, overwrite=True)
        with TemporaryDirectory() as folder:
            (path := Path(folder, "grid.json")).write_text(json.dumps(PLANT))
            parts = world.start("PyPower", step_size=system.step_size).Grid(gridfile=str(path)).children_dict
        per_unit = {"vm_pu": ("Vm", lambda volts: volts / 400)}
        system.attach("grid.bus.station", parts["0-station"], receive=per_unit)
        system.attach(
            "grid.bus.end",
            parts["0-end"],
            send={"p_kw": ("P", lambda kw: 1000 * kw), "q_kvar": ("Q", lambda kvar: 1000 * kvar)},
            receive=per_unit,
        )
        loading = ("I_real", "I_imag"), lambda real, imaginary: 100 * math.hypot(real, imaginary) / MAX_A
        system.attach("grid.line.main", parts["0-main"], receive={"loading_percent": loading})
        world.run(until=system.until, print_progress=False)
    return hub_mosaik.load_results(out)


if __name__ == "__main__":
    results = simulate(OUT)
    print(results)
    print(f"The lowest voltage is {results.series['grid.bus.1.vm_pu'].min():.4f} pu, and the limit {MIN_PU}.")
