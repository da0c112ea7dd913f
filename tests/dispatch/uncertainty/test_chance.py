"""Chance constraints: do the limits hold as often as promised, on the real networks?"""

import copy
from functools import cache

import numpy as np
import pandapower
import pytest
from scipy import stats

import hub_mosaik

from support import assert_balanced, column, demand, gas, one_hub, problems, warnings_of

BETA = stats.beta(2, 5, scale=60)
LOAD = {"distribution": "beta", "alpha": 2, "beta": 5, "peak": 60}
WIND = {"distribution": "weibull", "shape": 2, "scale_m_per_s": 6, "turbine": {}, "scale": 100}
UNIT = {"type": "generator", "cost": 2, "max_kw": 100}
CHP = {"type": "chp", "electric_efficiency": 0.25, "heat_efficiency": 0.5, "max_electric_kw": 100}
CONFIDENCES = [0.8, 0.9, 0.95, 0.99]


def first(results, name):
    return results.series[name].iloc[0]


@cache
def feeder(max_i_ka=1.0):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 1, 0.3, 0.2, 0, max_i_ka)
    return net


def reference_flow(net, power_kw):
    net = copy.deepcopy(net)
    pandapower.create_load(net, 1, power_kw / 1000)
    pandapower.runpp(net, numba=False)
    return net.res_bus.vm_pu[1], net.res_line.loading_percent[0]


@pytest.mark.parametrize("confidence", CONFIDENCES)
@pytest.mark.parametrize("where", ["hub", "supply"])
def test_an_import_limit_holds_at_the_quantile(confidence, where):
    scenario = one_hub({"load": demand(LOAD), "unit": UNIT}, 2, price=1, dispatch={"confidence": confidence})
    if where == "hub":
        scenario["hubs"]["home"]["max_import_kw"] = {"electricity": 25}
    else:
        scenario["supplies"]["power"]["max_buy_kw"] = 25
    scenario["supplies"]["power"]["sell_price"] = 0
    scenario["hubs"]["home"]["devices"]["load"] = demand({"values": [0, 0], "forecast": LOAD})
    made_kw = first(hub_mosaik.run(scenario), "home.unit.electricity_kw")
    assert BETA.cdf(25 + made_kw) == pytest.approx(confidence, abs=0.006)


def test_a_limit_that_is_uncertain_itself():
    hub = {"max_import_kw": {"electricity": {"values": [99], "forecast": LOAD}}}
    scenario = one_hub({"load": demand(50), "unit": UNIT}, 1, price=1, hub=hub, dispatch={"confidence": 0.9})
    assert BETA.sf(first(hub_mosaik.run(scenario), "home.exchange.electricity_kw")) == pytest.approx(
        0.9, abs=0.006
    )


@pytest.mark.parametrize(
    ("method", "held", "warned"), [("auto", 1, 1), ("sampled", 1, 0), ("cornish-fisher", 0.64, 1)]
)
def test_the_default_sees_the_point_mass_of_calm_and_says_so(method, held, warned):
    devices = {
        "load": demand(80),
        "wind": {"type": "renewable", "power_kw": {"values": [99], "forecast": WIND}},
    }
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0, "max_buy_kw": 50}}
    dispatch = {"confidence": 0.99, "quantiles": method}
    results = hub_mosaik.run(one_hub(devices | {"unit": UNIT}, 1, supplies=supplies, dispatch=dispatch))
    wind_kw = 100 * np.clip((6 * np.random.default_rng(0).weibull(2, 20_000) - 4) / 12, 0, 1)
    needed_kw = 80 - wind_kw - first(results, "home.unit.electricity_kw")
    assert np.mean(needed_kw <= 50 + 1e-6) == pytest.approx(held, abs=0.05 * (held < 1))
    assert len(warnings_of(results, "expansion_unreliable")) == warned


@pytest.mark.parametrize(("confidence", "limit"), [(0.8, "loading"), (0.99, "voltage")])
def test_a_grid_limit_holds_at_the_quantile_in_pandapower(confidence, limit):
    net = feeder(0.045 if limit == "loading" else 1)
    grid = {"net": net, "limits": {"min_vm_pu": 0.96 if limit == "voltage" else 0.5}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0}}
    devices, dispatch = {"load": demand(LOAD | {"offset": 20}), "unit": UNIT}, {"confidence": confidence}
    results = hub_mosaik.run(
        one_hub(devices, 1, hub={"bus": 1}, grid=grid, supplies=supplies, dispatch=dispatch)
    )
    for level, holds in ((confidence - 0.007, True), (confidence + 0.007, False)):
        vm_pu, loading = reference_flow(
            net, 20 + BETA.ppf(level) - first(results, "home.unit.electricity_kw")
        )
        assert (vm_pu >= 0.96 if limit == "voltage" else loading <= 100) == holds


