"""An appliance whose cycle cannot be interrupted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik

from support import assert_balanced, column, one_hub, problems, total

FLOW = "home.washer.electricity_kw"


def at(minutes):
    return f"2024-01-01 {minutes // 60:02}:{minutes % 60:02}"


def laundry(windows, prices, step_min=60, keys=None, **sections):
    listed = [{"start": at(start), "end": at(end)} for start, end in windows]
    washer = {"type": "appliance_cycle", "profile_kw": [2, 0, 1], "duration": "3h", "windows": listed}
    by_step = np.repeat(prices, 60 // step_min).tolist()
    return one_hub(
        {"washer": washer | (keys or {})}, len(by_step), price=by_step, step_min=step_min, **sections
    )


@pytest.mark.parametrize("step_min", [60, 30])
def test_it_runs_whole_where_that_is_cheapest_or_else_at_once(step_min):
    # Starts at 1 to 4 o'clock cost 2·5 + 1, 2·3 + 9, 2·1 + 4 and 2·9 + 2.
    scenario = laundry([(60, 420)], [0, 5, 3, 1, 9, 4, 2, 0], step_min)
    assert total(hub_mosaik.plan(scenario)) == pytest.approx(6)
    assert total(hub_mosaik.run(scenario)) == pytest.approx(6)
    assert total(hub_mosaik.run(scenario, dispatch=False)) == pytest.approx(11)


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_a_supply_that_also_buys_back_serves_it_after_its_last_chance_to_start(solve):
    power = {"carrier": "electricity", "buy_price": [4, 3, 2, 1], "sell_price": 0.5}
    results = solve(laundry([(0, 240)], [1] * 4, supplies={"power": power}))
    assert column(results, FLOW) == [0, -2, 0, -1]
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(2 * 3 + 1)


def test_it_starts_in_time_whatever_its_set_point():
    simulation = hub_mosaik.Simulation(laundry([(0, 240)], [1] * 5), dispatch=False)
    assert [simulation.step({"home.washer": 0}).values[FLOW] for _ in range(5)] == [0, -2, 0, -1, 0]


def test_it_starts_with_its_window_if_no_step_fits():
    assert column(hub_mosaik.run(laundry([(30, 210)], [1] * 4)), FLOW) == [-1, -1, -0.5, -0.5]


def test_what_the_hub_cannot_give_is_unserved():
    results = hub_mosaik.run(laundry([(0, 240)], [1] * 4, hub={"max_import_kw": {"electricity": 1.5}}))
    assert results.summary["unserved_kwh"] == pytest.approx(0.5)
    assert_balanced(results)


def test_a_nightly_window_counts_once_a_day():
    scenario = laundry([], [1] * 48, keys={"windows": {"weekly": [{"start": "20:00", "end": "06:00"}]}})
    assert hub_mosaik.run(scenario).series["home.washer.starts"].sum() == 2


def test_a_window_shorter_than_the_cycle_is_refused():
    (line,) = problems(laundry([(0, 120)], [1] * 4))
    assert "washer.windows.0: it is shorter than the duration (3h)" in line


@given(
    st.lists(st.tuples(st.sampled_from([0, 10, 60]), st.integers(45, 150)), min_size=1, max_size=3),
    st.lists(st.integers(-1, 9), min_size=11, max_size=11),
    st.sampled_from([60, 15]),
    st.sampled_from([{}, {"step": "1h"}, {"horizon": "2h"}]),
    st.sampled_from(["beforehand", "on_arrival"]),
)
def test_each_window_has_one_whole_cycle(lengths, prices, step_min, dispatch, known):
    windows = np.cumsum(lengths).reshape(-1, 2).tolist()
    keys = {"duration": "45min", "known": known}
    simulation = hub_mosaik.Simulation(laundry(windows, prices, step_min, keys, dispatch=dispatch))
    steps = [simulation.step() for _ in range(660 // step_min)]
    assert sum(step.values["home.washer.starts"] for step in steps) == len(windows)
    assert sum(step.values[FLOW] for step in steps) * step_min / 60 == pytest.approx(-0.75 * len(windows))
    assert not any(step.warnings for step in steps)
    for first, step in zip(range(0, 660, step_min), steps, strict=True):
        assert not step.values[FLOW] or any(
            start < first + step_min and first < end for start, end in windows
        )
    if not dispatch and known == "beforehand":
        by_minute, profile_kwh = np.repeat(prices, 60), np.repeat([2, 0, 1], 15) / 60
        choices = [
            [t for t in range(start, end - 44) if not t % step_min] or [start] for start, end in windows
        ]
        least = sum(min(by_minute[t : t + 45] @ profile_kwh for t in starts) for starts in choices)
        assert sum(step.cost for step in steps) == pytest.approx(least, abs=1e-3)
