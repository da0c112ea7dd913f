import json

import numpy as np
import pytest
from heat_cases import in_pandapipes, network, pipe, town

from hub_mosaik.networks.heat.valves import Conditions
from hub_mosaik.results.fingerprint import fingerprint
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import problems

pandapipes = pytest.importorskip("pandapipes", reason="needs the pandapipes extra")
pytestmark = pytest.mark.filterwarnings("ignore")

RING = {
    "east": pipe("plant", "street", 400, 0.05, 0.3),
    "west": pipe("plant", "lane", 200, 0.065, 0.25),
    "back": pipe("street", "lane", 300, 0.04, 0.2),
}


@pytest.fixture
def net():
    return in_pandapipes(network(RING, delta_k=25), ["street", "lane"], 100.0)


def scenario_of(**keys):
    return town(1) | {"heat_network": {"supply_c": 70, "delta_k": 25, **keys}}


def test_a_ring_has_the_steady_flows_and_temperatures_of_pandapipes(net):
    heat = load_case(scenario_of(net=net)).heat
    assert (heat.layout.nodes, heat.layout.pipes) == (["plant", "street", "lane"], list(RING))
    flow = heat.open(6 * 3600)
    out = flow.step(flow.filled(70, 45), Conditions(70, 10, delta_k=25), np.array([0, 100.0, 100.0]))
    pandapipes.pipeflow(net, mode="bidirectional", friction_model="colebrook", iter=100)
    # pandapipes' viscosity follows the temperature.
    assert out.state.flow_kg_per_s == pytest.approx(net.res_pipe.mdot_from_kg_per_s[::2], abs=0.005)
    assert out.state.node_c.ravel() + 273.15 == pytest.approx(net.res_junction.t_k, abs=0.05)
    heads_bar = net.res_junction.p_bar.to_numpy().reshape(2, 3).T @ [1, -1]
    assert out.head_bar[0] - out.head_bar == pytest.approx(heads_bar[0] - heads_bar, rel=0.03)


def test_a_file_an_object_and_an_export_are_the_same_network(net, tmp_path):
    pandapipes.to_json(net, tmp_path / "ring.json")
    limits = {"nodes": {"1": {"min_supply_c": 60}}}
    case, from_file = (
        load_case(scenario_of(**limits, **one)) for one in ({"net": net}, {"file": tmp_path / "ring.json"})
    )
    exported = load_case(json.loads(json.dumps(to_data(case))))
    assert [limit.place for limit in from_file.column_limits()] == ["heat_network.node.street"]
    assert exported.heat.spec.pipes == from_file.heat.spec.pipes
    assert "the consumer at 'lane' has none" in str(case.doubts[0])
    before = fingerprint(case, dispatch=False)
    net.pipe.length_km *= 2
    assert fingerprint(load_case(scenario_of(**limits, net=net)), dispatch=False) != before


def test_a_supply_side_alone_is_read_with_its_valves(net):
    net.circ_pump_pressure.in_service = net.heat_consumer.in_service = False
    net.pipe.loc[1::2, "in_service"] = False
    pandapipes.create_ext_grid(net, 0, 6, 343)
    end = pandapipes.create_junction(net, 6, 343, name="end")
    pandapipes.create_valve(net, 1, end, "ju", inner_diameter_mm=40)
    pandapipes.create_valve(net, 1, 4, "pi", inner_diameter_mm=40, opened=False)
    assert load_case(scenario_of(net=net)).heat.layout.pipes == ["valve 0", "east", "west"]


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "expected"),
    [
        ("pipe", 1, "length_km", 1.0, "pipe 1 has no twin"),
        ("pipe", 1, "to_junction", 0, "join the two sides of circ_pump_pressure 0"),
        ("pipe", [0, 1], "length_km", -1.0, "pipe 0: length_m"),
        ("circ_pump_pressure", 0, "in_service", False, "has no source"),
    ],
)
def test_what_cannot_be_represented_is_refused(net, table, row, column, value, expected):
    net[table].loc[row, column] = value
    (line,) = [line for line in problems(scenario_of(net=net)) if "heat_network.net" in line]
    assert expected in line


def test_a_damaged_table_is_refused(net):
    net.pipe["k_mm"] = "rough"
    assert "pipe 0: k_mm is 'rough', which is no number" in "".join(problems(scenario_of(net=net)))
    del net.pipe["k_mm"]
    assert "lacks the column 'k_mm'" in "".join(problems(scenario_of(net=net)))
