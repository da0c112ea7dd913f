"""Dispatch with line pack, against the steady network and a general optimiser on the plant's equations."""

import numpy as np
import pytest
from scipy.optimize import minimize

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher

from support import demand, gas, gas_flow, one_hub, problems, total, warnings_of, world

both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
PRESSURE, CONTENT = "gas.node.town.pressure_bar", "gas.line_pack_kwh"
PEAK_KW = [1500] * 3 + [4000] * 2 + [500] * 7


def line(length_m=10_000, **keys):
    """Steadily it carries 1,000 · √(5² − 4²) = 3,000 kW. 10 km hold 6,836 kWh a bar."""
    size = {"length_m": length_m, "diameter_m": 0.3} if length_m else {}
    return {
        "nodes": {"station": {"pressure_bar": 5}, "town": {"min_pressure_bar": 4}},
        "pipes": {"main": {"from": "station", "to": "town", "k_kw_per_bar": 1000, **size}},
        **keys,
    }


def boosted():
    network = line()
    network["nodes"]["outlet"] = {"max_pressure_bar": 6}
    network["pipes"]["main"]["from"] = "outlet"
    lift = {"from": "station", "to": "outlet", "max_ratio": 1.5, "fuel_per_bar": 0.02}
    return network | {"compressors": {"lift": lift}}


def town(heat_kw, network, *, price=0.3, gas_price=0.1, step_min=60, more=None, **dispatch):
    """Heat from gas, or else from electricity."""
    devices = {
        "heating": demand(heat_kw, "heat"),
        "boiler": {"type": "boiler", "efficiency": 1},
        **(more or {}),
    }
    devices |= {"coil": {"type": "heat_pump", "cop": 1}} if price else {}
    sections = {"supplies": gas(gas_price), "gas": network, "dispatch": dispatch}
    return one_hub(
        devices, len(heat_kw), price=price, step_min=step_min, hub={"gas_node": "town"}, **sections
    )


def start_kwh(results):
    first, step_h = results.series.iloc[0], results.series.index.diff()[1].seconds / 3600
    return first[CONTENT] - (first["gas.pipe.main.inflow_kw"] - first["gas.pipe.main.outflow_kw"]) * step_h


def assert_sound(results):
    assert results.summary["warnings"] == []
    assert results.series[PRESSURE].min() > 4 - 1e-4
    assert results.series[CONTENT].iloc[-1] > start_kwh(results) * (1 - 1e-5)


def least_cost(network, heat_kw, prices, initial_kw):
    """By SLSQP with differences, over the gas in MW and the ratio of each step."""
    steps, initial_kwh = len(heat_kw), gas_flow(network, town=initial_kw).content_kwh

    def rows(x):
        flow = gas_flow(network, town=initial_kw)
        drawn = np.outer(1e3 * x[:steps], [name == "town" for name in network["nodes"]])
        found = [flow.step(kw, {"lift": ratio}).values for kw, ratio in zip(drawn, x[steps:], strict=True)]
        return {key: np.array([row[key] for row in found]) for key in found[0]}

    known = {}

    def seen(x):
        return known.get(x.tobytes()) or known.setdefault(x.tobytes(), rows(x))

    def cost(x):
        fuel_kwh = np.sum(seen(x).get("gas.compressor.lift.fuel_kw", 0))
        return (
            0.1 * (sum(heat_kw) + fuel_kwh) + (np.array(prices) - 0.1) @ (heat_kw - 1e3 * x[:steps])
        ) / 1e3

    def room(x):
        found = seen(x)
        backwards = found.get("gas.compressor.lift.flow_kw", [])
        return np.array(
            [
                *(found[PRESSURE] - 4),
                (found[CONTENT][-1] - initial_kwh) / 1e4,
                *np.divide(backwards, 1e3),
            ]
        )

    bounds = [(0, kw / 1e3) for kw in heat_kw] + [(1, 1.2 if "compressors" in network else 1)] * steps
    constraints = {"type": "ineq", "fun": room}
    best = minimize(cost, np.ones(2 * steps), bounds=bounds, constraints=constraints, options={"eps": 1e-5})
    assert best.success
    return 1e3 * best.fun


