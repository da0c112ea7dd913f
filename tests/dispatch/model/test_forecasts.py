"""What the dispatcher expects, and that it never sees what the plant is yet to meet."""

import json

import numpy as np
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.topology import HubInputs
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.external_inputs import with_external_inputs
from hub_mosaik.scenario.loading import load_case, load_scenario

from support import assert_balanced, battery, column, demand, one_hub, period, problems, run_with_inputs

GAMBLE = {"distribution": "empirical", "history": [1, 3, 8]}


def forecast(series, name, start, end, steps, step_min=60, **sections):
    case = load_case({"time": period(steps, step_min), "series": series, **sections})
    return Forecasts(case).made_at(start, end, {})(case.scenario.series[name]).tolist()


@pytest.mark.parametrize(
    ("stated", "start", "expected"),
    [
        (None, 2, [3, 4, 5, 6]),
        ("exact", 2, [3, 4, 5, 6]),
        ("persistence", 2, [2, 2, 2, 2]),
        ("persistence", 0, [1, 1, 1, 1]),
        ({"persistence": "1h", "initial": 7}, 0, [7, 7, 7, 7]),
        ({"persistence": "3h"}, 4, [2, 3, 4, 2]),
        ({"persistence": "3h"}, 2, [2, 1, 2, 2]),
        (9, 2, [9, 9, 9, 9]),
        ("other", 2, [20, 30, 40, 50]),
        ({"series": "x", "offset": 1}, 2, [4, 5, 6, 7]),
        (GAMBLE, 2, [4, 4, 4, 4]),
    ],
)
def test_each_forecast_and_what_derives_from_it(stated, start, expected):
    series = {
        "x": {"values": list(range(1, 9)), "forecast": stated},
        "other": {"values": list(range(0, 80, 10)), "forecast": "persistence"},
        "twice": {"series": "x", "scale": 2},
        "known": {"series": "x", "forecast": "exact"},
    }
    assert forecast(series, "x", start, start + 4, 8) == pytest.approx(expected, abs=0.01)
    assert forecast(series, "twice", start, start + 4, 8) == pytest.approx(2 * np.array(expected), abs=0.02)
    assert forecast(series, "known", 0, 2, 8) == [1, 2]


@pytest.mark.parametrize("step_min", [30, 60])
@pytest.mark.parametrize("stated", [{"error": 0.2}, {"absolute_error": 2}])
def test_the_error_is_unbiased_grows_with_the_lead_and_is_correlated_in_time(stated, step_min):
    steps, hour = 6000, 60 // step_min
    value = {"daily": [10], "forecast": stated | {"lead": "4h", "correlation_time": "1h"}}
    case = load_case({"time": period(steps, step_min), "series": {"x": value}})
    forecasts, x = Forecasts(case), case.scenario.series["x"]
    errors = np.array([forecasts.made_at(at, at + 12, {})(x) for at in range(steps - 12)]) - 10
    assert errors.std(axis=0)[[hour - 1, 4 * hour - 1, 11]] == pytest.approx([1, 2, 2], rel=0.05)
    assert errors.mean() == pytest.approx(0, abs=0.12)
    assert np.corrcoef(errors[:, 8], errors[:, 8 + hour])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


def test_draws_around_an_erring_forecast_cover_the_actual_value_as_often_as_they_say():
    value = {"daily": [10], "forecast": {"error": 0.5, "lead": "0h", "correlation_time": "0h"}}
    case = load_case({"time": period(3000), "series": {"x": value}})
    forecasts = Forecasts(case)
    draw = forecasts.draws(0, slice(0, 3000), forecasts.paths(3000, 100))
    assert np.mean(np.quantile(draw(case.scenario.series["x"]), 0.9, axis=0) >= 10) == pytest.approx(
        0.9, abs=0.02
    )


def test_the_seed_and_the_name_alone_decide_the_error():
    x = {"daily": [10], "forecast": {"error": 0.2}}
    first = forecast({"x": x}, "x", 3, 9, 24)
    assert forecast({"y": x, "x": x}, "x", 3, 9, 48) == pytest.approx(first)
    assert forecast({"y": x, "x": x}, "y", 3, 9, 24) != pytest.approx(first)
    assert forecast({"x": x}, "x", 3, 9, 24, seed=1) != pytest.approx(first)


