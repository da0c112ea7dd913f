"""Chance constraints where a store takes the error: its reserve, and what passes it."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import hub_mosaik

from support import battery, demand, gas, one_hub, warnings_of

ERROR = stats.beta(4, 4, loc=-20, scale=40)
UNIT = {"type": "generator", "cost": 2, "max_kw": 100}
PUMP = {"type": "heat_pump", "cop": 2}
ABSORB = {"electricity": {"home.store": 1}}
LIMIT = {"max_import_kw": {"electricity": 10}}


def erring(errors_kw, carrier="electricity", memory="0h"):
    """A demand that is expected to be 50 kW."""
    law = {
        "distribution": "beta",
        "alpha": 4,
        "beta": 4,
        "peak": 40,
        "offset": 30,
        "correlation_time": memory,
    }
    return demand({"values": [50 + float(kw) for kw in errors_kw], "forecast": law}, carrier)


def tank(capacity_kwh, **keys):
    return battery(capacity_kwh, carrier="heat", **keys)


@pytest.mark.parametrize(
    ("kind", "confidence"),
    [
        *product(["battery", "tank"], [0.9, 0.95]),
        ("small tank", 0.9),
        ("weak tank", 0.95),
        ("two tanks", 0.9),
    ],
)
def test_a_limit_holds_in_closed_loop_as_often_as_asked_and_no_more(kind, confidence):
    """The errors are the distribution's 40 strata, so there is no sampling error."""
    errors_kw = np.random.default_rng(1).permutation(ERROR.ppf((np.arange(40) + 0.5) / 40))
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "initial_kwh": 0, "loss_per_h": 0.05}
    devices = {
        "battery": {"store": battery(60, **lossy)},
        "tank": {"store": tank(60, **lossy)},
        "small tank": {"store": tank(5, **lossy)},
        "weak tank": {"store": tank(60, max_discharge_kw=3, **lossy)},
        "two tanks": {"store": tank(5, **lossy), "other": tank(60, **lossy)},
    }[kind] | {"unit": UNIT}
    dispatch = {"confidence": confidence, "horizon": "2h"}
    if kind == "battery":
        devices["load"], dispatch["absorb"] = erring(errors_kw), ABSORB
    else:
        devices |= {"load": erring(errors_kw, "heat"), "pump": PUMP}
    results = hub_mosaik.run(one_hub(devices, 40, price=1, hub=LIMIT, dispatch=dispatch))
    held = results.summary["limits_held"]["least"]
    # A store that an error has filled spares a step or two.
    assert confidence - 1e-9 <= held <= confidence + 0.026
    assert not warnings_of(results, "confidence_missed")


@pytest.mark.parametrize("capacity_kwh", [5, 60])
def test_a_line_just_holds_at_the_quantile_with_a_tank_behind_it(capacity_kwh):
    devices = {"load": erring([0, ERROR.ppf(0.9)], "heat"), "pump": PUMP, "unit": UNIT}
    devices["store"] = tank(capacity_kwh, initial_kwh=0)
    grid = {
        "buses": {"a": {"vn_kv": 0.4, "vm_pu": 1}, "b": {"vn_kv": 0.4}},
        "lines": {"l": {"from": "a", "to": "b", "r_ohm": 0.05, "x_ohm": 0.02, "max_ka": 0.02}},
    }
    scenario = one_hub(devices, 2, price=1, hub={"bus": "b"}, grid=grid, dispatch={"confidence": 0.9})
    last = hub_mosaik.run(scenario).series.iloc[-1]
    assert last["grid.line.0.loading_percent"] == pytest.approx(100, abs=0.5)
    assert last["home.store.energy_kwh"] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("memory", "sum_kw"),
    [("0h", stats.norm.ppf(0.9) * 2 * ERROR.std()), ("100000h", 4 * ERROR.ppf(0.9))],
)
@pytest.mark.parametrize("job", [hub_mosaik.run, hub_mosaik.plan])
def test_the_reserve_covers_all_errors_until_the_next_plan(job, memory, sum_kw):
    """Four half hours' errors add up in the store, which must still end at final_kwh."""
    store = battery(200, initial_kwh=120, final_kwh=10, discharge_efficiency=0.8, max_charge_kw=30)
    devices = {"load": erring([0] * 4, memory=memory), "store": store}
    dispatch = {"confidence": 0.9, "absorb": ABSORB, "interval": "2h"}
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "quadratic_cost": 0.01}}
    results = job(one_hub(devices, 4, step_min=30, supplies=supplies, dispatch=dispatch))
    assert results.series["home.store.energy_kwh"].iloc[-1] - 10 == pytest.approx(
        sum_kw * 0.5 / 0.8, rel=0.05
    )


def test_a_store_is_filled_for_the_errors_of_a_whole_peak():
    """In each of three hours, the load is at the limit and errs upwards. Only the store can help."""
    error_kw = ERROR.ppf(0.85)
    devices = {
        "load": erring([0, 0, error_kw, error_kw, error_kw]),
        "store": battery(99, initial_kwh=0, loss_per_h=0.01),
    }
    hub, dispatch = (
        {"max_import_kw": {"electricity": [99, 99, 50, 50, 50]}},
        {"confidence": 0.9, "absorb": ABSORB},
    )
    results = hub_mosaik.run(one_hub(devices, 5, price=1, hub=hub, dispatch=dispatch))
    assert results.summary["unserved_kwh"] == 0


def test_a_stated_store_that_is_too_small_is_reported():
    devices = {"load": erring([0]), "store": battery(4, initial_kwh=0)}
    results = hub_mosaik.run(one_hub(devices, 1, price=1, dispatch={"confidence": 0.9, "absorb": ABSORB}))
    assert "home.store.min_kwh" in [warning["place"] for warning in warnings_of(results, "confidence_missed")]


@pytest.mark.parametrize(("capacity_kwh", "warned"), [(4, 1), (100, 0)])
def test_what_passes_a_tank_to_one_of_several_converters_is_reported(capacity_kwh, warned):
    boiler = {"type": "boiler", "efficiency": 0.9}
    devices = {"load": erring([0, 0], "heat"), "store": tank(capacity_kwh), "one": boiler, "other": boiler}
    results = hub_mosaik.run(one_hub(devices, 2, supplies=gas(1), dispatch={"confidence": 0.9}))
    assert len(warnings_of(results, "unstated_absorber")) == warned
