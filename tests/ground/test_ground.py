"""The ground models, against analytic solutions, measurements and published tables."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from hub_mosaik import Borehole
from hub_mosaik.ground.finite_elements import CrossSection
from hub_mosaik.ground.models import response_of
from hub_mosaik.ground.response import risen
from hub_mosaik.ground.stepping import Ground
from hub_mosaik.messages import GroundState

RADIUS_M, DIFFUSIVITY_M2_PER_H = 0.075, 3600 * 2.61 / (2770 * 826)


def material(conductivity, capacity_j_per_m3_k):
    return {
        "conductivity_w_per_m_k": conductivity,
        "density_kg_per_m3": 1000,
        "heat_capacity_j_per_kg_k": capacity_j_per_m3_k / 1000,
    }


def g(field, hours):
    """The wall's step response, without dimension."""
    drop_k_per_kw = response_of(field, 1, 30).drop_k_per_kw(hours)[0]
    return drop_k_per_kw / 1000 * field.length_m * 2 * math.pi * field.ground.conductivity_w_per_m_k


def stepped(field, loads_kw, step_h=1.0):
    """Wall and fluid after each step."""
    response = response_of(field, step_h, step_h * len(loads_kw))
    ground = Ground("f", field, response, step_h, GroundState(field.initial_c))
    rows = [ground.step(load_kw).values for load_kw in loads_kw]
    return np.array([[row[f"borehole.f.{part}_c"] for row in rows] for part in ("wall", "fluid")])


def cylinder_source(hours):
    """Carslaw and Jaeger: constant flux into the ground outside a cylinder, at its surface."""
    fourier = DIFFUSIVITY_M2_PER_H * hours / RADIUS_M**2

    def integrand(logarithm):
        u = math.exp(logarithm)
        return -math.expm1(-fourier * u**2) / (u**2 * (special.j1(u) ** 2 + special.y1(u) ** 2))

    return 4 / math.pi**2 * integrate.quad(integrand, -20, 20, limit=200)[0]


def hollow(refinement):
    """A borehole that holds no heat passes all of it through its wall, as the cylinder source does."""
    empty = material(2.61, 1)
    return Borehole(model="finite_elements", grout=empty, fluid=empty, mesh_refinement=refinement)


HOURS = np.array([0.1, 1, 10, 100, 1000, 87_600])


def test_finite_elements_meet_the_cylinder_source_and_converge_at_second_order():
    exact = np.array([cylinder_source(hours) for hours in HOURS])
    coarse, default, fine = (np.abs(g(hollow(level), HOURS) / exact - 1).max() for level in (1, 2, 4))
    assert default < 0.01
    assert (coarse / default, default / fine) == pytest.approx((4, 4), rel=0.15)


def test_finite_elements_meet_a_heated_core_in_ground_that_is_the_same_throughout():
    rock = material(2.61, 2770 * 826)

    def line_sources(hours):  # spread over the core, and seen from the wall
        def one(angle, radius_m):
            distance_m2 = RADIUS_M**2 + radius_m**2 - 2 * RADIUS_M * radius_m * math.cos(angle)
            return special.exp1(distance_m2 / (4 * DIFFUSIVITY_M2_PER_H * hours)) * radius_m

        return integrate.dblquad(one, 0, 0.035, 0, math.pi)[0] / (math.pi * 0.035**2)

    field = Borehole(model="finite_elements", grout=rock, fluid=rock)
    assert g(field, HOURS[1:]) == pytest.approx([line_sources(hours) for hours in HOURS[1:]], rel=0.01)


def test_finite_elements_hold_all_the_heat_that_went_in():
    section = CrossSection(Borehole())
    time_constants_h, shapes = section.modes
    for hours in HOURS:
        held_j_per_m = (section.mass_j_per_m_k @ shapes @ risen(time_constants_h, hours)).sum()
        assert held_j_per_m == pytest.approx(3600 * hours, rel=1e-6)


@pytest.mark.parametrize(("given_m_k_per_w", "expected"), [(None, 0.1373), (0.09, 0.09)])
def test_the_cross_section_settles_at_the_borehole_resistance(given_m_k_per_w, expected):
    """1 / (8π · 0.5) + ln(0.15 / 0.07) / (2π · 2.1) is 0.1373."""
    field = Borehole(model="finite_elements", resistance_m_k_per_w=given_m_k_per_w)
    wall, fluid = response_of(field, 1, 1).drop_k_per_kw(5000) * 1.8
    assert fluid - wall == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("model", "early_k"), [("finite_elements", 0.6), ("g_function", 2.2)])
