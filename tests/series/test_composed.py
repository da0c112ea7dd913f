"""Sums, products and calendars, and all that must carry through them."""

import json
import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.messages import Measurements
from hub_mosaik.results.fingerprint import fingerprint
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.external_inputs import with_external_inputs
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.studies.sweep.payload import Packer, unpack

from support import demand, one_hub, period, problems, read_series, total

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
FEE = {
    "calendar": [
        {"days": ["sat", "sun"], "value": 0.05},
        {"months": [11, 12, 1], "hours": "17:00-20:00", "value": 0.3},
        {"hours": "22:00-06:00", "value": 0.04},
        {"value": 0.1},
    ]
}


def priced(price, steps=4, **sections):
    return one_hub({"load": demand(1)}, steps, price=price, **sections)


def price_of(case):
    return case.scenario.supplies["power"].buy_price


def test_terms_may_be_nested_and_named():
    price = {"product": [{"sum": ["spot", [1, 0, 0, 1], 0.5], "scale": 2}, 1.5], "offset": 1}
    results = hub_mosaik.plan(priced(price, series={"spot": [1, 2, 3, 4]}))
    assert results.series["cost.buy_power"].tolist() == pytest.approx([8.5, 8.5, 11.5, 17.5])


def test_the_first_entry_that_fits_counts():
    friday = [0.04] * 6 + [0.1] * 11 + [0.3] * 3 + [0.1] * 2 + [0.04] * 2
    time = period(48, start="2025-01-24") | {"timezone": "Europe/Berlin"}
    assert read_series(FEE, time).tolist() == friday + [0.05] * 24


@given(
    st.sampled_from(["2024-03-30", "2024-10-26", "2024-02-28", "2024-12-31"]),
    st.sampled_from([15, 60, 180]),
    st.lists(st.integers(0, 287), min_size=2, max_size=2, unique=True),
    st.sets(st.integers(0, 6), min_size=1),
    st.sets(st.integers(1, 12), min_size=1),
)
def test_a_step_has_the_mean_of_what_the_clock_shows_in_it(start, step_min, ends, days, months):
    first, last = (f"{5 * end // 60:02}:{5 * end % 60:02}" for end in ends)
    entry = {"hours": f"{first}-{last}", "days": [DAYS[day] for day in days], "months": list(months)}
    begin, found = datetime.fromisoformat(start).replace(tzinfo=UTC), []
    for at in range(3 * 288):
        now = (begin + timedelta(minutes=5 * at)).astimezone(ZoneInfo("Europe/Berlin"))
        shown = now.strftime("%H:%M")
        within = first <= shown < last if first < last else not last <= shown < first
        found.append(within and now.weekday() in days and now.month in months)
    time = period(3 * 1440 // step_min, step_min, f"{start}T00:00+00:00") | {"timezone": "Europe/Berlin"}
    values = read_series({"calendar": [entry | {"value": 1}, {"value": 0}]}, time)
    assert values == pytest.approx(np.reshape(found, (len(values), -1)).mean(axis=1))


def test_an_entry_may_vary_or_be_unlimited():
    limit = {"calendar": [{"hours": "01:00-03:00", "value": [1, 2, 3, 4]}, {"value": math.inf}]}
    assert read_series(limit, period(4)).tolist() == [math.inf, 2, 3, math.inf]


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ({"sum": []}, "buy_price.sum: needs at least one entry"),
        ({"sum": [1, "spott"]}, "buy_price.sum.1: there is no series 'spott'; did you mean 'spot'?"),
        ({"product": [1, {"sum": [[1, 2]]}]}, "product.1.sum.0: the list has 2 entries"),
        (
            {"sum": [1, {"daily": [1], "forecast": {"published": "1pm"}}]},
            "forecast.published: '1pm' is no time",
        ),
        (
            {"calendar": [{"hours": "00:00-02:30", "value": 1}]},
            "no entry fits all of the step from 2024-01-01T02",
        ),
        ({"calendar": [{"value": 1}, {"days": "sun", "value": 2}]}, "calendar.0: fits at all times"),
        ({"calendar": [{"hours": "6-9", "value": 1}]}, "'6' is no time of day"),
        ({"calendar": [{"hours": "06:00-06:00", "value": 1}]}, "ends where it begins"),
        ({"calendar": [{"days": [], "value": 1}]}, "calendar.0.days: is empty"),
        ({"calendar": [{"months": [0], "value": 1}]}, "calendar.0.months.0: must be greater"),
    ],
)
def test_mistakes_are_named(price, message):
    (line,) = problems(priced(price, series={"spot": 1}))
    assert message in line


