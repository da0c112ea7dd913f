"""The building: its physics against a standard and an integrator, its thermostat, its plan and its fit."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hub_mosaik
from hub_mosaik.devices import Building, Now

from support import assert_balanced, column, demand, one_hub, problems, total, warnings_of

ROOMS = {"type": "building", "loss_w_per_k": 200, "capacity_kwh_per_k": 10, "outdoor_c": 0}
ROOMS |= {"min_c": 20, "max_c": 23, "initial_c": 20}
HEATER = {"type": "electric_heater", "max_heat_kw": 40}
WALLS = {"capacity_kwh_per_k": 8, "coupling_w_per_k": 900, "loss_w_per_k": 50, "gains_share": 0.4}
KINDS = {
    "one": ROOMS,
    "air and mass": ROOMS | {"capacity_kwh_per_k": 1, "masses": {"walls": WALLS}},
    "two masses": ROOMS
    | {"capacity_kwh_per_k": 0, "masses": {"walls": WALLS, "floor": WALLS | {"capacity_kwh_per_k": 2}}},
}


def build(keys):
    return Building(**{key: value for key, value in keys.items() if key != "type"})


def advance(building, state, step_h, heat_kw=0.0, **values):
    """`values` are those of the series that its keys name."""
    now = Now(step_h, lambda value: value if isinstance(value, float) else values[value.series], None, state)
    return building.step(now, heat_kw).state


def vdi_room(row):
    """The standard's room, with its two massless surfaces eliminated (Kron reduction)."""
    links = np.zeros((5, 5))  # the air, the outer and inner mass, the outer and inner surface
    links[0, 3], links[0, 4] = row.hConExt * row.AExt, row.hConInt * row.AInt
    links[1, 3], links[2, 4], links[3, 4] = 1 / row.RExt, 1 / row.RInt, row.hRad * row.AExt
    links += links.T
    whole = np.diag(links.sum(axis=1)) - links
    passed_on = -whole[:3, 3:] @ np.linalg.inv(whole[3:, 3:])
    reduced = -(whole[:3, :3] + passed_on @ whole[3:, :3])
    shares = passed_on @ [row.AExt, row.AInt] / (row.AExt + row.AInt) * (row.gain == "radiative")
    masses = {
        name: {
            "capacity_kwh_per_k": size / 3.6e6,
            "coupling_w_per_k": reduced[0, at],
            "gains_share": shares[at],
        }
        for at, name, size in ((1, "outer", row.CExt), (2, "inner", row.CInt))
    }
    masses["outer"]["loss_w_per_k"] = 1 / (row.RExtRem + 1 / 262.5)
    air = {"capacity_kwh_per_k": 0, "loss_w_per_k": 0, "between_masses_w_per_k": reduced[1, 2]}
    return Building(outdoor_c=22, initial_c=22, gains_kw="gains", masses=masses, **air)


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_vdi_6007(shared, case):
    folder = shared / "data" / "building_vdi6007"
    room = vdi_room(pd.read_csv(folder / "parameters.csv", index_col="case").loc[case])
    reference = pd.read_csv(folder / "reference.csv").query(f"case == {case}").set_index("hour_ending").value
    state, errors_k = room.initial_state(), []
    for hour in range(60 * 24):
        parts, found_c = 60 if hour + 1 in reference.index else 1, []
        for _ in range(parts):
            state = advance(room, state, 1 / parts, gains=float(6 <= hour % 24 < 18))
            found_c.append(state["indoor_c"])
        if parts > 1:
            errors_k.append(abs(np.mean(found_c) - reference[hour + 1]))
    assert len(errors_k) == 72
    assert max(errors_k) < 0.15


