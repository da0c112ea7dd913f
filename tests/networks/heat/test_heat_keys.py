import pytest
from heat_cases import pipe, town

from hub_mosaik.scenario.loading import load_case

from support import demand, one_hub, problems

MAIN = {"main": pipe("plant", "street", 100, 0.1, 0.3)}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"sources": []}, "heat_network.nodes: the heat network has no source"),
        ({"return_c": 75}, "heat_network.return_c: 75 is above supply_c (70)"),
        ({"supply_c": [70, 35]}, "heat_network.return_c: at 2024-01-01T01:00"),
        ({"supply_range_c": [40, 80]}, "40 is not below the lowest of supply_range_c (40)"),
        ({"supply_range_c": [75, 80]}, "heat_network.supply_c: 70 is outside supply_range_c (75 to 80)"),
        ({"supply_range_c": [80, 60]}, "the lowest temperature must come first"),
        ({"supply_c": 343}, "heat_network.supply_c: "),
        ({"supply_c": "nowhere"}, "there is no series 'nowhere'"),
        ({"return_c": 40, "delta_k": 20}, "give either `return_c` or `delta_k`"),
        ({"pump_hub": "work"}, "heat_network.pump_hub: there is no hub 'work'"),
        ({"pipes": {"main": pipe("plant", "street", 100, 100, 0.3)}}, "pipes.main.diameter_m: "),
    ],
)
def test_a_mistake_is_refused_once_and_by_name(keys, expected):
    (line,) = [line for line in problems(town(2, **keys)) if "heat_network" in line]
    assert expected in line


def test_nodes_that_no_pipe_reaches_are_named():
    scenario = town(1, pipes=MAIN | {"far": pipe("island", "reef", 5, 0.1, 0)})
    lines = "\n".join(problems(scenario))
    assert "heat_network.nodes.island: is disconnected" in lines
    assert "heat_network.nodes.reef: is disconnected" in lines
    del scenario["heat_network"]["nodes"]["reef"]
    assert "heat_network.pipes.far.to: there is no heat node 'reef'" in "\n".join(problems(scenario))


def test_a_hub_needs_a_node_that_exists():
    scenario = town(1)
    scenario["hubs"]["house"]["heat_node"] = "stret"
    assert "hubs.house.heat_node: there is no heat node 'stret'" in "\n".join(problems(scenario))
    del scenario["heat_network"]
    assert "hubs.house.heat_node: the scenario has no `heat_network`" in "\n".join(problems(scenario))


def test_a_hub_may_be_named_heat_network_only_where_there_is_none():
    scenario = one_hub({"load": demand(1)}, 1, price=0.3)
    scenario["hubs"] = {"heat_network": scenario["hubs"]["home"]}
    assert load_case(scenario).heat is None
    assert "begins other result columns" in "\n".join(problems(town(1) | {"hubs": scenario["hubs"]}))


def test_a_network_that_nothing_feeds_and_a_supply_of_heat_are_doubted():
    scenario = town(1)
    scenario["hubs"]["works"]["heat_node"] = "street"
    scenario["supplies"]["steam"] = {"carrier": "heat", "buy_price": 0.1}
    case = load_case(scenario)
    doubts = "\n".join(map(str, case.doubts))
    assert "nothing feeds the network" in doubts
    assert "supplies.steam: does not reach the hubs" in doubts
    assert [meter.carrier for meter in case.meters] == ["gas"]


def test_a_heat_pump_that_feeds_hotter_water_than_it_makes_is_doubted():
    def doubts(hub="works", export_kw=1000, **keys):
        scenario = town(1)
        scenario["supplies"]["power"] = {"carrier": "electricity", "buy_price": 0.2}
        scenario["hubs"][hub]["devices"]["pump"] = keys
        scenario["hubs"]["works"]["max_export_kw"] = {"heat": export_kw}
        return "".join(map(str, load_case(scenario).doubts))

    carnot = {"type": "carnot_heat_pump", "source_c": 10}
    assert "works.devices.pump: feeds the heat network at the COP of its own `supply_c`" in doubts(**carnot)
    assert "up to 35 K below" in doubts(**carnot)
    for keys in ({"follows_network": True}, {"supply_c": 70}, {"hub": "house"}, {"export_kw": 0}):
        assert not doubts(**carnot, **keys)
    assert not doubts(type="heat_pump", cop=3)
