from collections import Counter
from itertools import combinations, groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.devices import CaesComponents, SlidingWindow
from hub_mosaik.plant.standalone import Standalone
from hub_mosaik.scenario.loading import load_case

from support import AIR_PLANT, assert_balanced, column, demand, gas, one_hub, period, problems, total, world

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


def starts_by_day(results):
    """Of the compressor (−1) and of the turbine (1)."""
    mode = np.sign(results.series["home.caes.electricity_kw"])
    starts = mode[(mode != 0) & (mode != mode.shift())]
    return Counter(zip(starts.index.day, starts, strict=True))


@given(st.integers(0, 2**32 - 1), st.sampled_from([30, 60]), st.integers(1, 8))
def test_no_least_time_or_daily_limit_is_broken_across_window_borders(seed, step_min, horizon):
    rng = np.random.default_rng(seed)
    charge_steps, discharge_steps, cycles = *rng.integers(1, 5, 2), int(rng.integers(1, 3))
    models = (
        CAES | {"capacity_kwh": float(rng.uniform(100, 400))},
        AIR_PLANT
        | {"heat_capacity_kwh": float(rng.uniform(50, 600)), "heat_export_share": float(rng.random())},
    )
    caes = models[seed % 2] | {
        "min_charge_time": f"{charge_steps * step_min}min",
        "min_discharge_time": f"{discharge_steps * step_min}min",
        "max_cycles_per_day": cycles,
    }
    prices = rng.choice([-0.1, 0.02, 0.3, 1.0], 12).tolist()
    interval = rng.integers(1, horizon + 1)
    scenario = one_hub({"caes": caes, "load": demand(200), **DUMPS}, 12, price=prices)
    scenario["time"] = period(12, step_min, start="2024-01-01 20:00") | {"timezone": "Asia/Tokyo"}
    scenario["dispatch"] = {"horizon": f"{horizon * step_min}min", "interval": f"{interval * step_min}min"}
    results = hub_mosaik.run(scenario)
    for sign, spell in groupby(np.sign(results.series["home.caes.electricity_kw"])):
        assert len(list(spell)) >= {-1: charge_steps, 0: 1, 1: discharge_steps}[sign]
    assert max(starts_by_day(results).values(), default=0) <= cycles
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"], abs=1e-4)
    assert_balanced(results)


QUICK = {"min_charge_time": "1h", "min_discharge_time": "1h", "max_cycles_per_day": 1}


def test_the_plant_refuses_a_start_beyond_the_daily_limit_until_midnight():
    taken_kw = drive([-50, 0] * 13, **QUICK)["electricity_kw"]
    assert np.flatnonzero(taken_kw).tolist() == [0, 24]


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_the_daily_limit_begins_anew_at_local_midnight(solve):
    caes = CAES | QUICK | {"min_load": 0.8, "loss_per_h": 0, "capacity_kwh": 100}
    scenario = one_hub({"caes": caes, "load": demand(100), **DUMPS}, 8, price=[1, 8, 1, 9, 1, 9, 1, 8])
    scenario["time"] = period(8, start="2024-01-01 20:00") | {"timezone": "America/Denver"}
    assert starts_by_day(solve(scenario)) == {(1, -1): 1, (1, 1): 1, (2, -1): 1, (2, 1): 1}


@pytest.mark.parametrize(
    ("prices", "length", "cycles", "modes"),
    [
        ([3, 1, 1, 5, 9, 9, 2, 1, 4, 8, 7, 3], "2h", 2, ".--.++--.++."),
        ([1, 1, 9, 9, 9, 1], "2h", 1, "--++.."),
        ([9, 8, 7, 6], "1h", 2, "-+-+"),
        ([1, 8, 2, 9, 7, 3], "1h", 2, "-+-+.."),  # the first cycle leaves the highest peak to the second
        ([5, 1, 1, 1, 9, 9, 9], "150min", 3, ".---+++"),
        ([1, 9, 1], "2h", 1, "..."),
    ],
)
def test_the_sliding_window_by_hand(prices, length, cycles, modes):
    found = SlidingWindow(length=length, cycles=cycles).modes(np.array(prices), 1.0)
    assert "".join(".+-"[int(mode)] for mode in found) == modes


@given(st.lists(st.integers(-5, 20), min_size=8, max_size=11), st.integers(1, 2))
def test_no_windows_in_the_order_of_equation_29_span_more_than_those_chosen(prices, width):
    sums = np.convolve(prices, np.ones(width), "valid")
    spans = [
        sums[list(firsts)] @ [-1, 1, -1, 1]
        for firsts in combinations(range(len(sums)), 4)
        if min(np.diff(firsts)) >= width
    ]
    assert SlidingWindow(length=f"{width}h").modes(np.array(prices), 1.0) @ prices == max(spans)