@given(st.floats(0.1, 5), st.floats(0, 9), st.floats(-20, 35), st.sampled_from([1 / 60, 0.25, 1, 24]))
@settings(max_examples=12)
def test_two_capacities_follow_an_integrator(air_kwh_per_k, heat_kw, outdoor_c, step_h):
    sun = {"gains_kw": 0.5, "irradiance_w_per_m2": 300, "solar_area_m2": 5, "outdoor_c": outdoor_c}
    house = build(KINDS["air and mass"] | sun | {"capacity_kwh_per_k": air_kwh_per_k})

    def slopes(_, now_c):
        air_c, walls_c = now_c
        across_kw = 0.9 * (air_c - walls_c)
        air_kw = heat_kw + 0.6 * 2 - across_kw - 0.2 * (air_c - outdoor_c)
        return air_kw / air_kwh_per_k, (0.4 * 2 + across_kw - 0.05 * (walls_c - outdoor_c)) / 8

    expected_c = solve_ivp(slopes, (0, step_h), [21, 17], "LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    state = advance(house, {"indoor_c": 21, "walls_c": 17}, step_h, heat_kw)
    assert list(state.values()) == pytest.approx(expected_c, abs=1e-6)


@pytest.mark.parametrize("dispatch", [False, True])
@pytest.mark.parametrize("step_min", [15, 120])
def test_a_hub_that_lacks_heat_lets_it_cool(step_min, dispatch):
    devices = {"rooms": ROOMS, "heater": HEATER, "lights": demand(1), "towels": demand(0.5, "heat")}
    limit = {"max_import_kw": {"electricity": 2.5}}
    scenario = one_hub(devices, 360 // step_min, price=0.3, step_min=step_min, hub=limit)
    results = hub_mosaik.run(scenario, dispatch=dispatch)
    hours = np.arange(step_min, 361, step_min) / 60
    expected_c = 5 + 15 * np.exp(-hours / 50)  # 1 kW is left, which holds 5 K
    assert expected_c.tolist() == column(results, "home.rooms.indoor_c")
    assert results.summary["discomfort_kh"] == pytest.approx((20 - expected_c).sum() * step_min / 60)
    assert results.summary["unserved_kwh"] == 0
    assert warnings_of(results, "discomfort")[0]["detail"] == "below min_c"
    assert_balanced(results)


def test_the_thermostat_heats_floats_and_cools():
    rooms = ROOMS | {"outdoor_c": [0, 20, 40, 40], "max_c": [23, 23, 20, 20], "max_cooling_kw": [9, 9, 9, 1]}
    devices = {"rooms": rooms, "heater": HEATER, "chiller": {"type": "electric_chiller", "cop": 4}}
    results = hub_mosaik.run(one_hub(devices, 4, price=1), dispatch=False)
    assert column(results, "home.rooms.heat_kw") == [-4, 0, 0, 0]
    assert column(results, "home.rooms.cooling_kw") == [0, 0, -4, -1]
    assert column(results, "home.rooms.discomfort_kh") == [0, 0, 0, 15 * (1 - math.exp(-1 / 50))]


def test_it_is_heated_while_that_is_cheap():
    results = hub_mosaik.plan(one_hub({"rooms": ROOMS, "heater": HEATER}, 4, price=[0.1, 1, 1, 1]))
    kept = math.exp(-1 / 50)
    needed_kw = 0.2 * (20 / kept**3 - 20 * kept) / (1 - kept)
    assert column(results, "home.rooms.heat_kw") == [-needed_kw, 0, 0, 0]


def test_a_negative_price_neither_overheats_it_nor_heats_against_cooling():
    devices = {"rooms": ROOMS | {"max_cooling_kw": 20}, "heater": HEATER}
    devices["chiller"] = {"type": "electric_chiller", "cop": 4}
    results = hub_mosaik.plan(one_hub(devices, 3, price=-1))
    assert results.summary["discomfort_kh"] == pytest.approx(0, abs=1e-6)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results))