def solar_feeder(peak_kw, confidence):
    sun = {"type": "renewable", "power_kw": LOAD | {"peak": peak_kw}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 2, "sell_price": 1}}
    grid = {"net": feeder(), "limits": {"max_vm_pu": 1.04}}
    return one_hub(
        {"pv": sun}, 1, hub={"bus": 1}, grid=grid, supplies=supplies, dispatch={"confidence": confidence}
    )


@pytest.mark.parametrize("peak_kw", [60, 200])
def test_curtailment_caps_the_sun_at_what_the_grid_takes_and_no_lower(peak_kw):
    found = hub_mosaik.monte_carlo(solar_feeder(peak_kw, 0.95), 60)
    assert found.coverage["grid.bus.1.vm_pu"].item() == 1
    assert reference_flow(feeder(), found.draws["cost"].min())[0] == pytest.approx(1.04, abs=3e-4)


@pytest.mark.parametrize(("confidence", "capped"), [(0.9, False), (0.95, True)])
def test_sun_is_capped_only_if_it_is_too_much_too_often(confidence, capped):
    low_pu, high_pu = (reference_flow(feeder(), -0.7 * BETA.ppf(level))[0] for level in (0.9, 0.95))
    assert low_pu < 1.04 < high_pu
    scenario = solar_feeder(42, confidence)
    sun = scenario["hubs"]["home"]["devices"]["pv"]
    sun["power_kw"] = {"values": [40], "forecast": sun["power_kw"]}
    assert (first(hub_mosaik.plan(scenario), "home.pv.electricity_kw") < 40) == capped


def chp_hub(absorb, confidence=0.9, actual_kw=None):
    load = LOAD | {"offset": 100}
    devices = {
        "load": demand(load if actual_kw is None else {"values": [actual_kw], "forecast": load}),
        "chp": CHP,
        "cooler": {"type": "dump", "carrier": "heat"},
    }
    nodes = {"station": {"pressure_bar": 2}, "street": {}}
    pipes = {"main": {"from": "station", "to": "street", "k_kw_per_bar": 500, "max_kw": 200}}
    return one_hub(
        devices,
        1,
        price=1,
        hub={"gas_node": "street"},
        supplies=gas(0.1),
        gas={"nodes": nodes, "pipes": pipes},
        dispatch={"confidence": confidence, "absorb": absorb},
    )


def test_gas_flow_needs_no_margin_while_the_grid_absorbs():
    assert column(hub_mosaik.run(chp_hub({})), "home.exchange.gas_kw") == [200]


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_chp_that_absorbs_moves_the_gas_flow_and_gets_a_margin(share):
    absorb = {"electricity": {"home.chp": share}}
    results = hub_mosaik.run(chp_hub(absorb, actual_kw=100 + BETA.ppf(0.9)))
    assert_balanced(results)
    assert first(results, "dispatch.planned_gas_kw") == pytest.approx(
        200 - share * (BETA.ppf(0.9) - BETA.mean()) / 0.25, abs=2
    )
    assert first(results, "home.exchange.gas_kw") == pytest.approx(200, abs=2)


def test_a_device_that_absorbs_keeps_room_for_it():
    devices = {"load": demand(LOAD | {"offset": 200}), "unit": UNIT}
    dispatch = {"confidence": 0.9, "absorb": {"electricity": {"home.unit": 1}}}
    results = hub_mosaik.run(one_hub(devices, 2, price=[1, 3], dispatch=dispatch))
    made_kw = 200 + BETA.mean() - results.series["dispatch.planned_electricity_kw"]
    assert made_kw.tolist() == pytest.approx(
        [BETA.mean() - BETA.ppf(0.1), 100 - BETA.ppf(0.9) + BETA.mean()], abs=0.4
    )


def test_a_hubs_only_converter_passes_uncertain_heat_on():
    devices = {"heat": demand(LOAD, "heat"), "pump": {"type": "heat_pump", "cop": 2}, "unit": UNIT}
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0, "max_buy_kw": 10}}
    results = hub_mosaik.run(one_hub(devices, 1, supplies=supplies, dispatch={"confidence": 0.9}))
    margin_kw = (BETA.ppf(0.9) - BETA.mean()) / 2
    assert first(results, "dispatch.planned_electricity_kw") == pytest.approx(10 - margin_kw, abs=0.2)


def test_an_absorber_that_is_not_stated_is_reported():
    boiler = {"type": "boiler", "efficiency": 0.9}
    devices = {"heat": demand(LOAD, "heat"), "one": boiler, "other": boiler}
    results = hub_mosaik.run(one_hub(devices, 1, supplies=gas(1), dispatch={"confidence": 0.9}))
    assert [warning["place"] for warning in warnings_of(results, "unstated_absorber")] == ["home.heat"]


