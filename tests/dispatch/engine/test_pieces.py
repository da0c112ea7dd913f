"""Long plans in pieces of time, on plans short enough to search whole as well."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.dispatch.engine import pieces

from support import assert_balanced, battery, demand, gas, one_hub, total, warnings_of

DEVICES = {
    "least load": {"pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 9, "min_load": 0.5}},
    "least times": {
        "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 9, "min_load": 0.5}
        | {"min_up_time": "2h", "start_cost": 0.05}
    },
    "wear": {"battery": battery(6, max_charge_kw=2, wear={"price_per_kwh": 300, "lifetime_cycles": 3000})},
}


def house(seed, kind, steps=24):
    rng = np.random.default_rng(seed)
    devices = {
        "lights": demand(rng.uniform(0, 2, steps)),
        "heating": demand(rng.uniform(0.5, 3, steps), "heat"),
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "tank": battery(7, carrier="heat", charge_efficiency=0.9, loss_per_h=0.02),
    }
    return one_hub(devices | DEVICES[kind], steps, price=rng.uniform(0.05, 0.4, steps), supplies=gas(0.15))


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(list(DEVICES)))
def test_the_optimum_lies_within_the_gap_that_the_pieces_prove(seed, kind):
    least = hub_mosaik.plan(house(seed, kind)).summary["dispatch"]["planned_cost"]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("_PIECE_STEPS", 6), ("_FEWEST_STEPS", 1), ("_FEWEST_CHOICES", 1)):
            patch.setattr(pieces, name, value)
        planned = hub_mosaik.plan(house(seed, kind))
        searched = hub_mosaik.plan(house(seed, kind) | {"dispatch": {"gap": 1e-4}})
    cost, gap = (planned.summary["dispatch"][key] for key in ("planned_cost", "max_gap"))
    assert cost * (1 - gap) - 1e-3 <= least <= cost + 1e-3
    assert cost <= 1.01 * least
    assert bool(warnings_of(planned, "gap")) == (gap > 0.008)
    assert_balanced(planned)
    assert searched.summary["dispatch"]["planned_cost"] == pytest.approx(least, rel=3e-4)


def test_a_long_plan_says_what_it_is_doing(capsys):
    results = hub_mosaik.plan(house(0, "least load", 250), progress=True)
    shown = capsys.readouterr().err
    assert "improving the schedule, piece by piece (7)" in shown
    assert "replaying the schedule (250)" in shown
    assert results.summary["spilled_kwh"] == 0
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"])