@given(st.sampled_from(list(KINDS)), st.sampled_from([30, 60, 180]), st.integers(0, 99))
@settings(max_examples=6)
def test_the_loop_keeps_a_varying_band_at_nearly_the_cost_of_the_best_plan(kind, step_min, seed):
    steps, rng = 36 * 60 // step_min, np.random.default_rng(seed)
    weather = {"outdoor_c": rng.uniform(-8, 8, steps), "gains_kw": rng.uniform(0, 1, steps)}
    rooms = KINDS[kind] | weather | {"min_c": {"daily": [17, 20, 20, 20]}}
    scenario = one_hub(
        {"rooms": rooms, "heater": HEATER},
        steps,
        price=rng.uniform(0.1, 0.5, steps),
        step_min=step_min,
        dispatch={"horizon": "12h"},
    )
    looped, best = hub_mosaik.run(scenario), hub_mosaik.plan(scenario)
    assert looped.summary["discomfort_kh"] < 1e-5
    assert not looped.summary["warnings"]
    assert looped.summary["dispatch"]["planned_cost"] == pytest.approx(total(looped))
    assert total(best) - 1e-4 <= total(looped) <= total(best) * 1.01


def test_the_outlook_preheats_for_a_frost_beyond_the_horizon():
    rooms = ROOMS | {"outdoor_c": [5] * 20 + [-15] * 6}
    devices = {"rooms": rooms, "heater": HEATER | {"max_heat_kw": 5}}
    found = [
        hub_mosaik.run(one_hub(devices, 26, price=1, dispatch={"horizon": "2h", "outlook": way}))
        for way in ("auto", "none")
    ]
    assert found[0].summary["discomfort_kh"] < 1e-5 < 1 < found[1].summary["discomfort_kh"]


def test_the_heat_that_it_holds_counts_within_the_band():
    now = Now(1.0, float, None, {"indoor_c": 25, "walls_c": 21})
    assert build(KINDS["air and mass"]).stored_kwh(now) == {"heat": 1 * 3 + 8 * 1}


def test_a_house_by_area_and_age():
    old = {"type": "building", "floor_area_m2": 100, "year": 1975, "outdoor_c": 0}
    devices = {"old": old, "new": old | {"retrofit": "advanced"}, "known": old | {"loss_w_per_k": 100}}
    results = hub_mosaik.run(one_hub(devices | {"heater": HEATER}, 1, price=1), dispatch=False)
    # TABULA's U-values for 1969 to 1978 on TEASER's areas: roof, walls, floor at half, windows and door.
    envelope = 0.5 * 1.058 + 1.0 * 1.027 + 0.5 * 0.88 * 0.880 + 2.8 * 0.198 + 3 * 0.012
    taken_kw = {name: -results.series[f"home.{name}.heat_kw"].item() for name in devices}
    assert taken_kw["old"] == pytest.approx((envelope + 0.51) * 2 - 0.3, rel=0.03)
    assert taken_kw["known"] == pytest.approx(2 - 0.3)
    assert taken_kw["new"] < taken_kw["old"] / 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss_w_per_k": None}, "loss_w_per_k: this key is required, unless"),
        ({"loss_w_per_k": 0}, "loss_w_per_k: must be above 0"),
        ({"year": 1970}, "floor_area_m2: give `floor_area_m2` and `year` together"),
        ({"capacity_kwh_per_k": 0}, "one or two capacities in all, but have 0"),
        ({"masses": {"a": WALLS, "b": WALLS}}, "one or two capacities in all, but have 3"),
        ({"irradiance_w_per_m2": 100}, "solar_area_m2: is required"),
        ({"solar_area_m2": 3}, "has no effect without irradiance_w_per_m2"),
        ({"min_c": [20, 25]}, "25 is above max_c (23)"),
        ({"initial_c": 293}, "initial_c: must be less than or equal to 150"),
    ],
)
def test_mistakes(keys, message):
    assert message in "\n".join(problems(one_hub({"rooms": ROOMS | keys}, 2, price=1)))