@both
def test_line_pack_serves_a_peak_that_the_steady_network_cannot(solve):
    steady = solve(town(PEAK_KW, line(0), price=None, shed=True))
    assert steady.summary["unserved_kwh"] == pytest.approx(2 * 1000, abs=1)
    packed = solve(town(PEAK_KW, line(30_000), price=None, shed=True))
    assert_sound(packed)
    assert packed.summary["unserved_kwh"] == 0
    assert total(packed) == pytest.approx(0.1 * sum(PEAK_KW))


@pytest.mark.parametrize("network", [line(), boosted()], ids=["line", "compressor"])
def test_the_plan_costs_what_a_general_optimiser_finds(network):
    heat_kw, prices = [2000, 2000, 7000, 7000, 2000], [0.3, 0.15, 0.3, 0.5, 0.2]
    results = hub_mosaik.plan(town(heat_kw, network, price=prices))
    assert_sound(results)
    assert results.series[PRESSURE].min() == pytest.approx(4, abs=1e-3)
    assert total(results) == pytest.approx(least_cost(network, heat_kw, prices, 2000), rel=1e-3)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=5e-4)


@pytest.mark.parametrize("settings", [{"horizon": "2h"}, {"horizon": "4h", "interval": "4h"}])
def test_short_windows_do_not_drain_a_large_pipe_bit_by_bit(settings):
    results = hub_mosaik.run(town([2000, *[5000] * 11], line(60_000), **settings))
    assert_sound(results)
    content_kwh = results.series[CONTENT]
    assert content_kwh.iloc[0] - content_kwh.min() < 3 * 3000


@both
def test_the_pipes_may_be_left_emptier_if_the_scenario_says_so(solve):
    heat_kw = [1000, 1000, 4000, 4000]
    refilled, drained = (
        solve(town(heat_kw, line(20_000, **keys))) for keys in ({}, {"final_line_pack_kwh": 0})
    )
    assert_sound(refilled)
    assert total(drained) == pytest.approx(0.1 * sum(heat_kw))
    assert total(refilled) > total(drained) + 100


@both
def test_no_demand_is_shed_to_refill_the_pipes_and_the_lack_is_reported(solve):
    results = solve(town([1000, 2900, 2900], line(), price=None, shed=True))
    assert results.summary["unserved_kwh"] == 0
    (warning,) = results.summary["warnings"]
    content_kwh = results.series[CONTENT]
    assert (warning["kind"], warning["worst"]) == (
        "line_pack",
        pytest.approx(content_kwh.iloc[0] - content_kwh.iloc[-1]),
    )


@both
def test_a_limit_that_cannot_be_kept_is_reported_and_costs_no_demand(solve):
    results = solve(town([1000, 4500, 4500, 4500, 0, 0, 0, 0], line(), price=None))
    assert results.summary["unserved_kwh"] == 0
    assert {warning["kind"] for warning in results.summary["warnings"]} == {"pressure"}


def test_a_flow_limit_holds_at_both_ends_in_each_of_the_plants_steps():
    network = boosted()
    network["pipes"]["main"]["max_kw"] = 3800
    results = hub_mosaik.run(
        town(np.repeat([2000, 2000, 6000, 6000, 1000, 1000], 3).tolist(), network, step_min=20, step="1h")
    )
    assert_sound(results)
    assert results.series.filter(regex="main.(in|out)flow_kw").max().max() == pytest.approx(3800, abs=0.01)


def test_fuel_is_planned_as_it_is_burnt_even_where_gas_has_a_negative_price():
    results = hub_mosaik.plan(town([2000, 2000, 3000, 2000], boosted(), gas_price=[0.1, -0.1, -0.1, 0.1]))
    assert_sound(results)
    assert results.series["gas.compressor.lift.ratio"].max() == pytest.approx(1.2, abs=1e-4)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), abs=0.5)


def test_the_outlook_keeps_no_store_for_a_peak_that_line_pack_can_serve():
    heat_kw, prices = [1500] * 20 + [4000] * 2 + [1000] * 8, [0.5] * 3 + [0.1] * 27
    tank = {
        "type": "storage",
        "carrier": "heat",
        "capacity_kwh": 2000,
        "initial_kwh": 2000,
        "final_kwh": 0,
        "max_charge_kw": 0,
    }
    source = town(heat_kw, line(30_000), price=None, gas_price=prices, more={"tank": tank}, horizon="6h")
    results = hub_mosaik.run(source)
    assert not warnings_of(results, "pressure")
    assert total(results) == pytest.approx(np.dot(heat_kw, prices) - 0.5 * 2000)