def test_the_sliding_window_adds_the_price_of_gas_and_holds_across_windows():
    caes = CAES | {"sliding_window": {"length": "2h", "cycles": 1}}
    devices = {"caes": caes, "load": demand(100), "cooker": demand(1, "gas"), **DUMPS}
    supplies = gas({"daily": [5] * 3 + [1] * 2 + [5] * 3 + [9] * 2 + [5] * 14})
    results = hub_mosaik.run(one_hub(devices, 48, price=1, supplies=supplies, dispatch={"horizon": "8h"}))
    day = [0, 0, 0, -1, -1, 0, 0, 0, 1, 1] + [0] * 14
    assert np.sign(results.series["home.caes.electricity_kw"]).tolist() == day * 2


def test_the_component_model_gives_the_published_design_point(shared):
    table = pd.read_csv(shared / "data/caes/li2016_parameters.csv", index_col="name")["value"].to_dict()
    keys = {"ratio": "ratio", "efficiency": "efficiency", "inlet_c": "inlet"}
    plant = {
        "type": "caes_components",
        "compressor": [{key: table[f"compressor_{n}_{name}"] for key, name in keys.items()} for n in (1, 2)],
        "turbine": [{key: table[f"turbine_{name}_each_of_2"] for key, name in keys.items()}] * 2,
        "max_compressor_kg_per_s": table["compressor_mass_flow_max"] / 3.6,
        "max_turbine_kg_per_s": table["turbine_mass_flow_max"] / 3.6,
        "volume_m3": table["tank_volume"],
        "tank_c": table["tank_temperature"],
        "min_pressure_bar": 10 * table["tank_pressure_min"],
        "max_pressure_bar": 10 * table["tank_pressure_max"],
        "ambient_pressure_bar": 10 * table["ambient_pressure"],
        "adiabatic_exponent": table["adiabatic_exponent"],
        "gas_constant_kj_per_kg_k": table["gas_constant"],
        "cp_kj_per_kg_k": table["cp_air"],
        "recovered_to_c": table["air_after_heat_recovery"],
        "min_heat_kwh": table["heat_store_min"],
        "heat_capacity_kwh": table["heat_store_max"],
        "min_discharge_time": "1h",
    }
    seen = step_through([-1e4] * 5 + [1e4] * 2, plant)
    power_kw = seen.electricity_kw
    assert (-power_kw[0], power_kw[5]) == pytest.approx((471.5, 1131.8), rel=2e-4)
    assert seen.pressure_bar.iloc[-1] < seen.pressure_bar[4] < 90
    air_in, air_out = seen.air_kg[4] - seen.air_kg[3], seen.air_kg[4] - seen.air_kg[5]
    assert (power_kw[5] / air_out) / (-power_kw[4] / air_in) == pytest.approx(0.624, rel=1e-3)


def step_through(setpoints_kw, plant, step_min=60):
    device = Standalone(
        load_case(one_hub({"caes": plant}, len(setpoints_kw), step_min=step_min)), "home.caes"
    )
    rows = []
    for step, setpoint_kw in enumerate(setpoints_kw):
        row = {key.split(".")[2]: value for key, value in device.step(step, setpoint_kw).values.items()}
        rows.append(row | {f"{carrier}_kw": kw for carrier, kw in device.flows_kw.items()})
    return pd.DataFrame(rows)


