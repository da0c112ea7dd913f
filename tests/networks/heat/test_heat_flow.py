import math

import numpy as np
import pytest
from heat_cases import driven, network, opened, pipe, random_network
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik.errors import InputError
from hub_mosaik.networks.heat.heat_flow import Conditions
from hub_mosaik.networks.heat.state import HeatState

CP, DENSITY = 4.181, 988
MAIN = {"main": pipe("plant", "street", 2000, 0.1, 0.3)}
MAIN_KG = DENSITY * math.pi / 4 * 0.1**2 * 2000
USUAL = Conditions(70, 10, return_c=40)


def settled(flow, conditions, demand_kw, steps, shares=None):
    state = flow.filled(conditions.supply_c, conditions.cooled_c)
    for _ in range(steps):
        out = flow.step(state, conditions, np.array(demand_kw, dtype=float), shares)
        state = out.state
    return out


@pytest.mark.parametrize("step_s", [60, 900, 3600, 86400])
def test_the_steady_state_is_the_exponential_one_at_any_step(step_s):
    flow = opened(network(MAIN), step_s, max_substep_s=7200)
    out = settled(flow, USUAL, [0, 500], max(3, 20000 // step_s))
    carried = out.flow_kg_per_s[0] * CP
    kept = math.exp(-0.6 / carried)
    assert out.supply_c[1] == pytest.approx(10 + 60 * kept, abs=0.04)
    assert out.return_c == pytest.approx([10 + 30 * kept, 40], abs=0.03)
    assert carried * (out.supply_c[1] - 40) == pytest.approx(500, rel=1e-3)
    assert out.loss_kw == pytest.approx(carried * 90 * (1 - kept), rel=2e-3)


@pytest.mark.parametrize("step_s", [10, 420, 3600])
def test_a_front_arrives_sharp_after_the_water_has_been_replaced(step_s):
    steps, flow = 7200 // step_s, opened(network({"main": pipe("plant", "street", 2000, 0.1, 0)}), step_s)
    found_c = driven(flow, 50, [80] * steps, [10] * steps, np.tile([0, MAIN_KG / 4505], (steps, 1)))[:, 1]
    share_new = np.clip(np.arange(1, steps + 1) - 4505 / step_s, 0, 1)
    assert found_c == pytest.approx(50 + 30 * share_new, abs=0.01)


def test_the_wall_delays_a_front_by_its_heat_capacity():
    flow = opened(network({"main": pipe("plant", "street", 2000, 0.1, 0, wall_thickness_m=0.004)}), 60)
    found_c = driven(flow, 50, [80] * 120, [10] * 120, np.tile([0, 5.0], (120, 1)))[:, 1]
    wall_kg = 7850 * math.pi * (0.054**2 - 0.05**2) * 2000
    assert 60 * np.sum((80 - found_c) / 30) == pytest.approx((MAIN_KG + wall_kg * 0.48 / CP) / 5, rel=1e-6)


@pytest.mark.parametrize("step_s", [600, 21600])
def test_standing_water_cools_towards_the_ground(step_s):
    flow = opened(network(MAIN), step_s)
    out = settled(flow, USUAL, [0, 0], 43200 // step_s)
    kept = math.exp(-0.6 * 43200 / (MAIN_KG * CP))
    assert flow.pipe_c(out.state)[:, 0] == pytest.approx([10 + 60 * kept, 10 + 30 * kept])
    assert out.state.node_c[0, 1] == pytest.approx(10 + 60 * kept, abs=0.2)
    assert (out.fed_kw.sum(), out.pump_kw) == (0, 0)


def test_water_below_the_least_temperature_serves_in_part():
    lossless = network({"main": pipe("plant", "street", 10, 0.1, 0)}, nodes={"street": {"min_supply_c": 60}})
    for conditions in (Conditions(55, 10, return_c=40), Conditions(55, 10, delta_k=20)):
        out = settled(opened(lossless, 600), conditions, [0, 100], 2)
        assert out.served_kw[1] == pytest.approx(75)
        assert out.flow_kg_per_s[0] == pytest.approx(100 / CP / 20)


def test_a_valve_opens_to_flush_cold_water_out():
    flow = opened(network({"spur": pipe("plant", "house", 50, 0.02, 0)}), 600)
    out = flow.step(flow.filled(20, 20), USUAL, np.array([0, 10.0]))
    standing_kg = DENSITY * math.pi / 4 * 0.02**2 * 50
    assert out.served_kw[1] == pytest.approx(10)
    assert 600 * out.flow_kg_per_s[0] == pytest.approx((6000 / CP + standing_kg * 50) / 30, rel=1e-3)


def test_pressure_drop_and_pumping_power_follow_colebrook():
    out = settled(opened(network(MAIN, delta_k=30), 600), Conditions(70, 10, delta_k=30), [0, 8 * CP * 30], 1)
    speed = 8 / DENSITY / (math.pi / 4 * 0.1**2)
    reynolds, friction = DENSITY * speed * 0.1 / 5.47e-4, 0.02
    for _ in range(20):
        friction = (-2 * math.log10(1e-3 / 3.7 + 2.51 / reynolds / math.sqrt(friction))) ** -2
    head_pa = 0.5e5 + 2 * friction * 2000 / 0.1 * DENSITY * speed**2 / 2
    assert out.head_bar == pytest.approx([head_pa / 1e5, 0.5], rel=0.01)
    assert out.pump_kw == pytest.approx(head_pa * 8 / DENSITY / 0.7 / 1000, rel=0.01)


def test_a_laminar_flow_divides_round_a_ring_by_poiseuilles_law():
    ring = {"a": pipe("plant", "end", 100, 0.1, 0), "b": pipe("end", "plant", 300, 0.05, 0)}
    flows = opened(network(ring), 60).hydraulics.flows(np.array([-0.049, 0.049]))
    assert flows == pytest.approx([0.048, -0.001], rel=1e-4)


def test_two_sources_carry_their_shares():
    line = {"a": pipe("plant", "street", 100, 0.1, 0), "b": pipe("street", "works", 100, 0.1, 0)}
    out = settled(opened(network(line, ["plant", "works"]), 600), USUAL, [0, 400, 0], 2, np.array([3, 0, 1]))
    assert out.fed_kw == pytest.approx([300, 0, 100])
    assert out.flow_kg_per_s * CP * 30 == pytest.approx([300, -100])


def test_a_large_mesh_is_solved_like_a_small_one(monkeypatch):
    pipes = {f"{a}-{b}": pipe(str(a), str(b), 50 + a, 0.05, 0.2) for a in range(9) for b in (a + 1, a + 3)}
    demand_kw = np.arange(12.0)
    dense = settled(opened(network(pipes, ["0"]), 600), USUAL, demand_kw, 2)
    for module in ("mixing", "hydraulics"):
        monkeypatch.setattr(f"hub_mosaik.networks.heat.{module}._DENSE_UP_TO", 0)
    sparse = settled(opened(network(pipes, ["0"]), 600), USUAL, demand_kw, 2)
    assert sparse.supply_c == pytest.approx(dense.supply_c)
    assert sparse.flow_kg_per_s == pytest.approx(dense.flow_kg_per_s)


@given(st.integers(0, 2**31), st.sampled_from([1, 60, 900, 14400]), st.booleans(), st.booleans())
def test_energy_is_conserved_and_no_water_leaves_its_range(seed, step_s, by_delta, short):
    rng = np.random.default_rng(seed)
    flow = opened(random_network(rng), step_s, max_substep_s=7200)
    state, sources = flow.filled(*rng.uniform(10, 90, 2)), flow.layout.is_source
    for _ in range(6):
        conditions = Conditions(rng.uniform(50, 90), 10, *((None, 20) if by_delta else (40, None)))
        demand_kw = 10 ** rng.uniform(-1, 2.5, len(sources)) * rng.integers(2, size=len(sources)) * ~sources
        shares = rng.uniform(0.01, 1, len(sources)) ** 3 * sources
        out = flow.step(state, conditions, demand_kw, shares)
        if short:
            out = flow.step(state, conditions, demand_kw, shares, out.substeps_fed_kw.clip(0) * rng.uniform())
        stored_kw = (out.content_kwh - flow.content_kwh(state)) * 3600 / step_s
        assert out.fed_kw.sum() == pytest.approx(out.served_kw.sum() + out.loss_kw + stored_kw, abs=1e-6)
        assert np.all(out.served_kw <= demand_kw + 1e-9)
        assert min(out.served_kw.min(), out.pipe_loss_kw.min()) > -1e-6
        state = out.state
        assert state.contents.shares.sum(axis=1) == pytest.approx(1)
        assert state.node_c.min() > 10 - 1e-6
        assert short or state.node_c.max() < 90 + 1e-6
        drops_bar = flow.hydraulics.drops_bar(state.flow_kg_per_s)
        downhill = (drops_bar[flow.layout.end] - drops_bar[flow.layout.start]) * state.flow_kg_per_s
        assert downhill.min() > -1e-7


@pytest.mark.parametrize("seed", [20, 36, 60, 73])
def test_warm_water_serves_in_full_even_if_the_valves_swing(seed):
    """A short source cools as the flow rises, so that each valve upsets the others."""
    rng = np.random.default_rng(seed)
    flow = opened(random_network(rng), 3600, max_substep_s=3600)
    sources = flow.layout.is_source
    demand_kw = rng.uniform(1, 60, len(sources)) * ~sources
    feed_kw = np.array([sources * demand_kw.sum() * 0.45])
    out = flow.step(flow.filled(60, 40), Conditions(80, 10, return_c=40), demand_kw, feed_kw=feed_kw)
    warm = (out.supply_c > np.maximum(flow.layout.min_supply_c, 45)) & ~sources
    assert warm.any()
    assert out.served_kw[warm] == pytest.approx(demand_kw[warm])


def test_the_state_comes_back_from_json_exactly_and_fits_no_other_network():
    flow = opened(network(MAIN), 600)
    state = settled(flow, USUAL, [0, 500], 3).state
    again = HeatState.from_json(state.to_json(), flow.layout)
    ours, theirs = (flow.step(one, USUAL, np.array([0, 300.0])) for one in (state, again))
    assert ours.state.to_json() == theirs.state.to_json()
    other = opened(network(MAIN | {"spur": pipe("street", "end", 5, 0.1, 0)}), 600)
    with pytest.raises(InputError, match="other nodes or pipes"):
        HeatState.from_json(state.to_json(), other.layout)
