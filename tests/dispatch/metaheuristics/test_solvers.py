"""The search methods, against hand calculations, the exact solver and the plant."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.dispatch.metaheuristics import fitness, inner_problem
from hub_mosaik.dispatch.metaheuristics.driver import METHODS
from hub_mosaik.dispatch.metaheuristics.hyper_spheres import to_cartesian, to_spherical
from hub_mosaik.scenario.solvers import BUILT_IN, OWN_METHODS
from hub_mosaik.studies.comparison_page import Curve

from support import assert_balanced, battery, column, demand, gas, one_hub, problems, total


@pytest.fixture(autouse=True)
def _forget_own_methods():
    yield
    OWN_METHODS.clear()


def arbitrage(solver, iterations=30, dispatch=None, **store):
    """Idle, it costs 2 · (1 + 3 + 1 + 3) = 16. Each kWh moved saves 2, and 1 kW can be moved twice: 12."""
    store = battery(4, **{"initial_kwh": 0, "max_charge_kw": 1, **store})
    keys = {"solver": solver, "search": {"population": 20, "iterations": iterations}, **(dispatch or {})}
    return one_hub({"load": demand(2), "store": store}, 4, price=[1, 3, 1, 3], dispatch=keys)


def shipped(name, solver, iterations=3, **more):
    search = {"population": 10, "iterations": iterations, **more.pop("search", {})}
    return hub_mosaik.load_scenario(name, {"dispatch.solver": solver, "dispatch.search": search, **more})


def fixed_at(value):
    hub_mosaik.register_solver("fixed")(lambda problem: problem.cost(np.zeros((1, problem.size)) + value))
    return "fixed"


def random_costs(scenario_for):
    """Of the same twelve positions on every call."""
    costs = []

    @hub_mosaik.register_solver("probe")
    def probe(problem):
        costs.extend(problem.cost(np.random.default_rng(1).random((12, problem.size))))
        raise StopIteration

    with pytest.raises(StopIteration):
        hub_mosaik.plan(scenario_for("probe"))
    return costs


def assert_feasible(results):
    assert_balanced(results)
    assert results.summary["warnings"] == []


@pytest.mark.parametrize("solver", BUILT_IN[1:])
def test_each_method_finds_a_hand_calculated_optimum_within_its_budget(solver):
    results = hub_mosaik.plan(arbitrage(solver))
    assert total(results) == pytest.approx(12, abs=0.05)
    assert_feasible(results)
    curve = pd.DataFrame(results.summary["convergence"])
    assert curve.objective.is_monotonic_decreasing
    assert curve.objective.iloc[-1] == pytest.approx(total(results), abs=1e-2)
    assert 600 <= curve.evaluations.iloc[-1] == results.series["dispatch.evaluations"].sum() <= 640
    assert results.summary["solver"] == solver


@pytest.mark.parametrize("solver", METHODS)
def test_each_method_closes_in_on_a_bowl_that_random_draws_do_not(solver):
    def bowl(positions):
        return ((positions - 0.3) ** 2).sum(axis=1)

    problem = hub_mosaik.SearchProblem(bowl, 8, 40, 100, np.random.default_rng(0))
    METHODS[solver](problem)
    assert problem.best_cost < bowl(np.random.default_rng(0).random((4000, 8))).min() / 3


@given(st.integers(1, 9), st.integers(0, 999))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_spherical_coordinates_keep_the_point_and_its_length(size, seed):
    points = np.random.default_rng(seed).normal(size=(3, size))
    radii, angles = to_spherical(points)
    assert np.abs(radii) == pytest.approx(np.linalg.norm(points, axis=1))
    assert to_cartesian(radii, angles) == pytest.approx(points)


def test_decomposed_pso_reaches_the_optimum_of_two_hubs_from_far_away():
    optimum = total(hub_mosaik.plan("two-hub"))
    results = hub_mosaik.plan(hub_mosaik.load_scenario("two-hub", {"dispatch.solver": "decomposed-pso"}))
    assert optimum - 1e-6 <= total(results) <= 1.005 * optimum
    assert results.summary["convergence"][0]["objective"] > 1.1 * optimum
    assert_feasible(results)


def test_the_seed_decides_the_schedule():
    first, again, other = (hub_mosaik.plan(shipped("two-hub", "de-hss", seed=seed)) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.series, again.series)
    assert total(first) != total(other)


def test_the_particle_is_what_runs_and_its_gap_is_that_from_the_bound():
    results = hub_mosaik.plan(arbitrage(fixed_at(0.5)))
    assert [0, 0, 0, 0] == column(results, "home.store.electricity_kw")
    assert total(results) == pytest.approx(16)
    assert results.series["dispatch.gap"].tolist() == pytest.approx([(16 - 12) / 16] * 4, abs=1e-3)


def test_a_store_that_would_only_discharge_charges_just_in_time_for_its_final_energy():
    results = hub_mosaik.plan(arbitrage(fixed_at(1.0), initial_kwh=2, max_discharge_kw=1))
    assert [1, 0, 1, 2] == column(results, "home.store.energy_kwh")
    assert results.series["dispatch.repair_kw"].sum() == pytest.approx(0, abs=1e-6)


def test_what_the_hub_cannot_take_is_repaired_and_reported():
    results = hub_mosaik.plan(arbitrage(fixed_at(np.array([1, 0.5, 0.5, 0.5])), initial_kwh=3, final_kwh=0))
    assert [2, 0, 0, 0] == column(results, "home.store.electricity_kw")
    assert [1, 0, 0, 0] == column(results, "dispatch.repair_kw")
    assert_feasible(results)


@given(st.integers(0, 999), st.sampled_from(["ga", "pso"]), st.sampled_from([15, 60]))
@settings(max_examples=12, derandomize=True, deadline=None)
def test_even_an_unsearched_particle_is_feasible_and_no_better_than_the_optimum(seed, solver, step_min):
    rng = np.random.default_rng(seed)
    devices = {
        "load": demand(rng.uniform(0, 3, 6).tolist()),
        "heating": demand(rng.uniform(0, 3, 6).tolist(), "heat"),
        "store": battery(5, min_kwh=1, loss_per_h=0.02, max_charge_kw=2, charge_efficiency=0.9),
        "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 2, "ramp_kw_per_h": 1},
        "boiler": {"type": "boiler", "efficiency": 0.9},
    }
    data = one_hub(devices, 6, price=rng.uniform(0, 1, 6).tolist(), step_min=step_min, supplies=gas(0.2))
    dispatch = {"solver": solver, "search": {"population": 4, "iterations": 1}}
    results = hub_mosaik.plan({**data, "seed": seed, "dispatch": dispatch})
    assert_feasible(results)
    assert total(results) >= total(hub_mosaik.plan(data)) - 1e-4


def test_the_micro_grid_keeps_its_final_energies_and_least_times():
    results = hub_mosaik.plan(shipped("micro-grid", "de-hss"))
    assert_feasible(results)
    modes = np.sign(results.series["microgrid.caes.electricity_kw"].round(6))
    spells = modes.groupby((modes != modes.shift()).cumsum()).agg(["first", "size"])
    assert spells["size"][spells["first"] != 0].min() >= 2


def test_the_search_keeps_to_a_sliding_window():
    caes = {"type": "caes", "capacity_kwh": 20, "max_charge_kw": 2, "max_discharge_kw": 1}
    devices = {carrier: demand(5, carrier) for carrier in ("electricity", "heat", "cooling")}
    devices["caes"] = {**caes, "sliding_window": {"length": "2h", "cycles": 1}}
    supplies = {carrier: {"carrier": carrier, "buy_price": 1} for carrier in ("heat", "cooling")}
    prices = [2] * 3 + [1] * 2 + [2] * 5 + [9] * 2 + [2] * 12
    data = one_hub(devices, 24, price=prices, supplies=supplies, dispatch={"solver": fixed_at(1.0)})
    results = hub_mosaik.plan(data)
    assert np.flatnonzero(results.series["home.caes.electricity_kw"]).tolist() == [3, 4, 10, 11]
    assert results.series["dispatch.repair_kw"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("name", "decomposed"), [("three-hub", True), ("two-hub", False)])
def test_arrays_simplex_and_interior_point_price_a_population_alike(name, decomposed, monkeypatch):
    def costs(**search):
        return random_costs(lambda solver: shipped(name, solver, search={"decomposed": decomposed, **search}))

    split, splits = inner_problem.split_by_step, []
    monkeypatch.setattr(
        inner_problem, "split_by_step", lambda *given: splits.append(split(*given)) or splits[-1]
    )
    together = costs()
    assert len(splits[0]) == 24
    assert together == pytest.approx(costs(inner="interior-point"), rel=1e-6)
    monkeypatch.setattr(inner_problem, "split_by_step", lambda *_: None)
    assert together == pytest.approx(costs(), rel=1e-6)


@pytest.mark.parametrize("name", ["three-hub", "micro-grid"])
def test_tables_price_a_population_as_the_devices_physics_does(name, monkeypatch):
    tabled = random_costs(lambda solver: shipped(name, solver))
    monkeypatch.setattr(fitness, "tabulate", lambda *_: None)
    assert tabled == pytest.approx(random_costs(lambda solver: shipped(name, solver)), rel=0.01)


@pytest.mark.parametrize(("key", "more"), [("peak_price_per_kw", 10 * 3), ("quadratic_cost", 10 * 20)])
def test_costs_that_do_not_split_into_linear_steps_are_priced_too(key, more):
    """It buys 3, 1, 3 and 1 kW, for 12."""
    data = arbitrage(fixed_at(np.array([0, 1, 0, 1])))
    data["supplies"]["power"][key] = 10
    assert hub_mosaik.plan(data).summary["convergence"][0]["objective"] == pytest.approx(12 + more, rel=1e-4)


def test_wear_that_is_not_in_the_objective_does_not_hold_the_search_back():
    wear = {"price_per_kwh": 5000}
    assert total(hub_mosaik.plan(arbitrage("ga", wear=wear))) == pytest.approx(16, abs=0.01)
    blind = hub_mosaik.plan(arbitrage("ga", wear={**wear, "in_objective": False})).summary["cost"]
    assert blind["total"] - blind["wear"] == pytest.approx(12, abs=0.05)


def test_a_particle_holds_the_pump_on_a_borehole():
    devices = {
        "heating": demand(4, "heat"),
        "pump": {"type": "heat_pump", "borehole": "field", "max_heat_kw": 4},
        "boiler": {"type": "boiler", "efficiency": 1},
    }
    data = one_hub(devices, 4, price=[0.1, 2, 0.1, 2], supplies=gas(0.2), boreholes={"field": {}})
    dispatch = {"solver": "decomposed-pso", "search": {"population": 10, "iterations": 15}}
    assert [4, 0, 4, 0] == column(hub_mosaik.plan({**data, "dispatch": dispatch}), "home.pump.heat_kw")
    idle = hub_mosaik.plan({**data, "dispatch": {"solver": fixed_at(0.0)}})
    assert total(idle) == pytest.approx(4 * 4 * 0.2)


def test_the_closed_loop_searches_each_window_and_values_what_it_leaves():
    dispatch = {"horizon": "3h", "interval": "3h"}
    data = arbitrage("decomposed-pso", dispatch=dispatch)
    data["supplies"]["power"]["buy_price"] = [3, 3, 1, 4]  # storing pays only after the window
    results = hub_mosaik.run(data)
    assert total(results) == pytest.approx(2 * 11 - (4 - 1) - (4 - 3), abs=0.01)
    assert [600, 0, 0, 600] == column(results, "dispatch.evaluations")
    assert results.summary["convergence"][-1]["evaluations"] == 600


def test_a_scenario_that_a_method_does_not_suit_is_refused():
    boiler = {"heating": demand(1, "heat"), "boiler": {"type": "boiler", "efficiency": 1}}
    assert "did you mean 'de-hss'" in problems(arbitrage("dehss"))[0]
    assert (
        "nothing to search" in problems(one_hub({"a": demand(1)}, 2, price=1, dispatch={"solver": "pso"}))[0]
    )
    assert "use pso" in problems(one_hub(boiler, 2, supplies=gas(1), dispatch={"solver": "ga"}))[0]
    assert (
        "dispatch.search.population" in problems(arbitrage("ga", dispatch={"search": {"population": 1}}))[0]
    )
    assert "with dispatch.confidence" in problems(arbitrage("ga", dispatch={"confidence": 0.9}))[0]
    result = CliRunner().invoke(app, ["check", "city-hubs", "--set", "dispatch.solver=pso"])
    assert result.exit_code == 2
    assert "dispatch.solver: pso cannot" in result.stderr


def test_a_window_too_long_to_search_is_refused():
    data = one_hub({"store": battery(1)}, 8760, price=1, dispatch={"solver": "ga"})
    with pytest.raises(hub_mosaik.ScenarioError, match="8,760 numbers"):
        hub_mosaik.plan(data)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda problem: None, "without asking"),
        (lambda problem: problem.cost(np.zeros(problem.size)), r"shape \(any, 4\)"),
        (lambda problem: problem.cost(problem.scatter() * np.nan), "NaN"),
    ],
)
def test_a_faulty_method_of_ones_own_fails_clearly(method, message):
    hub_mosaik.register_solver("mine")(method)
    with pytest.raises(hub_mosaik.RunError, match=message):
        hub_mosaik.plan(arbitrage("mine"))


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(ValueError, match="built in"):
        hub_mosaik.register_solver("exact")


def test_compare_sets_each_solver_and_variant_against_its_own_bound():
    scenario = hub_mosaik.Scenario.model_validate(arbitrage("exact"))
    slower = {"hubs.home.devices.store.max_charge_kw": 0.5}
    table = hub_mosaik.compare(scenario, [fixed_at(0.5), "exact"], [slower], seeds=2)
    assert table.seed.tolist() == [0, 0, 1, 1] * 2
    assert table.cost.tolist() == pytest.approx([16, 12] * 2 + [16, 14] * 2)
    assert table.gap.tolist() == pytest.approx([4 / 12, 0] * 2 + [2 / 14, 0] * 2)
    assert table.feasible.all()


def test_a_plotted_curve_ends_at_the_cost_on_the_plant():
    curve = Curve("ga", bound=10, objective=11, points=[{"objective": 12}, {"objective": 9}])
    assert curve.above_bound_percent == pytest.approx([40, 10])


def test_compare_tells_a_failure_and_a_shortage():
    hub_mosaik.register_solver("lazy")(lambda problem: None)
    table = hub_mosaik.compare(arbitrage("exact"), ["lazy", "exact"], [{"supplies.power.max_buy_kw": 1}])
    assert table.feasible.tolist() == [False, True, False, False]
    assert table.error.str.contains("without asking").tolist() == [True, False, True, False]


def test_the_compare_command_writes_a_table_and_an_offline_plot(tmp_path):
    out = tmp_path / "out"
    words = ["compare", "two-hub", "--set", "dispatch.search.iterations=2", "--out", str(out), "--solver"]
    result = CliRunner().invoke(app, [*words, "exact,gaa"])
    assert (result.exit_code, out.exists()) == (2, False)
    result = CliRunner().invoke(app, [*words, "exact,ga"])
    assert result.exit_code == 0, result.output
    table = pd.read_csv(out / "comparison.csv")
    assert table.cost[1] == pytest.approx(total(hub_mosaik.load_results(out / table.folder[1])))
    assert f"{table.cost[1]:.4f}" in result.stdout
    page = (out / "comparison.html").read_text(encoding="utf-8")
    assert 'id="convergence"' in page
    assert "<script src" not in page
    result = CliRunner().invoke(app, [*words, "ga"])
    assert (result.exit_code, "is not empty" in result.stderr) == (2, True)


def test_a_search_that_earns_nothing_misses_all_of_the_profit():
    @hub_mosaik.register_solver("idle")
    def idle(problem):
        problem.cost(np.full((1, problem.size), 0.5))

    scenario = arbitrage("idle")
    del scenario["hubs"]["home"]["devices"]["load"]
    for supply in scenario["supplies"].values():
        supply["sell_price"] = supply["buy_price"]
    assert hub_mosaik.plan(scenario).summary["dispatch"]["max_gap"] == pytest.approx(1, abs=1e-3)


def test_a_search_goes_with_a_demand_that_cannot_be_zero():
    data = arbitrage("decomposed-pso")
    elastic = {"type": "elastic_demand", "power_kw": 4, "reference_price": 1, "elasticity": -0.5, "price": 4}
    data["hubs"]["home"]["devices"]["load"] = elastic
    assert total(hub_mosaik.plan(data)) == pytest.approx(12, abs=0.01)
