"""The IEEE European LV feeder in OpenDSS: python benchmarks/lv_feeder.py [PART ...].

HUB_MOSAIK_SHARED must name the folder with the public data. The tests use its scenarios and its reference.
"""

import os
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import hub_mosaik
from hub_mosaik.networks.opendss.engine import new_engine
from hub_mosaik.plant.grids import SolvedGrid
from hub_mosaik.scenario.loading import load_case

from measuring import timed

MASTER = """Clear
Set DefaultBaseFrequency=50
New Circuit.LVTest
Edit Vsource.Source BasekV=11 pu=1.05 ISC3=3000 ISC1=5
Redirect LineCode.txt
Redirect Lines.txt
Redirect Transformers.txt
Set VoltageBases=[11 .416]
CalcVoltageBases
"""
LIMITS = {"min_vm_pu": 0.97, "max_vm_pu": 1.1}
SUN = [0] * 6 + [0.1, 0.3, 0.55, 0.75, 0.9, 1, 1, 0.9, 0.75, 0.55, 0.3, 0.1] + [0] * 6
PRICE = [0.26, 0.24, 0.12, 0.13, 0.25, 0.27] + [0.35] * 4 + [0.28] * 7 + [0.45, 0.5, 0.46] + [0.3] * 4


def homes(shared, folder):
    """The circuit without its loads; and for each of them the bus, the phase and the kW by the minute."""
    data = shared / "data/lv_feeder"
    for name in ("LineCode", "Lines", "Transformers"):
        shutil.copy(data / f"{name}.txt", folder)
    (folder / "master.dss").write_text(MASTER)
    places = re.findall(r"Load\.(\w+) .*Bus1=(\w+)\.(\d)", (data / "Loads.txt").read_text())
    loads_kw = pd.read_csv(data / "load_kw.csv")
    return {name.lower(): (bus, int(phase), loads_kw[name.lower()].to_numpy()) for name, bus, phase in places}


def scenario(folder, found, minutes, step_min, devices=(), **dispatch):
    """For these minutes of the day, counted from 0."""
    hubs = {}
    for name, (bus, phase, load_kw) in found.items():
        load = {"type": "demand", "carrier": "electricity"}
        load["power_kw"] = load_kw[minutes].reshape(-1, step_min).mean(axis=1)
        hubs[name] = {
            "bus": bus,
            "phase": phase,
            "power_factor": 0.95,
            "devices": {"load": load, **dict(devices)},
        }
    start = pd.Timestamp("2025-06-02")
    return {
        "time": {"start": start, "end": start + pd.Timedelta(minutes=len(minutes)), "step": f"{step_min}min"},
        "supplies": {
            "power": {
                "carrier": "electricity",
                "buy_price": {"daily": PRICE},
                "sell_price": 0.08,
                "meter": "hub",
            }
        },
        "hubs": hubs,
        "grid": {"opendss": folder / "master.dss", "limits": LIMITS},
        "dispatch": dispatch,
    }


def with_batteries(folder, found, step_min=60, **dispatch):
    battery = {"type": "storage", "carrier": "electricity", "capacity_kwh": 8, "charge_efficiency": 0.92}
    devices = {
        "roof": {"type": "renewable", "power_kw": {"daily": SUN, "scale": 4}},
        "battery": battery | {"max_charge_kw": 5, "max_discharge_kw": 5, "initial_kwh": 0},
    }
    return scenario(folder, found, np.arange(1440), step_min, devices, **dispatch)


def bare_engine(folder, found):
    """OpenDSS on the file itself, with a load for each home."""
    engine = new_engine()
    engine.Text.Command(f'Redirect "{folder / "master.dss"}"')
    for name, (bus, phase, _) in found.items():
        engine.Text.Command(f"New Load.{name} Phases=1 Bus1={bus}.{phase} kV=0.23 vminpu=0.5 vmaxpu=1.5")
    engine.Text.Command("Set tolerance=1e-9 maxiterations=200")
    return engine


def bare_solve(engine, powers_kw):
    for at, power_kw in enumerate(powers_kw):
        engine.Loads.Idx(at + 1)
        engine.Loads.kW(power_kw)
        engine.Loads.kvar(power_kw * np.tan(np.arccos(0.95)))
    engine.Solution.Solve()
    return engine.Circuit.AllBusMagPu()


def exchanges_kw(results, found):
    return results.series[[f"{name}.exchange.electricity_kw" for name in found]].to_numpy()


def replay(folder, found, results):
    """The lowest and highest voltage, and the highest unbalance and line loading, in a separate OpenDSS."""
    engine, voltages_pu, unbalances, loadings = bare_engine(folder, found), [], [], []
    for powers_kw in exchanges_kw(results, found):
        voltages_pu += bare_solve(engine, powers_kw)
        loadings += [
            max(line.Name() and engine.CktElement.CurrentsMagAng()[::2]) / 4 for line in engine.Lines
        ]
        for bus, *_ in found.values():
            engine.Circuit.SetActiveBus(bus)
            unbalances.append(100 * engine.Bus.SeqVoltages()[2] / engine.Bus.SeqVoltages()[1])
    return min(voltages_pu), max(voltages_pu), max(unbalances), max(loadings)


def phases(folder, found):
    """A balanced model is the same feeder with each home spread over the three phases."""
    for label, network, spread in (
        ("ignored", "ignore", False),
        ("kept on a balanced model", "respect", True),
        ("kept by phase", "respect", False),
    ):
        data = with_batteries(folder, found, network=network)
        for hub in data["hubs"].values() if spread else ():
            del hub["phase"]
        time_s, results = timed(lambda data=data: hub_mosaik.run(data))
        own_pu = results.series.filter(like=".vm_pu").to_numpy()
        low, high, unbalance, loading = replay(folder, found, results)
        print(f"limits {label}: {results.summary['cost']['total']:.2f} EUR in {time_s:.1f} s")
        print(f"  it sees {own_pu.min():.4f} to {own_pu.max():.4f} pu; in fact {low:.4f} to {high:.4f} pu,")
        print(f"  an unbalance of {unbalance:.2f} % and a loading of {loading:.1f} %")


def speed(folder, found):
    """Each turn solves the same hundred minutes."""
    powers_kw = np.array([load_kw[500:600] for *_, load_kw in found.values()]).T
    engine, grid = (
        bare_engine(folder, found),
        SolvedGrid(load_case(scenario(folder, found, np.arange(100), 1))),
    )
    loads_mva = powers_kw * complex(1, np.tan(np.arccos(0.95))) / 1000
    turns_ms = 10 * np.array(
        [
            (
                timed(lambda: [bare_solve(engine, row) for row in powers_kw.tolist()])[0],
                timed(lambda: [grid.step(*entry) for entry in enumerate(loads_mva)])[0],
            )
            for _ in range(5)
        ]
    )
    bare_ms, ours_ms = np.median(turns_ms, axis=0)
    print(f"bare OpenDSS: {bare_ms:.1f} ms; our grid step: {ours_ms:.1f} ms, {ours_ms / bare_ms:.1f} times")
    for network in ("ignore", "respect"):
        data = with_batteries(folder, found, 15, network=network)
        step_ms = 1000 * timed(lambda data=data: hub_mosaik.run(data))[0] / 96
        print(f"closed loop, `network: {network}`: {step_ms:.0f} ms a step, {step_ms / bare_ms:.0f} times")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        loads = homes(Path(os.environ["HUB_MOSAIK_SHARED"]), Path(name))
        for part in (phases, speed):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(name), loads)