def record(keys, rows=200):
    rng, house = np.random.default_rng(1), build(keys | {"outdoor_c": "air", "irradiance_w_per_m2": "sun"})
    drives = {"heat_kw": 8, "outdoor_c": 10, "irradiance_w_per_m2": 500}
    index = pd.date_range("2024-01-01", periods=rows, freq="1h")
    data = pd.DataFrame({key: rng.uniform(0, top, rows // 5).repeat(5) for key, top in drives.items()}, index)
    state, found_c = house.initial_state(), []
    for heat_kw, air_c, sun in data.to_numpy():
        state = advance(house, state, 1.0, heat_kw, air=air_c, sun=sun)
        found_c.append(state["indoor_c"])
    return data.assign(indoor_c=found_c)


@pytest.mark.parametrize("masses", [{}, {"structure": {"capacity_kwh_per_k": 25, "coupling_w_per_k": 700}}])
def test_a_fit_finds_known_parameters(masses):
    truth = {"loss_w_per_k": 200, "capacity_kwh_per_k": 3, "solar_area_m2": 4, "gains_kw": 0.4}
    fit = hub_mosaik.fit_building(record(truth | {"masses": masses}), capacities=1 + len(masses))
    found = dict(fit.parameters)
    assert found.pop("masses", {}) == {name: pytest.approx(mass, rel=1e-3) for name, mass in masses.items()}
    assert found == pytest.approx(truth, rel=1e-3)
    assert fit.rmse_k < 1e-4


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.drop(data.index[30]), "must rise in even steps, but does not at 2024-01-02 07:00"),
        (lambda data: data.rename(columns={"heat_kw": "heat_w"}), "heat_w: unknown column"),
        (lambda data: data.assign(indoor_c=data.indoor_c + 273), "is no temperature in °C"),
        (lambda data: data.assign(heat_kw=data.heat_kw.shift()), "has no number at 2024-01-01 00:00"),
        (lambda data: data.assign(heat_kw=-data.heat_kw), "is never above 0"),
        (lambda data: data.assign(indoor_c=20), "hardly changes"),
    ],
)
def test_a_record_that_cannot_be_fitted(spoil, message):
    with pytest.raises(hub_mosaik.ScenarioError, match=message):
        hub_mosaik.fit_building(spoil(record(ROOMS | {"solar_area_m2": 4}, 50)))


@pytest.mark.parametrize("capacities", [1, 2])
@pytest.mark.parametrize("house", ["N2", "O5"])
def test_the_twin_houses_out_of_sample(shared, house, capacities):
    raw = pd.read_csv(shared / "data" / "building_twin_house" / f"{house}.csv")
    data = raw[["indoor_c", "outdoor_c"]].assign(
        heat_kw=raw.heat_w / 1000, irradiance_w_per_m2=raw.south_w_m2.clip(lower=0), gains_kw=0.0
    )
    data.index = pd.to_datetime(raw.time_s, unit="s")
    first, rest = data.iloc[: len(data) // 2], data.iloc[len(data) // 2 :]
    fit = hub_mosaik.fit_building(first, capacities=capacities)
    # The heaters' sum is net of a duct's loss, and so may be a little below zero.
    model = Building(**fit.parameters, outdoor_c="air", irradiance_w_per_m2="sun", max_cooling_kw=1)
    state, errors_k = fit.final, []
    for row in rest.itertuples():
        state = advance(model, state, 1 / 6, row.heat_kw, air=row.outdoor_c, sun=row.irradiance_w_per_m2)
        errors_k.append(state["indoor_c"] - row.indoor_c)
    rmse_k = np.sqrt(np.mean(np.square(errors_k)))
    assert rmse_k < rest.indoor_c.std()
    row = f"| {house} | {capacities} | {fit.rmse_k:.2f} K | {rmse_k:.2f} K | {np.abs(errors_k).max():.1f} K |"
    assert row in (Path(__file__).parents[2] / "docs" / "buildings.md").read_text("utf-8")