def test_the_sandbox_of_beier_smith_and_spitler(shared, model, early_k):
    folder = shared / "data/borehole"
    box = pd.read_csv(folder / "sandbox_parameters.csv", index_col="name")["value"].to_dict()
    seconds, inlet_c, outlet_c, heater = np.loadtxt(
        folder / "Beier_Smith_Spitler_2011_SandBox.txt", skiprows=2
    ).T
    field = Borehole(
        model=model,
        count=1,
        depth_m=box["length"],
        buried_m=box["buried_depth"],
        diameter_m=2 * box["borehole_radius"],
        resistance_m_k_per_w=box["effective_borehole_resistance"],
        initial_c=box["initial_temperature"],
        ground=material(box["soil_conductivity"], box["soil_heat_capacity"]),
        grout=material(box["grout_conductivity"], box["grout_heat_capacity_estimated"]),
        fluid=material(0.6, 4.17e6) | {"diameter_m": 8**0.5 * (box["pipe_outer_radius"] - box["pipe_wall"])},
    )
    ends_s = np.arange(60, seconds[-1] + 1, 60)
    fluid_c = stepped(field, -np.interp(ends_s, seconds, heater) * box["heater_nominal"] / 1000, 1 / 60)[1]
    error_k = (np.interp(seconds, ends_s, fluid_c) - (inlet_c + outlet_c) / 2)[1:]
    early, late = (np.sqrt(np.mean(part**2)) for part in np.split(error_k, [np.sum(seconds[1:] <= 36_000)]))
    assert late < 0.6
    assert early < early_k


@pytest.mark.parametrize(("place", "count", "rows"), [(1, 6, 2), (2, 24, 4), (3, 100, 10)])
@pytest.mark.parametrize(
    ("boundary", "table"),
    [("uniform_temperature", "uniform_temperature"), ("uniform_heat", "uniform_heat_extraction_rate")],
)
def test_the_tables_of_cimmino_and_bernier(shared, boundary, table, place, count, rows):
    published = np.loadtxt(shared / f"data/borehole/CiBe14_{table}.txt")
    layout = {"count": count, "rows": rows, "spacing_m": 7.5, "buried_m": 4}
    field = Borehole(model="g_function", boundary=boundary, ground=material(2, 2e6), **layout)
    assert g(field, np.exp(published[:, 0]) * 150**2 / 9e-6 / 3600) == pytest.approx(
        published[:, place], rel=0.01
    )


def test_boreholes_in_any_layout_interfere_as_line_sources_do():
    """So deep that their ends do not count."""
    points = np.array([0, 4, 1 + 7j, -5 + 2j])
    positions_m = [[point.real, point.imag] for point in points]
    field = Borehole(model="g_function", boundary="uniform_heat", depth_m=5000, positions_m=positions_m)
    apart_m = np.maximum(np.abs(points[:, None] - points), RADIUS_M)
    exact = [special.exp1(apart_m**2 / (4 * DIFFUSIVITY_M2_PER_H * hours)).sum() / 8 for hours in HOURS[1:]]
    assert g(field, HOURS[1:]) == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("order", [None, 2])
def test_the_fit_to_finite_elements_is_as_close_as_the_thesis_has_it_and_reports_its_error(order):
    loads_kw = [1800 * math.pi * RADIUS_M**2] * 30  # 1000 W/m³
    field = Borehole(fit_to="finite_elements", fit_order=order)
    exact_c, fitted_c = stepped(Borehole(model="finite_elements"), loads_kw)[0], stepped(field, loads_kw)[0]
    error_k = np.abs(fitted_c - exact_c).mean()
    assert error_k < 0.07
    reported = response_of(field, 1.0, 30.0).fit_error_percent
    assert reported == pytest.approx(100 * error_k / (20 - exact_c).mean(), rel=0.15)


def test_a_fit_to_the_g_function_holds_for_ten_years_of_seasons():
    loads_kw = 15 + 30 * np.cos(2 * math.pi * np.arange(730) / 73)
    exact_c, fitted_c = (
        stepped(Borehole(**keys), loads_kw, 120.0)
        for keys in ({"model": "g_function"}, {"fit_to": "g_function"})
    )
    assert np.abs(fitted_c - exact_c).max() < 0.01 * (20 - exact_c).max()


@given(
    st.sampled_from(["transfer_function", "finite_elements", "g_function"]),
    st.lists(st.floats(-50, 50), min_size=1, max_size=6),
    st.sampled_from([1 / 60, 0.25, 1.0, 6.0]),
    st.integers(2, 4),
)
def test_the_step_length_does_not_change_the_ground(model, loads_kw, step_h, parts):
    field = Borehole(model=model)
    fine_c = stepped(field, np.repeat(loads_kw, parts), step_h)[:, parts - 1 :: parts]
    np.testing.assert_allclose(stepped(field, loads_kw, step_h * parts), fine_c, atol=1e-9)


def test_wide_piles_close_together_feel_each_other_only_once_the_heat_has_arrived():
    import pygfunction

    keys = {"count": 20, "spacing_m": 1.5, "depth_m": 18, "buried_m": 1, "diameter_m": 1}
    field = Borehole(model="g_function", boundary="uniform_heat", **keys)
    hours = np.array([10.0, 30, 100, 400])
    piles = pygfunction.borefield.Borefield(18, 1, 0.5, *field.layout_m.T)
    expected = pygfunction.gfunction.gFunction(
        piles, DIFFUSIVITY_M2_PER_H / 3600, time=3600 * hours, boundary_condition="UHTR"
    ).gFunc
    assert g(field, hours) == pytest.approx(expected, rel=0.005)