@given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.integers(1, 4))
def test_any_schedule_conserves_mass_and_energy(seed, compressors, turbines):
    rng = np.random.default_rng(seed)
    step_min, heat_kwh = int(rng.choice([15, 60])), float(rng.uniform(50, 500))

    def stages(count, ratio, inlet_c):
        return [
            {"ratio": ratio ** (1 / count), "efficiency": float(rng.uniform(0.7, 0.95)), "inlet_c": inlet_c}
            for _ in range(count)
        ]

    plant = AIR_PLANT | {
        "compressor": stages(compressors, 81, 20),
        "turbine": stages(turbines, 49, float(rng.uniform(40, 130))),
        "heat_export_share": float(rng.choice([0, rng.random()])),
        "heat_capacity_kwh": heat_kwh,
        "min_heat_kwh": 10,
        "recovered_to_c": float(rng.uniform(20, 90)),
        "motor_efficiency": 0.97,
        "generator_efficiency": 0.96,
    }
    seen, step_h = step_through(rng.uniform(-250, 200, 30).tolist(), plant, step_min), step_min / 60
    assert seen.pressure_bar.between(50 - 1e-9, 80 + 1e-9).all()
    assert seen.stored_heat_kwh.between(10, heat_kwh).all()
    np.testing.assert_allclose(seen.pressure_bar * 100 * 100, seen.air_kg * 0.287 * 313.15)  # pV = mRT

    gained_kg = np.diff(seen.air_kg, prepend=5000 * 100 / (0.287 * 313.15))
    work_kj_per_kg = sum(
        1.0045 * 293.15 * (stage["ratio"] ** (2 / 7) - 1) / stage["efficiency"]
        for stage in plant["compressor"]
    )
    taken_kwh = -seen.electricity_kw.clip(upper=0) * step_h
    np.testing.assert_allclose(gained_kg.clip(min=0), 0.97 * 3600 * taken_kwh / work_kj_per_kg, atol=1e-6)
    assert taken_kwh.sum() > 0
    assert gained_kg.min() >= -0.4 * 3600 * step_h - 1e-6
    # Cooling is heat that comes in, and air comes in at 20 °C and stays at 40 °C.
    came_kwh = (seen.cooling_kw - seen.electricity_kw - seen.heat_kw) * step_h - seen.rejected_heat_kwh
    stayed_kwh = np.diff(seen.stored_heat_kwh, prepend=10) + gained_kg * 1.0045 * 20 / 3600
    np.testing.assert_allclose(came_kwh, stayed_kwh, atol=1e-6)


def test_exported_heat_costs_electricity_and_makes_cold():
    def cycle(share):
        seen = step_through([-999] * 4 + [999] * 4, AIR_PLANT | {"heat_export_share": share})
        assert seen.pressure_bar.iloc[-1] == pytest.approx(50)
        assert seen.heat_kw.sum() == pytest.approx(share * seen.stored_heat_kwh[3])
        return seen.electricity_kw[4:].sum(), seen.cooling_kw.sum()

    electricity_kwh, cold_kwh = zip(*map(cycle, (0, 0.5, 0.7)), strict=True)
    assert electricity_kwh[0] > electricity_kwh[1] > electricity_kwh[2]
    assert cold_kwh[0] == 0 < cold_kwh[1] < cold_kwh[2]


def test_air_without_heat_cannot_be_discharged():
    full = AIR_PLANT | {"initial_pressure_bar": 80}
    assert step_through([999], full).electricity_kw[0] > 100
    assert step_through([999], full | {"initial_heat_kwh": 0}).electricity_kw[0] == 0


def test_the_derived_system_level_store_runs_the_same_schedule():
    plant = CaesComponents(
        **{key: value for key, value in AIR_PLANT.items() if key != "type"}, heat_export_share=0.5
    )
    loads = {"load": demand(200), "heating": demand(200, "heat"), "rod": {"type": "electric_heater"}, **DUMPS}
    detailed, simple = (
        hub_mosaik.plan(one_hub({"caes": caes, **loads}, 8, price=[1, 2, 1.5, 3, 9, 12, 7, 10])).series
        for caes in (plant, plant.system_level())
    )
    flows = [f"home.caes.{carrier}_kw" for carrier in plant.carriers]
    assert (detailed[flows].max() > 1).all()
    np.testing.assert_allclose(detailed[flows], simple[flows], atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_pressure_bar": 90}, "compressor: its ratios reach 82.07 bar"),
        ({"min_pressure_bar": 40}, "turbine: its ratios need 49.65 bar"),
        ({"initial_pressure_bar": 8}, "8 is not between 50 and 80"),
        ({"turbine": [{"ratio": 9, "efficiency": 0.8, "inlet_c": 500}]}, "500 is above the hottest air"),
        ({"turbine": []}, "turbine: "),
        ({"initial_heat_kwh": 1e4}, "is above heat_capacity_kwh"),
        ({"sliding_window": {"length": "1h"}}, "is shorter than min_charge_time (2h)"),
        ({"sliding_window": {"cycles": 7}}, "14 spells of 2h do not fit into a day"),
        ({"sliding_window": {}, "max_cycles_per_day": 1}, "is above max_cycles_per_day"),
    ],
)
def test_a_plant_that_cannot_work_is_refused(keys, message):
    assert message in problems(one_hub({"caes": AIR_PLANT | keys}, 1))[0]


def test_shares_that_cannot_be_meant_are_refused():
    shares = {"electricity_share": 0.9, "heat_share": 0.5, "cooling_share": 0.1}
    assert "is 1.3 of the discharge" in problems(one_hub({"caes": CAES | shares}, 1))[0]
    assert "shares sum to 1.385" in problems(one_hub({"caes": CAES | {"electricity_share": 0.9}}, 1))[0]
