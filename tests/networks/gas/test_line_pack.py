"""Pipes that store gas, against the gas law, the steady flow, a diffusion series and the Yamal pipeline."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik

from support import (
    column,
    demand,
    gas,
    gas_flow,
    one_hub,
    problems,
    run_and_fail_at,
    total,
    warnings_of,
    world,
)

SIZE = {"length_m": 20_000, "diameter_m": 0.3}
# 1,413.7 m³ of a gas with R = 287.05 / 0.6 J/(kg·K) at 10 °C hold 1,043.6 kg a bar, at 13.1 kWh/kg.
KWH_PER_BAR = 13_671.4


def line(**keys):
    return {
        "nodes": {"station": {"pressure_bar": 5}, "town": {}},
        "pipes": {"main": {"from": "station", "to": "town", **({"k_kw_per_bar": 1000, **SIZE} | keys)}},
    }


def town(load_kw, network=None, step_min=60):
    devices = {"burner": demand(load_kw, "gas")}
    sections = {"supplies": gas(0.1), "gas": network or line()}
    return one_hub(devices, len(load_kw), step_min=step_min, hub={"gas_node": "town"}, **sections)


def stepped(network, loads_kw, step_h):
    flow = gas_flow(network, step_h, town=loads_kw[0])
    return pd.DataFrame([flow.step(np.array([0.0, kw]), {}).values for kw in loads_kw])


def test_an_idle_pipe_holds_what_the_gas_law_says():
    rows = stepped(line(), [0, 0, 0], 1.0)
    assert rows["gas.line_pack_kwh"].tolist() == pytest.approx([5 * KWH_PER_BAR] * 3, rel=1e-5)
    assert rows["gas.pipe.main.flow_kw"].tolist() == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("step_h", [0.25, 6, 1e4])
def test_at_constant_demand_it_settles_on_the_steady_flow_without_overshoot(step_h):
    rows = stepped(line(), [0, *[3000] * (2 + int(100 / step_h))], step_h)
    assert (np.diff(rows["gas.node.town.pressure_bar"]) < 1e-9).all()
    assert rows["gas.node.town.pressure_bar"].iloc[-1] == pytest.approx(4, abs=1e-6)
    assert rows["gas.pipe.main.inflow_kw"].iloc[-1] == pytest.approx(3000, abs=0.01)
    mean_bar = 2 / 3 * (5**3 - 4**3) / (5**2 - 4**2)
    assert rows["gas.line_pack_kwh"].iloc[-1] == pytest.approx(mean_bar * KWH_PER_BAR, rel=2e-4)


def test_a_small_change_reaches_the_inlet_as_the_diffusion_equation_says():
    network = line(length_m=120_000, k_kw_per_bar=10_000)
    rows = stepped(network, [5000, *[5010] * 200], 0.01)
    # Resistance dp/dQ = Q / (k²·p) times capacity. The pressure falls by only 0.5 % along the pipe.
    time_h = 5000 / (1e8 * 4.9875) * 6 * KWH_PER_BAR
    odd, hours = 2 * np.arange(50)[:, None] + 1, 0.01 * (np.arange(200) + 0.5)
    modes = 4 / np.pi * (-1.0) ** (odd // 2) / odd * np.exp(-((odd * np.pi / 2) ** 2) * hours / time_h)
    assert rows["gas.pipe.main.inflow_kw"][1:].tolist() == pytest.approx(5010 - 10 * modes.sum(0), abs=0.1)


def test_the_default_friction_is_weymouths():
    network = hub_mosaik.Gas(**line(k_kw_per_bar=None))
    # 3.7435e-3 · (Tb / pb) · √((p₁² − p₂²) / (G·T·L)) · D^2.667 m³ a day, in kPa, km and mm.
    m3_a_day = 3.7435e-3 * 288.15 / 101.325 * 100 / math.sqrt(0.6 * 283.15 * 20) * 300**2.667
    expected = m3_a_day / 24 * 0.6 * 1.225 * 13.1
    assert network.k_kw_per_bar(network.pipes["main"]) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("step_min", "most_bar", "most_share"),
    [(1, 0.1, 1e-3), (5, 0.1, 1e-3), (15, 0.35, 2e-3), (60, 2.2, 6e-3)],
)
def test_the_yamal_outlet_is_within_a_tenth_of_a_bar_at_short_steps(
    shared, record_property, step_min, most_bar, most_share
):
    reference, step_s = pd.read_csv(shared / "data/gas_yamal/reference.csv"), 60 * step_min
    reference = reference[(reference.time_s >= 21600) & (reference.time_s % step_s == 0)]
    drawn = json.loads((shared / "data/gas_yamal/bc.json").read_text())["boundary_nonslack_flow"]["2"]
    network = line(k_kw_per_bar=None, length_m=122_000, diameter_m=1.422, friction_factor=0.03)
    network["nodes"]["station"]["pressure_bar"], network["temperature_c"] = 84, 285.11 - 273.15
    load_kw = np.interp(60 * (np.arange(1440) + 0.5), drawn["time"], drawn["value"]) * 3600 * 13.1
    rows = stepped(network, load_kw.reshape(-1, step_min).mean(axis=1), step_min / 60)
    rows = rows.iloc[(reference.time_s // step_s - 1).astype(int)]
    error_bar = np.abs(rows["gas.node.town.pressure_bar"].to_numpy() - reference.outlet_pa / 1e5).max()
    error = np.abs(rows["gas.line_pack_kwh"].to_numpy() / 13.1 / reference.linepack_kg - 1).max()
    record_property("errors", f"outlet {error_bar:.3f} bar, line pack {error:.3%}")
    assert error_bar < most_bar
    assert error < most_share


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_random_meshes_conserve_gas_at_any_step_and_settle(seed):
    rng = np.random.default_rng(seed)
    count, sources = int(rng.integers(4, 9)), int(rng.integers(1, 3))
    level_bar, step_h = rng.choice([1.05, 4, 60]), 10 ** rng.uniform(-3, 2)
    ends = [(int(rng.integers(node)), node) for node in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(4))]
    nodes = {f"n{at}": {"pressure_bar": level_bar * rng.choice([1, 1.01])} for at in range(sources)}
    nodes |= {f"n{at}": {} for at in range(sources, count + 1)}
    pipes = {}
    for at, (a, b) in enumerate([(count, count - 1), *ends]):
        size = {"length_m": 10 ** rng.uniform(1, 4.7), "diameter_m": rng.uniform(0.05, 1)}
        pipes[f"p{at}"] = {"from": f"n{a}", "to": f"n{b}", "k_kw_per_bar": 10 ** rng.uniform(2, 4)}
        pipes[f"p{at}"] |= size if not at or rng.random() < 0.6 else {}
    lift = {"from": f"n{rng.integers(count - 1)}", "to": f"n{count}", "max_ratio": 1.3, "fuel_per_bar": 1e-3}
    network = {"nodes": nodes, "pipes": pipes, "compressors": {"c": lift}}
    flow = gas_flow(network, step_h)
    before = None
    for _ in range(6):
        load_kw = rng.uniform(-0.2, 1, count + 1) * (rng.random(count + 1) < 0.5)
        load_kw *= level_bar * rng.choice([0, 10, 1e4])
        row = flow.step(load_kw, {"c": rng.choice([1, 1.3])}).values
        left_kw = {
            name: row[f"gas.node.{name}.undelivered_kw"] - kw for name, kw in zip(nodes, load_kw, strict=True)
        }
        left_kw[lift["from"]] -= row["gas.compressor.c.flow_kw"] + row["gas.compressor.c.fuel_kw"]
        left_kw[lift["to"]] += row["gas.compressor.c.flow_kw"]
        rounding_kw = 1e-3 + 1e-11 * row["gas.line_pack_kwh"] / step_h + 1e-8 * np.abs(load_kw).sum()
        for name, pipe in pipes.items():
            place = f"gas.pipe.{name}"
            in_kw, out_kw = (
                row.get(f"{place}.{end}flow_kw", row[f"{place}.flow_kw"]) for end in ("in", "out")
            )
            left_kw[pipe["from"]] -= in_kw
            left_kw[pipe["to"]] += out_kw
            if before and "length_m" in pipe:
                gained_kwh = row[f"{place}.line_pack_kwh"] - before[f"{place}.line_pack_kwh"]
                assert gained_kwh / step_h == pytest.approx(in_kw - out_kw, abs=rounding_kw)
        assert list(left_kw.values())[sources:] == pytest.approx([0] * (count + 1 - sources), abs=rounding_kw)
        before = row
    slow, load_kw = gas_flow(network, 1e9), load_kw / 1e4
    slow.state = flow.state
    row = slow.step(load_kw, {"c": 1.1}).values
    found_bar = [row[f"gas.node.{name}.pressure_bar"] for name in nodes]
    assert found_bar == pytest.approx(flow.solve(load_kw, [1.1]).pressure_bar, rel=1e-6)


def test_a_pipe_that_runs_empty_reports_what_it_cannot_deliver():
    results = hub_mosaik.run(town([0, 6000, *[50_000] * 3]), dispatch=False)
    rows = results.series
    assert rows["gas.node.town.undelivered_kw"].tolist()[:2] == [0, 0]  # the steady pipe carries 5,000
    assert warnings_of(results, "gas_undelivered")
    assert rows["gas.node.town.pressure_bar"].iloc[-1] == 0
    served_kw = rows["home.exchange.gas_kw"] - rows["gas.node.town.undelivered_kw"]
    assert rows["gas.pipe.main.outflow_kw"].tolist() == pytest.approx(served_kw.tolist(), abs=1e-3)


def test_the_bill_is_for_what_the_hubs_take_and_not_for_what_enters_the_pipes():
    results = hub_mosaik.run(town([0, 3000, 0]), dispatch=False)
    assert results.series["cost.buy_gas"].tolist() == pytest.approx([0, 300, 0])
    assert total(results) == pytest.approx(300)
    inflow_kw = results.series["gas.pipe.main.inflow_kw"]
    assert inflow_kw.iloc[1] < 2000
    assert inflow_kw.iloc[2] > 500


def test_a_simulation_steps_as_mosaik_does_and_starts_afresh():
    source = town([1000, 4000, 0, 2000])
    expected = hub_mosaik.run(source, dispatch=False).series["gas.line_pack_kwh"].tolist()
    simulation = hub_mosaik.Simulation(source, dispatch=False)
    for _ in range(2):
        simulation.reset()
        assert simulation.state == {"gas.line_pack_kwh": pytest.approx(expected[0])}
        assert [simulation.step().values["gas.line_pack_kwh"] for _ in range(4)] == pytest.approx(expected)
        assert simulation.state == {"gas.line_pack_kwh": pytest.approx(expected[-1])}


@pytest.mark.parametrize("dispatch", [False, True])
def test_a_resumed_run_goes_on_with_the_gas_that_was_in_the_pipes(tmp_path, dispatch):
    source = town([1000, 4000, 4000, 0, 0, 0])
    run_and_fail_at(3, source, tmp_path, dispatch=dispatch)
    assert json.loads((tmp_path / "checkpoint.json").read_text())["step"] > 0
    resumed = hub_mosaik.run(source, tmp_path, dispatch=dispatch, resume=True)
    whole = hub_mosaik.run(source, dispatch=dispatch)
    assert resumed.series["gas.line_pack_kwh"].tolist() == column(whole, "gas.line_pack_kwh")


def test_a_faster_simulator_draws_its_mean_once(tmp_path):
    load_kw = [0, 0, 1000, 5000, 4000, 0]
    with world() as stage:
        system = hub_mosaik.add_system(stage, town([0, 0, 0]), tmp_path, dispatch=False)
        send = {"mdot_sink[kg/s]": [kw / 3600 / 13.1 for kw in load_kw]}
        probe = stage.start("Probe", step_size=1800, send=send).Probe()
        stage.connect(probe, system.gas_nodes["town"], "mdot_sink[kg/s]")
        stage.run(system.until, print_progress=False)
    found = hub_mosaik.load_results(tmp_path).series["gas.line_pack_kwh"].tolist()
    assert found == pytest.approx(stepped(line(), [0, 3000, 2000], 1.0)["gas.line_pack_kwh"].tolist())


@pytest.mark.parametrize(
    ("network", "complaint"),
    [
        (line(diameter_m=None), "give both `length_m` and `diameter_m`"),
        (line(k_kw_per_bar=None, length_m=None, diameter_m=None), "needs `k_kw_per_bar`, or"),
        (line(friction_factor=0.02), "friction_factor: cannot go with `k_kw_per_bar`"),
        (line(diameter_m=300), "gas.pipes.main.diameter_m"),
        (line() | {"temperature_c": 285}, "gas.temperature_c"),
        (line(length_m=None, diameter_m=None) | {"temperature_c": 5}, "temperature_c: counts only for"),
    ],
)
def test_keys_that_make_no_pipe_are_refused(network, complaint):
    assert complaint in str(problems(town([0], network)))