def test_another_process_gets_the_same_values_and_forecasts():
    index = pd.date_range("2023-12-01", "2024-01-03", freq="h")
    measured = pd.Series(np.random.default_rng(0).uniform(1, 9, len(index)), index)
    series = {
        "erring": {"values": measured, "scale": 2, "forecast": {"error": 0.3, "lead": "2h"}},
        "second": {"values": measured, "forecast": measured + 1},
        "held": {"values": np.arange(6.0), "forecast": "persistence"},
        "fitted": {"distribution": "weibull", "history": measured.mask(measured > 8), "turbine": {}},
    }
    here = load_case({"time": period(6), "series": series})
    there = load_case(json.loads(json.dumps(to_data(here), allow_nan=False)))
    for name in series:
        actual, expected = zip(
            *(
                (case.inputs.array(value).tolist(), Forecasts(case).made_at(2, 6, {})(value).tolist())
                for case, value in ((case, case.scenario.series[name]) for case in (here, there))
            ),
            strict=True,
        )
        assert actual[0] == actual[1]
        assert expected[0] == expected[1] != actual[0][2:]


def test_a_forecast_stays_within_what_its_key_allows():
    devices = {"load": demand({"daily": [1], "forecast": {"absolute_error": 50}}), "store": battery(5)}
    results = hub_mosaik.run(one_hub(devices, 12, price=1))
    assert results.series["home.load.electricity_kw"].tolist() == [-1] * 12
    assert results.series["dispatch.planned_cost"].min() >= 0


def test_the_plant_gets_the_actual_values_and_the_plan_the_forecast():
    devices = {"load": demand({"values": [0, 5], "forecast": [0, 2]}), "store": battery(9, initial_kwh=0)}
    results = hub_mosaik.run(one_hub(devices, 2, price=[1, 10]))
    assert column(results, "home.exchange.electricity_kw") == [2, 3]
    assert column(results, "dispatch.planned_cost") == [2, 0]


def with_a_future(stated, later, dispatch):
    rng = np.random.default_rng(0)
    load, price = rng.uniform(1, 9, (2, 10))
    load[5:] *= later
    price[5:] *= later
    devices = {"load": demand({"series": "load", "scale": 2}), "store": battery(20, max_charge_kw=6)}
    series = {"load": {"values": load, "forecast": stated}, "price": {"values": price, "forecast": stated}}
    scenario = one_hub(devices, 10, price="price", series=series, dispatch={"horizon": "6h"} | dispatch)
    return scenario | {"series": series | {"guess": rng.uniform(1, 9, 10)}}


@pytest.mark.parametrize(
    ("stated", "dispatch"),
    [
        ("persistence", {}),
        ({"persistence": "3h"}, {"interval": "2h"}),
        ("guess", {}),
        (GAMBLE, {}),
        (GAMBLE, {"confidence": 0.9}),
        (GAMBLE, {"two_stage": {"scenarios": 3}}),
    ],
)
@pytest.mark.parametrize("job", [hub_mosaik.run, hub_mosaik.plan])
def test_there_is_no_peeking(job, stated, dispatch):
    first, second = (job(with_a_future(stated, later, dispatch)).series for later in (1, 7))
    pd.testing.assert_frame_equal(first[:5], second[:5], check_exact=True)
    assert not first[5:].equals(second[5:])


def test_the_peeking_test_would_notice():
    first, second = (hub_mosaik.run(with_a_future("exact", later, {})).series for later in (1, 7))
    assert not first[:5].equals(second[:5])


def test_a_fed_series_is_forecast_from_yesterday_and_until_then_from_its_last_value(tmp_path):
    scenario = one_hub({"load": demand(1)}, 7, price=1, step_min=480)
    results = run_with_inputs(
        scenario, tmp_path, {"home/load.power_kw": [2, 5, 3, 4, 9, 6, 7]}, dispatch=True
    )
    assert (results.series["dispatch.planned_cost"] / 8).tolist() == pytest.approx([1, 2, 5, 2, 5, 3, 4])


@pytest.mark.parametrize(
    ("stated", "expected"), [("persistence", [1, 2, 5]), ("exact", [1, 1, 1]), ([7, 8, 9], [7, 8, 9])]
)
def test_a_fed_series_keeps_the_forecast_that_the_scenario_states(tmp_path, stated, expected):
    scenario = one_hub({"load": demand("x")}, 3, price=1, series={"x": {"daily": [1], "forecast": stated}})
    results = run_with_inputs(scenario, tmp_path, {"home/load.power_kw": [2, 5, 3]}, dispatch=True)
    assert column(results, "dispatch.planned_cost") == expected


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"eror": 0.2}, "power_kw.forecast: needs a key that names its source; did you mean 'error'?"),
        ({"error": 20}, "power_kw.forecast.error: is a share, so 20 % is written 0.2"),
        ({"lead": "2h"}, "give either `error` or `absolute_error`"),
        ({"persistence": 24}, "is no duration"),
        ("tomorrow", "power_kw.forecast: there is no series 'tomorrow'"),
        ([1], "power_kw.forecast: the list has 1 entries"),
        ([1, -1], "-1 must be at least 0"),
        ({"daily": [1], "forecast": "exact"}, "a forecast has no forecast of its own"),
        (GAMBLE | {"offset": -2}, "of what it can draw, -1 must be at least 0"),
    ],
)
def test_a_bad_forecast_is_named(stated, message):
    (line,) = problems(one_hub({"load": demand({"values": [1, 2], "forecast": stated})}, 2, price=1))
    assert message in line


