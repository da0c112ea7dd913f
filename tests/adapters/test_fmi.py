import json
import subprocess
import sys

import pandas as pd
import pytest

import hub_mosaik

from support import battery, demand, one_hub, world

MODEL = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Store(Fmi2Slave):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.efficiency, self.set_kw, self.p_kw, self.e_kwh = 1.0, 0.0, 0.0, 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        self.register_variable(Real("efficiency", **fixed))
        self.register_variable(Real("set_kw", causality=Fmi2Causality.input))
        self.register_variable(Real("p_kw", causality=Fmi2Causality.output))
        self.register_variable(Real("e_kwh", causality=Fmi2Causality.output))

    def do_step(self, current_time, step_size):
        self.p_kw = min(self.set_kw, self.e_kwh * 3600 / step_size)
        self.e_kwh -= self.p_kw * step_size / 3600 * (1 if self.p_kw > 0 else self.efficiency)
        return True
"""
SCRIPT = """
import json, sys, mosaik, hub_mosaik

with mosaik.World(hub_mosaik.SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    system = hub_mosaik.add_system(world, json.loads(sys.argv[1]), "out", external=["home.battery"])
    simulator = world.start("FmuSim", path="Store.fmu", step_size=60)
    store = simulator.Fmu(parameters={"efficiency": 0.8})
    for mistake in (
        lambda: simulator.Fmu(parameters={"eficiency": 1}),
        lambda: system.attach("home.battery", store, send={"setpoint_kw": "p_kw"}),
    ):
        try:
            mistake()
        except ValueError as error:
            print(error)
    receive = {"electricity_kw": "p_kw", "energy_kwh": "e_kwh"}
    system.attach("home.battery", store, send={"setpoint_kw": "set_kw"}, receive=receive)
    world.run(system.until, print_progress=False)
"""


def house(**keys):
    devices = {"load": demand(2), "battery": battery(4, initial_kwh=0, max_charge_kw=2, **keys)}
    return one_hub(devices, 6, price=[1, 5, 1, 1, 5, 4], dispatch={"horizon": "3h"})


def test_an_fmu_closes_the_loop(tmp_path):
    """In a process of its own, since pythonfmu's library reaches into the interpreter that loads it."""
    (tmp_path / "store.py").write_text(MODEL)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "store.py"], cwd=tmp_path, check=True)
    command = [sys.executable, "-c", SCRIPT, json.dumps(house())]
    printed = subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout
    assert "no parameter 'eficiency'; did you mean 'efficiency'" in printed
    assert "'p_kw' is no input of FmuSim-0.Fmu-0" in printed
    expected = hub_mosaik.run(house(actual={"charge_efficiency": 0.8})).series
    assert expected["home.battery.energy_kwh"].iloc[0] == pytest.approx(1.6)
    found = hub_mosaik.load_results(tmp_path / "out").series
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-6, check_like=True)


def test_what_is_no_fmu_is_refused(tmp_path):
    (tmp_path / "text.fmu").write_text("no archive")
    with world() as stage:
        with pytest.raises(ValueError, match=r"text.fmu is no readable FMU"):
            stage.start("FmuSim", path=tmp_path / "text.fmu", step_size=60)
        with pytest.raises(FileNotFoundError, match=r"gone.fmu"):
            stage.start("FmuSim", path=tmp_path / "gone.fmu", step_size=60)
