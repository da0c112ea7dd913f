"""Distributions, their fits and their quantiles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hub_mosaik import ScenarioError
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.uncertainty import noise
from hub_mosaik.uncertainty.quantiles import conditional_value_at_risk, cornish_fisher, upper_quantile

from support import period

WIND = {"distribution": "weibull", "shape": 2, "scale_m_per_s": 6, "turbine": {}}
YEAR = pd.date_range("2023-01-01", periods=8760, freq="h", tz="UTC")


def case_of(series, steps=24, step_min=60, **sections):
    return load_case({"time": period(steps, step_min), "series": series, **sections})


def draws_of(series, count=4000, steps=24, **options):
    """By name: the forecast, and draws by draw and step."""
    case = case_of(series, steps, **options)
    forecasts = Forecasts(case)
    expected = forecasts.made_at(0, steps, {})
    draw = forecasts.draws(0, slice(0, steps), forecasts.paths(steps, count, "test"))
    return {name: (expected(value), draw(value)) for name, value in case.scenario.series.items()}


def power(speed):
    return np.where(speed > 25, 0, np.clip((speed - 4) / 12, 0, 1))


def test_the_expansion_of_a_standardised_gamma():
    # The cumulants of gamma(4) are 4·(n − 1)!, and its standard deviation is 2.
    assert cornish_fisher(0.99, 8 / 2**3, 24 / 2**4, 96 / 2**5) == pytest.approx(3.019, abs=5e-4)


def test_the_expansion_is_kept_where_it_is_right():
    found = upper_quantile(stats.gamma(4).ppf((np.arange(100_000) + 0.5) / 100_000), 0.99)
    assert found.miss == 0
    assert (found.values - 4) / 2 == pytest.approx(3.019, abs=0.003)


def test_the_expansion_fails_at_the_point_mass_of_wind_power_and_the_default_does_not():
    mean, draws = draws_of({"wind": WIND}, 20_000, steps=1)["wind"]
    fresh = mean - power(6 * np.random.default_rng(0).weibull(2, 100_000))
    forced, default = (upper_quantile(mean - draws[:, 0], 0.99, how) for how in ("cornish-fisher", "auto"))
    assert np.mean(fresh <= forced.values) == pytest.approx(0.61, abs=0.02)
    assert np.mean(fresh <= default.values) >= 0.99
    assert default.miss == pytest.approx(0.38, abs=0.02)


@given(
    st.integers(0, 1000), st.floats(0, 0.9), st.sampled_from([0.5, 0.8, 0.95, 0.99]), st.sampled_from([-1, 1])
)
def test_the_default_quantile_covers_what_it_promises(seed, zero_share, level, sign):
    rng = np.random.default_rng(seed)
    draws = sign * rng.lognormal(0, rng.uniform(0.05, 1.5), 2000) * (rng.random(2000) > zero_share)
    bound = upper_quantile(draws, level).values
    assert np.mean(draws <= bound + 1e-8) >= level - 0.005
    assert np.mean(draws < bound - 1e-8) <= level + 0.005


def test_cvar_splits_the_cost_at_the_edge_of_the_tail():
    assert conditional_value_at_risk(np.array([1.0, 4, 2, 10]), 0.625) == pytest.approx((10 + 4 / 2) / 1.5)


def test_wind_is_expected_at_its_mean_power_and_not_at_the_power_of_its_mean_speed():
    speed = {key: value for key, value in WIND.items() if key != "turbine"}
    found = draws_of({"direct": WIND | {"scale": 300}, "v": speed, "derived": {"series": "v", "turbine": {}}})
    mean = stats.weibull_min(2, scale=6).expect(power, ub=25, points=[4, 16])
    assert found["direct"][0] == pytest.approx(300 * mean, rel=1e-3)
    assert found["derived"][0] == pytest.approx(mean, rel=1e-3)
    assert np.mean(found["derived"][1] == 0) == pytest.approx(1 - np.exp(-((4 / 6) ** 2)), abs=0.005)


def test_the_actual_values_follow_the_distribution_and_keep_their_memory():
    case = case_of(
        {"v": {"distribution": "weibull", "shape": 2, "scale_m_per_s": 6, "correlation_time": "2h"}}, 50_000
    )
    speeds, law = case.inputs.array(case.scenario.series["v"]), stats.weibull_min(2, scale=6)
    assert stats.kstest(speeds, law.cdf).statistic < 0.015  # a quarter of them count as independent
    scores = stats.norm.ppf(law.cdf(speeds))
    assert np.corrcoef(scores[2:], scores[:-2])[0, 1] == pytest.approx(np.exp(-1), abs=0.02)


def test_scores_are_independent_without_memory():
    scores = noise.persistent(noise.generator(0), 20_000, 1, pd.Timedelta("1h"), pd.Timedelta(0))[:, 0]
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.02


def test_a_weibull_fit_by_hour_equals_scipys():
    speeds = pd.Series((4 + YEAR.hour / 4) * np.random.default_rng(1).weibull(2.3, 8760), YEAR)
    _, draws = draws_of({"v": {"distribution": "weibull", "history": speeds}})["v"]
    for hour in (0, 17):
        shape, _, scale = stats.weibull_min.fit(speeds[YEAR.hour == hour], floc=0)
        expected = stats.weibull_min(shape, scale=scale).ppf([0.1, 0.5, 0.9])
        assert np.quantile(draws[:, hour], [0.1, 0.5, 0.9]) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("family", ["beta", "empirical"])
def test_a_fit_of_sun_keeps_each_hours_moments_and_the_night(family):
    clear = np.maximum(np.sin((YEAR.hour - 6) * np.pi / 12), 0).to_numpy().round(6)
    sun = pd.Series(800 * clear * np.random.default_rng(2).beta(2, 3, 8760), YEAR)
    mean, draws = draws_of({"sun": {"distribution": family, "history": sun}})["sun"]
    assert mean == pytest.approx(sun.groupby(YEAR.hour).mean(), rel=2e-3)
    assert draws.std(axis=0) == pytest.approx(sun.groupby(YEAR.hour).std(ddof=0), rel=0.01)


@pytest.mark.parametrize("step_min", [15, 60, 90, 1440])
def test_a_days_expected_energy_does_not_depend_on_the_step(step_min):
    sun = {"distribution": "beta", "alpha": 1, "beta": 3, "peak": [0] * 8 + [10] * 8 + [0] * 8}
    mean, _ = draws_of({"sun": sun}, 10, 1440 // step_min, step_min=step_min)["sun"]
    assert mean.sum() * step_min / 60 == pytest.approx(8 * 10 / 4, rel=1e-4)


def test_months_and_the_scenarios_clock_choose_the_readings():
    history = pd.Series(100.0 * YEAR.month + YEAR.hour, YEAR)
    series = {"x": {"distribution": "empirical", "history": history, "months": [2]}}
    time = period(24) | {"timezone": "Europe/Berlin"}
    case = load_case({"time": time, "series": series})
    assert case.inputs.array(case.scenario.series["x"])[5] == 204


def test_gaps_and_absurd_readings_are_reported_and_left_out(tmp_path):
    speeds = pd.Series(6 * np.random.default_rng(3).weibull(2, 8760), YEAR, name="v").rename_axis("time")
    speeds.iloc[[30, 40, 50]] = 469, -700, np.nan
    speeds.drop(YEAR[100:110]).to_csv(tmp_path / "wind.csv")
    case = case_of({"v": {"distribution": "weibull", "history": {"file": tmp_path / "wind.csv"}}})
    gaps, absurd = map(str, case.doubts)
    assert "series.v.history: the history lacks 11 of 8,760 readings" in gaps
    assert "leaves out 2 of" in absurd
    assert "-700 at 2023-01-02T16:00" in absurd
    assert Forecasts(case).made_at(0, 24, {})(case.scenario.series["v"]) == pytest.approx(5.32, rel=0.1)


def test_the_real_wind_record_is_cleaned(shared):
    history = {"file": shared / "data/series/wind_nyc_2013.csv", "column": "EWR_m_per_s"}
    doubts = " ".join(map(str, case_of({"v": {"distribution": "weibull", "history": history}}).doubts))
    assert "the history lacks" in doubts
    assert "leaves out 1 of" in doubts
    assert "is 468.6" in doubts


def three_sites(**follower):
    scores = np.random.default_rng(4).multivariate_normal(
        [0] * 3, [[1, 0.6, 0.5], [0.6, 1, 0.9], [0.5, 0.9, 1]], 8760
    )
    speeds = pd.DataFrame(stats.weibull_min(2, scale=7).ppf(stats.norm.cdf(scores)), YEAR, list("abc"))
    series = {
        name: {"distribution": "weibull", "history": speeds[name], "turbine": {}}
        | (follower if name != "a" else {})
        for name in "abc"
    }
    draws = {name: found[1][:, 9] for name, found in draws_of(series).items()}
    return pd.DataFrame(draws), speeds[YEAR.hour == 9].apply(power)


def test_sites_keep_their_pearson_coefficients_and_their_own_variance():
    drawn, measured = three_sites(correlated_with="a")
    np.testing.assert_allclose(drawn.corr(), measured.corr(), atol=0.03)
    np.testing.assert_allclose(drawn.std(), measured.std(), rtol=0.05)


def test_sites_are_independent_unless_they_are_tied():
    np.testing.assert_allclose(three_sites()[0].corr(), np.eye(3), atol=0.05)


def test_the_printed_form_makes_one_site_a_line_of_the_other():
    drawn, measured = three_sites(correlated_with="a", correlation="line")
    assert drawn.b.to_numpy() == pytest.approx(np.polyval(np.polyfit(measured.a, measured.b, 1), drawn.a))


@pytest.mark.parametrize("pearson", [-0.3, 0.9, 1])
def test_a_stated_coefficient_is_that_of_the_powers(pearson):
    found = draws_of({"a": WIND, "b": WIND | {"correlated_with": "a", "correlation": pearson}})
    assert np.corrcoef(found["a"][1].ravel(), found["b"][1].ravel())[0, 1] == pytest.approx(
        pearson, abs=0.015
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (
            {"distribution": "weibull", "shape": 2},
            "x.scale_m_per_s: this key is required without a `history`",
        ),
        (WIND | {"alpha": 2}, "x.alpha: is no parameter of the weibull"),
        (WIND | {"history": [1, 2]}, "x.shape: is fitted to the `history`"),
        (WIND | {"shape": [1, 2]}, "needs one number, or 24"),
        (WIND | {"turbine": {"rated_m_per_s": 3}}, "must be above cut_in_m_per_s"),
        (WIND | {"correlated_with": "wnd"}, "did you mean 'wind'"),
        (WIND | {"correlated_with": "flat"}, "has no distribution of its own"),
        (WIND | {"correlated_with": "x"}, "correlated with another series itself"),
        (WIND | {"correlated_with": "wind"}, "a fit needs a `history`"),
        (WIND | {"correlated_with": "wind", "correlation": 2}, "a number from -1 to 1"),
        ({"distribution": "empirical", "history": []}, "the history has no readings"),
        (
            {"distribution": "beta", "history": pd.Series(1.0, YEAR[:48])},
            "2 usable readings for the hour from 00:00",
        ),
    ],
)
def test_a_bad_distribution_is_named(value, message):
    with pytest.raises(ScenarioError, match=message):
        case_of({"wind": WIND, "flat": 1, "x": value})
