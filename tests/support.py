"""Small scenarios as plain data, and checks that hold for every run."""

import copy
from datetime import datetime, timedelta

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower
import pytest

import hub_mosaik
from hub_mosaik.networks.gas.gas_flow import GasFlow
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.scenario.loading import load_case


def period(steps, step_min=60, start="2024-01-01"):
    end = datetime.fromisoformat(start) + steps * timedelta(minutes=step_min)
    return {"start": start, "end": str(end), "step": f"{step_min}min"}


def one_hub(devices, steps, *, price=None, step_min=60, hub=None, **sections):
    """A hub named `home`. `price` is short for one supply of electricity."""
    supplies = {} if price is None else {"power": {"carrier": "electricity", "buy_price": price}}
    return {
        "version": 1,
        "time": period(steps, step_min),
        "hubs": {"home": {"devices": devices, **(hub or {})}},
        **sections,
        "supplies": supplies | sections.get("supplies", {}),
    }


def demand(power_kw, carrier="electricity"):
    return {"type": "demand", "carrier": carrier, "power_kw": power_kw}


def battery(capacity_kwh, **keys):
    return {"type": "storage", "carrier": "electricity", "capacity_kwh": capacity_kwh, **keys}


def gas(price):
    return {"gas": {"carrier": "gas", "buy_price": price}}


def gas_flow(network, step_h=1.0, **drawn_kw):
    """A network that stores, in the steady flow of these draws by node."""
    nodes = {
        name: node | {"initial_draw_kw": drawn_kw.get(name, 0)} for name, node in network["nodes"].items()
    }
    compressors = {name: one | {"initial_ratio": 1} for name, one in network.get("compressors", {}).items()}
    flow = GasFlow(hub_mosaik.Gas(**network | {"nodes": nodes, "compressors": compressors}), step_h)
    flow.state = flow.steady_start({}, [])
    return flow


def total(results):
    return results.summary["cost"]["total"]


def column(results, name):
    """For comparing with a list of expected values."""
    return pytest.approx(results.series[name].tolist(), abs=1e-6)


def warnings_of(results, kind):
    return [warning for warning in results.summary["warnings"] if warning["kind"] == kind]


def problems(source):
    """The lines of the error that a bad scenario raises."""
    with pytest.raises(hub_mosaik.ScenarioError) as caught:
        hub_mosaik.plan(source)
    return str(caught.value).splitlines()


def assert_balanced(results):
    sums = {}
    for name, values in results.series.items():
        parts = name.split(".")
        if len(parts) == 3 and name.endswith("_kw") and parts[0] not in ("supply", "borehole"):
            sums[parts[0], parts[2]] = sums.get((parts[0], parts[2]), 0) + values
    assert sums
    for key, values in sums.items():
        assert values.abs().max(skipna=False) <= 1e-6, key


def replay_in_pandapower(net, results, buses, steps, power_factor=1.0):
    """Yield each step's row, with a net that `runpp` has solved for the hubs' exchange in it."""
    net = copy.deepcopy(net)
    loads = {hub: pandapower.create_load(net, bus, 0.0) for hub, bus in buses.items()}
    for step in steps:
        row = results.series.iloc[step]
        for hub, load in loads.items():
            p_mw = row.get(f"{hub}.exchange.electricity_kw", 0.0) / 1000
            net.load.loc[load, ["p_mw", "q_mvar"]] = p_mw, p_mw * np.tan(np.arccos(power_factor))
        pandapower.runpp(net, numba=False)
        yield row, net


def assert_grid_agrees(net, results, buses, steps, power_factor=1.0):
    for row, solved in replay_in_pandapower(net, results, buses, steps, power_factor):
        for table, key, tolerance in (
            ("bus", "vm_pu", 1e-6),
            ("line", "loading_percent", 1e-3),
            ("trafo", "loading_percent", 1e-3),
        ):
            ours = [row[f"grid.{table}.{index}.{key}"] for index in solved[table].index]
            np.testing.assert_allclose(ours, solved[f"res_{table}"][key], rtol=0, atol=tolerance)


class Probe(mosaik_api_v3.Simulator):
    """Sends the given values, one a step, and keeps what it receives."""

    def __init__(self):
        super().__init__({"type": "time-based", "models": {}, "extra_methods": ["received"]})

    def init(self, sid, time_resolution=1.0, step_size=3600, send=None):
        self.step_size, self.send, self.log = step_size, send or {}, {}
        self.meta["models"] = {
            "Probe": {"public": True, "params": [], "attrs": list(self.send), "any_inputs": True}
        }
        return self.meta

    def create(self, num, model):
        return [{"eid": "Probe", "type": model}]

    def step(self, time, inputs, max_advance):
        self.index = time // self.step_size
        for attribute, by_source in inputs.get("Probe", {}).items():
            self.log.setdefault(attribute, []).extend(by_source.values())
        return time + self.step_size

    def get_data(self, outputs):
        return {"Probe": {key: self.send[key][self.index] for key in outputs["Probe"]}}

    def received(self):
        return self.log


def world(config=None, **options):
    return mosaik.World(
        {**hub_mosaik.SIM_CONFIG, "Probe": {"python": "support:Probe"}, **(config or {})},
        mosaik_config={"addr": ("127.0.0.1", None), "start_timeout": 120},
        skip_greetings=True,
        configure_logging=False,
        **options,
    )


def run_with_inputs(scenario, out, send, *, dispatch=False):
    """Run with values for `<hub>/<attribute>` coming from another simulator."""
    with world() as stage:
        system = hub_mosaik.add_system(stage, scenario, out, dispatch=dispatch)
        probe = stage.start("Probe", step_size=system.step_size, send=send).Probe()
        for key in send:
            hub, attribute = key.split("/")
            stage.connect(probe, system.hubs[hub], (key, attribute))
        stage.run(system.until, print_progress=False)
    return hub_mosaik.load_results(out)


def read_series(value, time):
    """One number a step."""
    case = load_case({"time": time, "series": {"value": value}})
    return case.inputs.array(case.scenario.series["value"])


THEIRS = {"python": "mosaik_components.pandapower:Simulator"}


def feeder():
    net = pandapower.create_empty_network()
    high, low, end = (
        pandapower.create_bus(net, kv, name=name) for kv, name in ((20, "high"), (0.4, "low"), (0.4, "end"))
    )
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV")
    pandapower.create_line(net, low, end, 0.3, "NAYY 4x50 SE")
    pandapower.create_load(net, end, 0.004, 0.001)
    return net


AIR_PLANT = {
    "type": "caes_components",
    "compressor": [{"ratio": 9, "efficiency": 0.85, "inlet_c": 20}] * 2,
    "turbine": [{"ratio": 7, "efficiency": 0.85, "inlet_c": 250}] * 2,
    "max_compressor_kg_per_s": 0.25,
    "max_turbine_kg_per_s": 0.4,
    "volume_m3": 100,
    "min_pressure_bar": 50,
    "max_pressure_bar": 80,
    "heat_capacity_kwh": 1000,
}


def run_and_fail_at(step, scenario, folder, **options):
    """Leaves a folder to resume."""
    usual = Hubs.step

    def failing(self, at, given):
        if at == step:
            raise hub_mosaik.RunError("stopped")
        return usual(self, at, given)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hubs, "step", failing)
        with pytest.raises(hub_mosaik.RunError):
            hub_mosaik.run(scenario, folder, **options)