@pytest.mark.parametrize("where", ["hub", "grid"])
def test_a_confidence_out_of_reach_is_reported_and_sheds_nothing(where):
    load = demand({"values": [5], "forecast": LOAD})
    scenario = one_hub({"load": load}, 1, price=1, dispatch={"confidence": 0.95})
    if where == "hub":
        scenario["hubs"]["home"]["max_import_kw"] = {"electricity": 25}
    else:
        scenario["hubs"]["home"]["bus"] = 1
        scenario["grid"] = {"net": feeder(), "limits": {"min_vm_pu": float(reference_flow(feeder(), 25)[0])}}
    results = hub_mosaik.run(scenario)
    assert first(results, "dispatch.planned_electricity_kw") == pytest.approx(BETA.mean(), rel=1e-3)
    (warning,) = warnings_of(results, "confidence_missed")
    assert warning["worst"] == pytest.approx(100 * (0.95 - BETA.cdf(25)), abs=0.6)


def test_the_margin_for_an_error_grows_with_the_lead():
    load = demand({"daily": [50], "forecast": {"absolute_error": 4, "lead": "4h"}})
    hub, dispatch = {"max_import_kw": {"electricity": 30}}, {"confidence": 0.95}
    results = hub_mosaik.plan(one_hub({"load": load, "unit": UNIT}, 5, price=1, hub=hub, dispatch=dispatch))
    margins_kw = 30 - results.series["dispatch.planned_electricity_kw"].to_numpy()
    assert margins_kw == pytest.approx(1.645 * 2 * np.sqrt([1, 2, 3, 4, 4]), rel=0.01)


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"confidence": 95}, "dispatch.confidence: must be less than or equal to 0.9999"),
        ({"absorb": {"electricity": {"home.cp": 1}}}, "did you mean 'home.chp'"),
        ({"absorb": {"electricity": {"home.load": 1}}}, "only a converter, a generator or a store"),
        ({"absorb": {"cooling": {"home.chp": 1}}}, "the device has no cooling"),
        ({"absorb": {"electricity": {"home.chp": 0.7, "home.unit": 0.7}}}, "add up to 1.4"),
    ],
)
def test_bad_settings_are_named(dispatch, message):
    devices = {"load": demand(LOAD), "chp": CHP, "unit": UNIT}
    assert message in problems(one_hub(devices, 1, price=1, supplies=gas(1), dispatch=dispatch))[0]


def test_a_confidence_with_nothing_uncertain_raises_a_doubt():
    with pytest.warns(UserWarning, match="dispatch.confidence: has no effect"):
        hub_mosaik.plan(one_hub({"load": demand(1)}, 1, price=1, dispatch={"confidence": 0.9}))


def afternoon(name, confidence):
    start = 17 if name == "city-hubs" else 15
    hours = {"time.start": f"2025-03-03 {start}:00", "time.end": f"2025-03-03 {start + 2}:00"}
    return hub_mosaik.load_scenario(name, hours | {"dispatch.confidence": confidence})


def test_cost_rises_with_confidence_in_city_hubs():
    runs = [hub_mosaik.plan(afternoon("city-hubs", confidence)) for confidence in CONFIDENCES]
    assert (np.diff([results.summary["dispatch"]["planned_cost"] for results in runs]) > 0).all()


@pytest.mark.parametrize(
    ("name", "limit", "confidence"),
    [("city-hubs", "gas.pipe.pipe12.flow_kw", 0.8), ("wind-hubs", "grid.line.0.loading_percent", 0.9)],
)
def test_the_shipped_scenarios_keep_their_word(name, limit, confidence):
    found = hub_mosaik.monte_carlo(afternoon(name, confidence), 200)
    noise = 2.5 * np.sqrt(confidence * (1 - confidence) / 200)
    assert found.coverage[limit].min() == pytest.approx(confidence, abs=noise)
    assert found.coverage.to_numpy().min() > confidence - noise
    assert found.draws["unserved_kwh"].max() == 0


def test_two_stage_dispatch_keeps_a_grid_limit_in_every_scenario():
    load = {"values": [45], "forecast": {"distribution": "empirical", "history": [10, 20, 45]}}
    grid = {"net": feeder(), "limits": {"min_vm_pu": float(reference_flow(feeder(), 25)[0])}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0.5}}
    scenario = one_hub({"load": demand(load), "unit": UNIT}, 1, hub={"bus": 1}, grid=grid, supplies=supplies)
    results = hub_mosaik.run(scenario | {"dispatch": {"two_stage": {"scenarios": 3}}})
    assert first(results, "home.exchange.electricity_kw") == pytest.approx(25, abs=0.05)