def test_circles_and_endless_chains_are_refused():
    assert "refer to each other" in problems(priced("a", series={"a": {"sum": [1, {"product": ["a"]}]}}))[0]
    chain = {f"s{at}": {"sum": [f"s{at + 1}"] * 2} for at in range(400)} | {"s400": 1}
    assert "refer each to the next" in problems(priced("s0", series=chain))[0]


def test_a_series_that_many_terms_share_is_worked_out_once():
    chain = {f"s{at}": {"sum": [f"s{at + 1}"] * 2, "scale": 0.5} for at in range(45)}
    series = chain | {"s45": {"daily": [2], "forecast": {"error": 0.1}}}
    assert total(hub_mosaik.plan(priced("s0", series=series))) == pytest.approx(8)


def test_each_term_keeps_its_forecast_and_its_draws():
    series = {
        "erring": {"values": [1, 2, 3, 4], "forecast": {"error": 0.2}},
        "lagging": {"values": [5, 6, 7, 8], "forecast": "persistence"},
        "drawn": {"distribution": "beta", "alpha": 1, "beta": 3},
    }
    case = load_case(priced({"sum": [{"product": ["erring", 2]}, "lagging", "drawn"]}, series=series))
    forecasts, named = Forecasts(case), case.scenario.series
    forecast = forecasts.made_at(1, 4, Measurements())
    assert forecast(price_of(case)) == pytest.approx(2 * forecast(named["erring"]) + 5 + 0.25, abs=1e-3)
    draw = forecasts.draws(1, slice(2, 4), forecasts.paths(2, 8))
    assert draw(price_of(case)) == pytest.approx(2 * draw(named["erring"]) + 5 + draw(named["drawn"]))
    outcome = {key: rows[0] for key, rows in forecasts.outcomes(forecasts.paths(4, 2)).items()}
    expected = 2 * outcome[id(named["erring"])] + [5, 6, 7, 8] + outcome[id(named["drawn"])]
    assert case.inputs.replaced(outcome).array(price_of(case)) == pytest.approx(expected)


@pytest.mark.parametrize("dispatch", [{"confidence": 0.9}, {"two_stage": {"scenarios": 3}}])
def test_hedging_takes_a_sum_as_it_takes_its_term(dispatch):
    def cost(load):
        devices = {"load": demand(load), "engine": {"type": "generator", "max_kw": 9, "cost": 0.3}}
        series = {"load": {"daily": [4], "forecast": {"error": 0.2, "lead": "0h"}}}
        hub = {"max_import_kw": {"electricity": 4}}
        return total(
            hub_mosaik.run(one_hub(devices, 3, price=0.1, series=series, hub=hub, dispatch=dispatch))
        )

    assert cost({"sum": ["load", 1]}) == pytest.approx(cost({"series": "load", "offset": 1}))


def test_longer_steps_and_supplied_forecasts_reach_the_terms():
    price = {"calendar": [{"hours": "00:00-03:00", "value": "spot"}, {"value": 10}]}
    case = load_case(priced(price, series={"spot": [1, 2, 3, 4]}, dispatch={"step": "2h"}))
    case = with_external_inputs(case, [], ["spot"]).on_plan_steps()
    forecast = Forecasts(case).made_at(0, 2, Measurements(forecasts={"spot": (0, [6, 8])}))
    assert forecast(price_of(case)).tolist() == [6, 9]


def test_files_and_series_in_terms_travel_and_are_fingerprinted(tmp_path):
    file = tmp_path / "spot.csv"
    file.write_text("spot\n1\n2\n3\n4\n")
    timed = pd.Series([1.0, 1, 2, 2], pd.date_range("2024-01-01", periods=4, freq="h"))
    entry = {"value": {"file": file, "forecast": {"published": "13:00"}}}
    scenario = priced({"sum": [timed, {"calendar": [entry]}, 0.5]})
    before = fingerprint(case := load_case(scenario), dispatch=True)
    assert total(hub_mosaik.plan(json.loads(json.dumps(to_data(case))))) == pytest.approx(18)
    packer = Packer(scenario, "plan")
    job = packer.job({"supplies.power.buy_price.sum.2": 1})
    file.write_text("spot\n1\n2\n3\n5\n")
    assert fingerprint(load_case(scenario), dispatch=True) != before
    assert total(hub_mosaik.plan(unpack(packer.payload, job, tmp_path))) == pytest.approx(20)
