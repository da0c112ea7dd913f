import math

import pytest
from heat_cases import network, pipe, town

import hub_mosaik
from hub_mosaik.errors import RunError

from support import period, world

MAIN_KG = 988 * math.pi / 4 * 0.1**2 * 2000


def run_alone(send, steps=4, probe_step_s=3600, **keys):
    """`send` goes by `<entity>/<attribute>`. Returns what the street and the network report."""
    spec = network({"main": pipe("plant", "street", 2000, 0.1, 0)}, **keys)
    with world() as stage:
        heat = stage.start("HeatSim", scenario={"time": period(steps), "heat_network": spec}).Network()
        entities = {"Network": heat, **heat.children_dict}
        sender, reader = stage.start("Probe", step_size=probe_step_s, send=send).Probe(), stage.start("Probe")
        for key in send:
            eid, attribute = key.split("/")
            stage.connect(sender, entities[eid], (key, attribute))
        probe = reader.Probe()
        stage.connect(entities["Node-street"], probe, "supply_c", "heat_kw", "unserved_kw")
        stage.connect(heat, probe, "fed_kw", "stored_kw", "content_kwh")
        stage.run(steps * 3600, print_progress=False)
        return reader.received()


def test_a_set_point_reaches_the_street_after_the_pipes_delay():
    demand_kw = MAIN_KG / 5400 * 4.181 * 30
    send = {"Network/setpoint_c": [80] * 4, "Node-street/demand_kw": [demand_kw] * 4}
    found = run_alone(send, delta_k=30)
    assert found["supply_c"] == pytest.approx([70, 75, 80, 80], abs=1e-3)
    assert found["heat_kw"] == pytest.approx([demand_kw] * 4)
    assert sum(found["stored_kw"]) == pytest.approx(2 * MAIN_KG * 4.181 * 10 / 3600)


def test_a_given_flow_carries_the_temperature_with_no_demand():
    found = run_alone({"Node-street/bypass_kg_per_s": [MAIN_KG / 5400] * 4}, initial_supply_c=50)
    assert found["supply_c"] == pytest.approx([50, 60, 70, 70], abs=1e-3)


def test_cold_water_leaves_demand_unserved():
    found = run_alone(
        {"Node-street/demand_kw": [100]}, 1, supply_c=55, nodes={"street": {"min_supply_c": 60}}
    )
    assert (found["heat_kw"], found["unserved_kw"]) == (pytest.approx([75]), pytest.approx([25]))


@pytest.mark.filterwarnings("ignore:.*fed faster")
def test_a_faster_consumer_is_averaged_and_the_water_moves_once():
    keys = {"steps": 2, "initial_supply_c": 60, "delta_k": 20}
    fast = run_alone({"Node-street/demand_kw": [50, 150, 100, 100]}, probe_step_s=1800, **keys)
    slow = run_alone({"Node-street/demand_kw": [100, 100]}, **keys)
    assert fast["content_kwh"][-1] == pytest.approx(slow["content_kwh"][-1])


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("Node-street/demand_kw", -5, "is -5, which is below 0"),
        ("Node-street/demand_kw", math.nan, "must be a finite number"),
        ("Node-street/share", 1, "Node-street has no input share"),
        ("Node-plant/share", 0, "none carries the flow"),
        ("Network/setpoint_c", 343, "give it in °C"),
        ("Network/setpoint_c", 35, "35 °C is not above its return"),
    ],
)
def test_a_bad_input_is_refused(key, value, expected):
    with pytest.raises(RunError, match=expected):
        run_alone({key: [value]}, 1)


def test_a_systems_network_takes_a_set_point_and_gives_its_columns(tmp_path):
    with world() as stage:
        system = hub_mosaik.add_system(stage, town(2), tmp_path, dispatch=False)
        probe = stage.start("Probe", send={"setpoint_c": [80, None]}).Probe()
        stage.connect(probe, system.heat_network, "setpoint_c")
        stage.connect(system.heat_network, system.recorder.children[0], ("node.plant.supply_c", "seen_c"))
        stage.run(system.until, print_progress=False)
    assert list(system.hubs) == ["works", "house"]
    assert hub_mosaik.load_results(tmp_path).series["seen_c"].tolist() == pytest.approx([80, 70])
