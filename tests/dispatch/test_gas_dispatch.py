"""Dispatch within a gas network's limits, against hand calculations."""

import copy

import numpy as np
import pytest

import hub_mosaik

from support import (
    demand,
    gas,
    one_hub,
    total,
)

both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])


RING = {
    "nodes": {"station": {"pressure_bar": 5}, "west": {}, "east": {}},
    "pipes": {
        "west": {"from": "station", "to": "west", "k_kw_per_bar": 100},
        "east": {"from": "station", "to": "east", "k_kw_per_bar": 100},
        "link": {"from": "west", "to": "east", "k_kw_per_bar": 100},
    },
}


def heated(heat_kw, node):
    devices = {
        "heating": demand(heat_kw, "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        "coil": {"type": "heat_pump", "cop": 1},
    }
    return {"gas_node": node, "devices": devices}


@both
@pytest.mark.parametrize("limit", ["pressure", "flow"])
def test_a_gas_ring_is_kept_whichever_way_it_flows(solve, limit):
    ring = copy.deepcopy(RING)
    # With all demand at one node, the way round has twice the resistance, and carries 1 / √2 as much.
    if limit == "pressure":
        ring["limits"], most_kw = {"min_pressure_bar": 4}, 300 * (1 + 0.5**0.5)
    else:
        ring["pipes"]["link"]["max_kw"], most_kw = 100, 100 * (1 + 2**0.5)
    hubs = {"a": heated([900, 0], "west"), "b": heated([0, 900], "east")}
    results = solve({**one_hub({}, 2, price=0.3, supplies=gas(0.1), gas=ring), "hubs": hubs})
    assert results.summary["warnings"] == []
    assert np.sign(results.series["gas.pipe.link.flow_kw"]).tolist() == [-1, 1]
    assert total(results) == pytest.approx(2 * (0.1 * most_kw + 0.3 * (900 - most_kw)), rel=1e-4)


@both
def test_a_compressor_lifts_no_more_than_it_must_and_its_fuel_is_billed(solve):
    network = {
        "nodes": {"station": {"pressure_bar": 4}, "outlet": {}, "town": {"min_pressure_bar": 3}},
        "compressors": {"lift": {"from": "station", "to": "outlet", "max_ratio": 2, "fuel_per_bar": 0.02}},
        "pipes": {"main": {"from": "outlet", "to": "town", "k_kw_per_bar": 100}},
    }
    results = solve(
        {**one_hub({}, 2, price=1, supplies=gas(0.1), gas=network), "hubs": {"a": heated([100, 400], "town")}}
    )
    # 400 kW need √(3² + 4²) = 5 bar at the outlet.
    assert results.series["gas.compressor.lift.ratio"].tolist() == pytest.approx([1, 1.25], abs=1e-4)
    assert total(results) == pytest.approx(0.1 * (500 + 0.02 * 400 * 1), rel=1e-5)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=5e-4)


def test_city_hubs_obeys_the_thesiss_equations():
    results = hub_mosaik.run(hub_mosaik.load_scenario("city-hubs", {"time.end": "2025-03-03 08:00"}))
    assert results.summary["unserved_kwh"] == 0
    row = results.series.iloc[-1]
    # (4-8) to (4-10) in p.u. of 100 kW, solved here by Gauss-Seidel.
    lines = {(0, 1): (0.3 + 0.9j, 1.5e-6j), (0, 2): (0.2 + 0.6j, 2.5e-6j), (1, 2): (0.1 + 0.4j, 3.5e-6j)}
    drawn = np.array([row[f"hub{n}.exchange.electricity_kw"] for n in (1, 2, 3)], dtype=complex) / 100
    drawn[1] += (row["g2.exchange.electricity_kw"] - 1j * row["g2.generator.reactive_kvar"]) / 100
    admittance, voltage = np.zeros((3, 3), dtype=complex), np.ones(3, dtype=complex)
    for ends, (z, y) in lines.items():
        admittance[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / z + np.eye(2) * y / 2
    for bus in (1, 2) * 300:
        voltage[bus] += (np.conj(-drawn[bus] / voltage[bus]) - admittance[bus] @ voltage) / admittance[
            bus, bus
        ]
    for index, ((start, end), (z, _)) in enumerate(lines.items()):
        current_ka = abs((voltage[start] - voltage[end]) / z) * 0.1 / (3**0.5 * 0.4)
        rated_ka = hub_mosaik.load_scenario("city-hubs").grid.lines[f"line{start + 1}{end + 1}"].max_ka
        assert row[f"grid.line.{index}.loading_percent"] == pytest.approx(
            100 * current_ka / rated_ka, abs=1e-2
        )
    # (4-12) and (4-13).
    for node, k in ((2, 4.5), (3, 3.0)):
        discharge = row[f"gas.compressor.c1{node}.ratio"]
        flow = k * (discharge**2 - row[f"gas.node.node{node}.pressure_bar"] ** 2) ** 0.5
        assert row[f"gas.pipe.pipe1{node}.flow_kw"] == pytest.approx(100 * flow)
        assert row[f"gas.compressor.c1{node}.fuel_kw"] == pytest.approx(100 * 0.5 * flow * (discharge - 1))
    burnt_kw = row.filter(regex="exchange.gas_kw|fuel_kw").sum()
    assert row["cost.buy_n"] == pytest.approx(5 * burnt_kw / 100)
    assert row["cost.buy_g1"] == pytest.approx(
        10 * row["grid.slack_kw"] / 100 + 0.001 * (row["grid.slack_kw"] / 100) ** 2
    )