def test_two_stage_keeps_the_limits_and_ignoring_the_network_still_bills_its_fuel():
    heat_kw, load = [2000, 2000, 6000, 1000], {"distribution": "beta", "alpha": 2, "beta": 5, "peak": 10}
    source = town(heat_kw, boosted(), more={"light": demand(load)}, two_stage={"scenarios": 2})
    assert_sound(hub_mosaik.run(source))
    source = town(heat_kw, boosted()) | {"dispatch": {"network": "ignore"}}
    source["gas"]["compressors"]["lift"]["min_ratio"] = 1.1
    results = hub_mosaik.plan(source)
    # The fuel is 0.02 a bar of the flow, over 0.5 bar.
    burnt_kwh = sum(heat_kw) + 0.01 * results.series["gas.pipe.main.inflow_kw"].sum()
    assert total(results) == pytest.approx(0.1 * burnt_kwh)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=5e-4)


def test_confidence_is_refused_by_name():
    assert "line pack" in str(problems(town(PEAK_KW, line(), confidence=0.9)))


def test_a_plan_is_dropped_when_another_simulator_has_drawn_on_the_pipes(tmp_path):
    source = town([2000, 2000, 6000, 6000, *[500] * 4], line(30_000))
    with world() as stage:
        system = hub_mosaik.add_system(stage, source, tmp_path)
        send = {"mdot_sink[kg/s]": [kw / 3600 / 13.1 for kw in [0, 1500, *[0] * 6]]}
        probe = stage.start("Probe", step_size=3600, send=send).Probe()
        stage.connect(probe, system.gas_nodes["town"], "mdot_sink[kg/s]")
        stage.run(system.until, print_progress=False)
    results = hub_mosaik.load_results(tmp_path)
    assert_sound(results)
    assert results.series[PRESSURE].min() == pytest.approx(4, abs=1e-3)


def test_longer_plan_steps_refill_to_what_the_plant_started_with():
    # The plan takes the first two hours as 1,500 kW each, but the pipes start at 500 kW.
    assert_sound(hub_mosaik.run(town([500, 2500, 2000, 2000, 2000, 2000], line(), step="2h")))


def test_a_plan_that_the_pipes_follow_is_kept(monkeypatch):
    starts, plan = [], Dispatcher._plan
    monkeypatch.setattr(
        Dispatcher, "_plan", lambda self, at, state: starts.append(at) or plan(self, at, state)
    )
    assert_sound(hub_mosaik.run(town(PEAK_KW, boosted(), horizon="12h")))
    assert starts == [0]


@pytest.mark.parametrize("first_price", [0.099, 0.101, 0.3])
def test_the_first_step_is_planned_like_any_other(first_price):
    network, heat_kw, prices = line(30_000), [2900, 4000, 4000, 3000], [first_price, 0.3, 0.3, 0.3]
    results = hub_mosaik.plan(town(heat_kw, network, price=prices))
    assert_sound(results)
    # The plan leaves 10 kWh to spare in the pipes, which cost about 2.
    assert total(results) == pytest.approx(least_cost(network, heat_kw, prices, 2900), abs=3)


def test_the_dispatcher_cannot_choose_what_the_pipes_start_with():
    source = town([2500, 6000, 6000], line(30_000, final_line_pack_kwh=0), price=[0.101, 0.3, 0.3])
    baseline, planned, run = (
        hub_mosaik.run(source, dispatch=False),
        hub_mosaik.plan(source),
        hub_mosaik.run(source),
    )
    assert planned.series["home.exchange.gas_kw"].iloc[0] == pytest.approx(0, abs=1e-3)
    assert [start_kwh(planned), start_kwh(run)] == pytest.approx([baseline.series[CONTENT].iloc[0]] * 2)


def sun(heat_kw):
    return {"sun": {"type": "renewable", "carrier": "heat", "power_kw": heat_kw}}


def offering(source, **options):
    """Each option is the device of its name, and its investment is for the period."""
    hours = len(source["hubs"]["home"]["devices"]["heating"]["power_kw"])
    for name, option in options.items():
        if name != "sun":
            source["hubs"]["home"]["devices"][name].setdefault("max_heat_kw", 3000)
        option |= {"parts": [f"home.{name}"], "lifetime_years": hours / 8760}
    return source | {"design": {"options": options}}


