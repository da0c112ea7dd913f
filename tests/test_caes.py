from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik

from support import assert_balanced, column, demand, one_hub, problems, total, world

CAES = {"type": "caes", "capacity_kwh": 1000, "max_charge_kw": 100, "max_discharge_kw": 100}
DUMPS = {carrier: {"type": "dump", "carrier": carrier} for carrier in ("heat", "cooling")}


def drive(setpoints_kw, **keys):
    """CaesSim alone."""
    scenario = one_hub({"caes": CAES | keys}, len(setpoints_kw))
    with world() as stage:
        caes = stage.start("CaesSim", scenario=scenario).Caes(name="home.caes")
        stage.connect(stage.start("Probe", send={"setpoint_kw": setpoints_kw}).Probe(), caes, "setpoint_kw")
        probe = stage.start("Probe")
        stage.connect(caes, probe.Probe(), "electricity_kw", "heat_kw", "cooling_kw", "energy_kwh")
        stage.run(3600 * len(setpoints_kw), print_progress=False)
        return probe.received()


def test_lis_equations_by_hand():
    seen = drive([-100, -100, 50, 50])
    charged_kwh = 0.95 * 95 + 95
    after_kwh = 0.95 * charged_kwh - 50 / 0.95
    assert seen["energy_kwh"] == pytest.approx([95, charged_kwh, after_kwh, 0.95 * after_kwh - 50 / 0.95])
    assert seen["electricity_kw"] == pytest.approx([-100, -100, 23.5, 23.5])
    assert seen["heat_kw"] == pytest.approx([0, 0, 12, 12])
    assert seen["cooling_kw"] == pytest.approx([0, 0, 12.25, 12.25])


def test_once_started_it_runs_for_its_least_time_whatever_it_is_told():
    assert drive([-100, 100, 0, 0], min_charge_time="3h")["electricity_kw"] == pytest.approx(
        [-100, -20, -20, 0]
    )


def test_it_does_not_start_what_it_cannot_keep_up():
    assert drive([100, 100], initial_kwh=40)["electricity_kw"] == [0, 0]
    assert drive([-10, -10])["electricity_kw"] == [0, 0]


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_the_least_time_is_paid_for_by_hand(solve):
    lossless = {
        "loss_per_h": 0,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "min_discharge_time": "1h",
    }
    caes = CAES | lossless | {"electricity_share": 1, "heat_share": 0, "cooling_share": 0}
    results = solve(one_hub({"caes": caes, "load": demand([0, 0, 100])}, 3, price=[1, 3, 9]))
    assert [-80, -20, 100] == column(results, "home.caes.electricity_kw")
    assert total(results) == pytest.approx(140)


@given(st.integers(0, 2**32 - 1), st.sampled_from([30, 60]), st.integers(1, 12))
def test_no_spell_is_too_short_across_window_borders(seed, step_min, horizon):
    rng = np.random.default_rng(seed)
    charge_steps, discharge_steps = rng.integers(1, 5, 2)
    caes = CAES | {
        "capacity_kwh": float(rng.uniform(100, 400)),
        "min_charge_time": f"{charge_steps * step_min}min",
        "min_discharge_time": f"{discharge_steps * step_min}min",
    }
    prices = rng.choice([-0.1, 0.02, 0.3, 1.0], 12).tolist()
    dispatch = {
        "horizon": f"{horizon * step_min}min",
        "interval": f"{rng.integers(1, horizon + 1) * step_min}min",
    }
    results = hub_mosaik.run(
        one_hub(
            {"caes": caes, "load": demand(60), **DUMPS},
            12,
            price=prices,
            step_min=step_min,
            dispatch=dispatch,
        )
    )
    for sign, spell in groupby(np.sign(results.series["home.caes.electricity_kw"])):
        assert len(list(spell)) >= {-1: charge_steps, 0: 1, 1: discharge_steps}[sign]
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"], abs=1e-5)
    assert_balanced(results)


def test_shares_above_one_are_refused():
    assert "shares sum to 1.385" in problems(one_hub({"caes": CAES | {"electricity_share": 0.9}}, 1))[0]
