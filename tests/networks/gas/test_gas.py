import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.networks.gas.gas_flow import GasFlow

from support import column, demand, gas, one_hub, problems, warnings_of, world


def network(sources_bar, others, pipes):
    nodes = {name: {"pressure_bar": bar} for name, bar in sources_bar.items()} | {name: {} for name in others}
    return {
        "nodes": nodes,
        "pipes": {
            f"p{index}": {"from": a, "to": b, "k_kw_per_bar": k} for index, (a, b, k) in enumerate(pipes)
        },
    }


def solve(data, demand_kw):
    return GasFlow(hub_mosaik.Gas(**data)).solve(np.array(demand_kw, dtype=float))


def test_parallel_pipes_split_the_flow_by_their_constants():
    state = solve(network({"s": 5}, "a", [("s", "a", 10), ("a", "s", 30)]), [0, 120])
    assert state.flow_kw == pytest.approx([30, -90])
    assert state.pressure_bar == pytest.approx([5, 4])


def test_a_higher_source_feeds_a_lower_one():
    state = solve(network({"s": 13, "t": 5}, "", [("s", "t", 2)]), [0, 0])
    assert state.flow_kw == pytest.approx([24])


@pytest.mark.parametrize("load_kw", [0, 1e-9, 30])
def test_a_symmetric_ring_with_a_dead_end_has_pipes_of_zero_flow(load_kw):
    pipes = [("s", "a", 10), ("s", "b", 10), ("a", "b", 10), ("b", "c", 10)]
    state = solve(network({"s": 5}, "abc", pipes), [0, load_kw, load_kw, 0])
    assert state.flow_kw == pytest.approx([load_kw, load_kw, 0, 0], abs=1e-5)
    assert state.pressure_bar[1:] == pytest.approx(math.sqrt(25 - (load_kw / 10) ** 2))


@settings(max_examples=200)
@given(st.integers(0, 2**32 - 1))
def test_random_meshes_obey_weymouth_and_conserve_gas(seed):
    rng = np.random.default_rng(seed)
    count, sources = int(rng.integers(4, 25)), int(rng.integers(1, 4))
    ends = [(int(rng.integers(node)), node) for node in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(rng.integers(count))]
    k = 10 ** rng.uniform(1, 4, len(ends))
    level_bar = rng.choice([1.05, 4, 60])
    data = network(
        {f"n{node}": level_bar * rng.choice([1, 1.01]) for node in range(sources)},
        [f"n{node}" for node in range(sources, count)],
        [(f"n{a}", f"n{b}", constant) for (a, b), constant in zip(ends, k, strict=True)],
    )
    demand_kw = rng.choice([0, 1, 1, -0.2], count) * 10 ** rng.uniform(-1, 3, count)
    state = solve(data, demand_kw)
    start, end = np.array(ends).T
    squared = state.pressure_bar**2
    np.testing.assert_allclose(
        state.flow_kw * abs(state.flow_kw) / k**2, squared[start] - squared[end], atol=1e-8
    )
    arriving_kw = np.bincount(end, state.flow_kw, count) - np.bincount(start, state.flow_kw, count)
    np.testing.assert_allclose(arriving_kw[sources:], (demand_kw - state.undelivered_kw)[sources:], atol=1e-5)
    assert (state.pressure_bar[state.undelivered_kw > 0] == 0).all()
    assert (state.undelivered_kw <= np.maximum(demand_kw, 0) + 1e-5).all()


def test_demand_that_no_pressure_can_deliver_is_reported():
    pipes = network({"s": 5}, "a", [("s", "a", 10)])
    scenario = one_hub(
        {"oven": demand([30, 80, 40], "gas")},
        3,
        supplies=gas(1),
        hub={"gas_node": "a"},
        gas=pipes,
        dispatch={"network": "ignore"},
    )
    results = hub_mosaik.run(scenario)
    assert [4, 0, 3] == column(results, "gas.node.a.pressure_bar")
    assert [0, 30, 0] == column(results, "gas.node.a.undelivered_kw")
    assert warnings_of(results, "gas_undelivered")[0]["worst_time"] == "2024-01-01T01:00+00:00"
    assert results.summary["violations"]["pressure_steps"] == 1


def test_gas_sim_alone_sums_its_sinks():
    scenario = one_hub(
        {}, 1, gas=network({"s": 5}, "a", [("s", "a", 9000)]) | {"heating_value_kwh_per_kg": 10}
    )
    with world() as stage:
        node = stage.start("GasSim", scenario=scenario).Network().children_dict["Node-a"]
        for mass_flow in (0.25, 0.5):
            stage.connect(
                stage.start("Probe", send={"mdot_sink[kg/s]": [mass_flow]}).Probe(), node, "mdot_sink[kg/s]"
            )
        probe = stage.start("Probe")
        stage.connect(node, probe.Probe(), "pressure_bar")
        stage.run(3600, print_progress=False)
        assert probe.received()["pressure_bar"] == pytest.approx([4])


def test_a_node_without_a_source_is_refused():
    (line,) = problems(one_hub({}, 1, gas=network({"s": 5}, "ab", [("s", "a", 10)])))
    assert line.startswith("gas.nodes.b: no pipe connects it to a source")


def test_sensitivities_agree_with_finite_differences():
    data = network({"s": 5}, "abcd", [("s", "a", 90), ("b", "c", 60), ("c", "d", 40), ("s", "d", 30)])
    data["compressors"] = {"lift": {"from": "a", "to": "b", "max_ratio": 2, "fuel_per_bar": 0.1}}
    equations = GasFlow(hub_mosaik.Gas(**data)).equations

    def outputs(inputs):
        states = equations.solve(inputs[None, :5], inputs[None, 5:])
        return np.append(states[0], equations.fuel_kw(states, inputs[None, 5:]))

    inputs = np.array([0, 20, 10, 80, 60, 1.2])
    ours = np.hstack(equations.sensitivities(outputs(inputs)[:-1], inputs[5:], range(11)))
    differences = np.array(
        [(outputs(inputs + step) - outputs(inputs - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    )
    np.testing.assert_allclose(ours, differences.T, rtol=1e-4, atol=1e-5)