def test_a_design_that_refills_full_pipes_is_feasible():
    source = offering(town([1000] * 3, line(), price=[0.09, 0.3, 0.3]), boiler={"required": True})
    source["gas"]["nodes"]["town"]["initial_draw_kw"] = 0
    assert hub_mosaik.rank_structures(source)["feasible"].all()


def test_an_option_that_is_not_built_does_not_set_the_start_of_a_design():
    # With the sun, the hub draws no gas at first, and the pipes would have to end full.
    source = town([2800] * 6, line(30_000), more=sun([2800, *[0] * 5]))
    chosen = hub_mosaik.design(offering(source, sun={"investment": 400}, boiler={"investment": 800}))
    assert (chosen.built, chosen.warnings) == ({"boiler": 1}, ())
    assert chosen.cost["total"] == pytest.approx(800 + 0.1 * 6 * 2800)


def test_each_day_of_a_design_starts_from_the_chosen_size_and_not_the_written_one():
    source = town([1000] * 24 + [2800] * 24, line(30_000))
    source["hubs"]["home"]["devices"]["boiler"]["max_heat_kw"] = 1
    source = offering(source, boiler={"size": {"key": "max_heat_kw", "max": 6000, "investment": 0.1}})
    source["design"]["typical_days"] = 2
    best = hub_mosaik.rank_structures(source).iloc[0]
    assert [best["built.boiler"], best["cost.operating"]] == pytest.approx([2800, 0.1 * 24 * 3800])
    assert hub_mosaik.design(source).warnings == ()


def test_a_design_does_not_save_by_living_on_line_pack():
    source = offering(town([1000, 2800, 2800, 2800], line(30_000)), coil={"investment": 100})
    assert hub_mosaik.design(source).built == {"coil": 1}
    ranked = hub_mosaik.rank_structures(source)
    assert ranked[["built.coil", "feasible"]].to_numpy().tolist() == [[1, True], [0, False]]
    alone = offering(town([1000, 2800, 2800, 2800], line(30_000), price=None), boiler={"required": True})
    assert ["cannot refill" in warning for warning in hub_mosaik.design(alone).warnings] == [True]


@pytest.mark.parametrize(("investment", "built"), [(50, {"sun": 1}), (5000, {})])
def test_all_structures_are_judged_from_one_start(investment, built):
    # From its own start, with full pipes, the sun would bring a dearer refill than it saves.
    source = town([1000, 2800, 2800, 2800], line(30_000), more=sun([1000, 0, 0, 0]))
    ranked = hub_mosaik.rank_structures(offering(source, sun={"investment": investment}))
    chosen = hub_mosaik.design(offering(source, sun={"investment": investment}))
    assert (chosen.built, chosen.warnings) == (built, ())
    assert chosen.cost["total"] == pytest.approx(ranked["cost.total"].min(), rel=1e-3)


def test_a_required_option_counts_in_the_start_of_a_design():
    # Without the sun, the boiler would leave the pipes no gas for the kiln's peak.
    kiln_kw = [1000, 3800, 3800, 500, 500, 500, 0, 0]
    source = town([3000] * 8, line(30_000), price=None, more=sun(3000) | {"kiln": demand(kiln_kw, "gas")})
    chosen = hub_mosaik.design(offering(source, sun={"required": True}))
    assert (chosen.cost["total"], chosen.warnings) == (pytest.approx(0.1 * sum(kiln_kw)), ())


def test_options_that_burn_gas_set_the_start_of_a_design_together():
    half = {"type": "boiler", "efficiency": 1, "max_heat_kw": 1400}
    source = town([2800] * 4, line(30_000), more=sun([2800, 0, 0, 0]) | {"boiler": half, "second": half})
    options = {"boiler": {"investment": 10}, "second": {"investment": 10}, "sun": {"investment": 1000}}
    assert hub_mosaik.design(offering(source, **options)).cost["total"] == pytest.approx(20 + 0.1 * 4 * 2800)


@pytest.mark.filterwarnings("ignore:dispatch.absorb")
def test_the_dispatchers_settings_may_name_an_option():
    source = town([2000] * 4, line(), absorb={"heat": {"home.boiler": 1}})
    assert hub_mosaik.design(offering(source, boiler={"investment": 10})).built == {"boiler": 1}