def test_a_second_series_without_its_scale_raises_a_doubt():
    load = demand({"values": [1000, 2000], "scale": 0.001, "forecast": [1100, 1900]})
    with pytest.warns(UserWarning, match="may need its own `scale`"):
        hub_mosaik.plan(one_hub({"load": load}, 2, price=1))


def test_the_village_copes_with_a_fifth_of_error(shared):
    names = ("spot", "heat", "home_a", "home_b", "home_c", "sun")
    erring = {f"series.{name}.forecast": {"error": 0.2, "lead": "0h"} for name in names}
    scenario = load_scenario(shared / "cases/village.yaml", erring | {"time.end": "2016-01-20", "grid": None})
    results = hub_mosaik.run(scenario)
    assert_balanced(results)
    series = results.series
    for name, hub in scenario.hubs.items():
        short = series[series[f"{name}.unserved.heat_kw"] > 1e-6]
        tank_kw, tank_kwh = short[f"{name}.tank.heat_kw"], short[f"{name}.tank.energy_kwh"]
        assert ((tank_kw > 5 - 1e-6) | (tank_kwh < 1e-6)).all()
        for device in hub.devices.keys() & {"pump", "boiler"}:
            assert (short[f"{name}.{device}.heat_kw"] > hub.devices[device].max_heat_kw - 1e-6).all()
        if "chp" in hub.devices:
            made_kw = series[f"{name}.chp.electricity_kw"]
            most_kw = np.minimum(made_kw.shift().fillna(3) + 1.5, 3)
            assert (made_kw > most_kw - 1e-6)[short.index].all()
    deviation = results.summary["dispatch"]["deviation"]
    assert deviation["cost"] == pytest.approx(
        results.summary["cost"]["total"] - series["dispatch.planned_cost"].sum()
    )
    assert deviation["exchange_kwh"]["electricity"] > 1


def hedging_home():
    devices = {
        "load": demand({"daily": [3, 5, 4], "forecast": {"error": 0.3, "lead": "3h"}}),
        "laundry": {"type": "shiftable_demand", "power_kw": GAMBLE, "max_delay": "2h"},
        "unit": {"type": "generator", "cost": 2, "max_kw": 20},
    }
    dispatch = {"horizon": "4h", "confidence": 0.9, "absorb": {"electricity": {"home.unit": 0.5}}}
    prices = [1 + step * 0.618034 % 1 for step in range(8)]
    return one_hub(devices, 8, price=prices, hub={"max_import_kw": {"electricity": 9}}, dispatch=dispatch)


def test_separate_processes_draw_the_same():
    here, there = (hub_mosaik.run(hedging_home(), processes=apart).series for apart in (False, True))
    pd.testing.assert_frame_equal(here, there, check_like=True)


def test_the_state_holds_all_that_a_resumed_run_needs():
    scenario = hedging_home()
    scenario["hubs"]["home"]["devices"]["fridge"] = demand({"daily": [1], "forecast": {"persistence": "3h"}})
    case, fed = load_case(scenario), [{"home.fridge": {"power_kw": step % 4 / 2}} for step in range(8)]

    def follow(case):
        hubs, state, seen = Hubs(case), case.initial_state(), []
        for step in range(case.first_step, 8):
            setpoints, _ = Dispatcher(with_external_inputs(case, state.external_inputs)).step(step, state)
            hubs.step(step, HubInputs(setpoints, replaced=fed[step]))
            seen.append(
                (setpoints, state := Measurements.from_json(json.loads(json.dumps(hubs.state.to_json()))))
            )
        return seen

    whole = follow(case)
    assert whole[4][1].external_inputs == {"home.fridge.power_kw": [1, 1.5, 0]}
    assert follow(load_case(scenario).resumed(5, whole[4][1])) == whole[5:]


def test_mistakes_in_a_value_and_in_its_forecast_are_told_together():
    load = demand({"daily": [1], "scal": 2, "forecast": {"error": 10}})
    with pytest.raises(hub_mosaik.ScenarioError) as caught:
        load_case(one_hub({"load": load}, 2, price=1))
    assert [problem.key[5:] for problem in caught.value.problems] == [("scal",), ("forecast", "error")]


def test_the_past_of_an_external_input_outlasts_a_step_without_one():
    hubs = Hubs(load_case(one_hub({"load": demand(1)}, 3, price=1)))
    for step, replaced in enumerate([{"home.load": {"power_kw": 2}}, {}, {"home.load": {"power_kw": 3}}]):
        hubs.step(step, HubInputs(replaced=replaced))
    assert hubs.state.external_inputs == {"home.load.power_kw": [2, 3]}
