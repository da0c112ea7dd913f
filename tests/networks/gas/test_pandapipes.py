import copy

import numpy as np
import pytest

import hub_mosaik

from support import demand, gas, one_hub, problems, warnings_of

pandapipes = pytest.importorskip("pandapipes", reason="needs the pandapipes extra")
networks = pytest.importorskip("pandapipes.networks")
pytestmark = pytest.mark.filterwarnings("ignore")

NAMES = [name for name in dir(networks) if name.startswith("gas_") and callable(getattr(networks, name))]


def their_pressures_bar(net, draws_kw):
    net = copy.deepcopy(net)
    for junction, power_kw in draws_kw.items():
        pandapipes.create_sink(net, junction, power_kw / 13.1 / 3600)
    pandapipes.pipeflow(net, max_iter_hyd=100)
    return net.res_junction.p_bar.to_numpy() + 1.01325


@pytest.mark.parametrize("name", [*NAMES, "schutterwald_gas"])
def test_pressures_equal_pandapipes_own(name):
    net = getattr(networks, name)()
    junction = int(net.sink.junction.iloc[-1])
    results = hub_mosaik.plan(
        one_hub(
            {"oven": demand(20, "gas")}, 1, supplies=gas(1), hub={"gas_node": junction}, gas={"network": name}
        )
    )
    ours = results.series.filter(like="pressure_bar").iloc[0]
    np.testing.assert_allclose(ours, their_pressures_bar(net, {junction: 20}), atol=1e-9)


def test_hubs_on_schutterwald_keep_a_pressure_limit_that_binds(tmp_path):
    net = networks.schutterwald_gas()
    pandapipes.to_json(net, str(tmp_path / "gas.json"))
    devices = {
        "heating": demand([100, 900, 700], "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        "coil": {"type": "heat_pump", "cop": 1},
    }
    junctions = {"a": 2215, "b": 1500}
    scenario = one_hub(
        {},
        3,
        price=0.3,
        supplies=gas(0.1),
        gas={"file": str(tmp_path / "gas.json"), "limits": {"min_pressure_bar": 1.98}},
    )
    results = hub_mosaik.run(
        scenario | {"hubs": {name: {"gas_node": at, "devices": devices} for name, at in junctions.items()}}
    )
    assert results.summary["warnings"] == []
    assert results.summary["binding"]
    for _, row in results.series.iloc[1:].iterrows():
        draws_kw = {at: row[f"{name}.exchange.gas_kw"] for name, at in junctions.items()}
        assert their_pressures_bar(net, draws_kw).min() == pytest.approx(1.98, abs=1e-4)


def test_a_negative_pressure_is_never_taken_for_a_solution():
    network = {"net": networks.gas_one_pipe1()}
    scenario = one_hub(
        {"oven": demand([1, 1e8], "gas")},
        2,
        supplies=gas(1),
        hub={"gas_node": 1},
        gas=network,
        dispatch={"network": "ignore"},
    )
    results = hub_mosaik.run(scenario)
    assert results.series.filter(like="pressure_bar").isna().all(axis=1).tolist() == [False, True]
    assert warnings_of(results, "gas_undelivered")[0]["steps"] == 1


def test_an_unknown_junction_is_named():
    (line,) = problems(one_hub({}, 1, hub={"gas_node": "sink9"}, gas={"network": "gas_meshed_pumps"}))
    assert line.startswith("hubs.home.gas_node: no one junction has the name or index 'sink9'; did you mean")
