"""The size of a report, and the time and memory that recording and reporting take, as a run grows.

The rows are random, which packs worst, and they go through the recorder with no plant behind them.
"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandapower

import hub_mosaik
from hub_mosaik.events import Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.recorder import Recorder
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import load_case

SIZES = ((12, 100, 365, "1h"), (12, 100, 1460, "1h"), (300, 600, 365, "15min"), (1000, 3000, 60, "1h"))


def town(hubs: int, buses: int, days: int, step: str) -> Case:
    chance, net = np.random.default_rng(0), pandapower.create_empty_network()
    pandapower.create_buses(net, buses, 20)
    pandapower.create_ext_grid(net, 0)
    parents = [bus - 1 if chance.random() < 0.9 else chance.integers(bus) for bus in range(1, buses)]
    pandapower.create_lines(net, parents, range(1, buses), 0.05, "NA2XS2Y 1x240 RM/25 12/20 kV")
    devices = {
        "load": {"type": "demand", "carrier": "electricity", "power_kw": 1},
        "roof": {"type": "renewable", "power_kw": 0.5},
        "radiator": {"type": "demand", "carrier": "heat", "power_kw": 2},
        "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 9},
        "battery": {"type": "storage", "carrier": "electricity", "capacity_kwh": 9},
        "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 9},
    }
    return load_case(
        {
            "time": {"start": "2025-01-01", "end": str(np.datetime64("2025-01-01") + days), "step": step},
            "supplies": {"power": {"carrier": "electricity", "buy_price": 0.3, "meter": "hub"}},
            "hubs": {f"hub{n}": {"bus": n * buses // hubs, "devices": devices} for n in range(hubs)},
            "grid": {"net": net},
        }
    )


def record(hubs: int, buses: int, days: int, step: str, folder: Path) -> None:
    case = town(hubs, buses, days, step)
    first, chance = Plant(case).step(0, Setpoints()).values, np.random.default_rng(0)
    recorder, values = Recorder(case, folder, "run"), np.array(list(first.values()))
    spread = np.array([2.0 * ("battery" in name or "tank" in name) + 0.01 for name in first])
    for _ in range(case.timeline.steps):
        row = values + spread * chance.uniform(-1, 1, len(values))
        recorder.add(Record(dict(zip(first, row.tolist(), strict=True))))


def report(folder: Path) -> None:
    hub_mosaik.write_report(folder, folder / "report.html")


def _measured(job: Callable[..., None], *arguments: object) -> str:
    began_s = time.process_time()
    job(*arguments)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{job.__name__} {time.process_time() - began_s:.1f} s, {peak_mb:.0f} MB"


def main() -> None:
    for hubs, buses, days, step in SIZES:
        with TemporaryDirectory() as name, ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
            folder = Path(name)
            recording = fresh.submit(_measured, record, hubs, buses, days, step, folder).result()
            reporting = fresh.submit(_measured, report, folder).result()
            file_mb = (folder / "report.html").stat().st_size / 1e6
        size = f"{hubs} hubs, {buses} buses, {days} days in steps of {step}"
        print(f"{size}: {recording}; {reporting}; file {file_mb:.1f} MB", flush=True)


if __name__ == "__main__":
    main()
