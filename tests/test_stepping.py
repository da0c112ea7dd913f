"""Stepping a scenario from Python."""

import pandas as pd
import pytest

import hub_mosaik

from support import battery, demand, feeder, one_hub

HOUSE = one_hub({"load": demand(2), "store": battery(3, initial_kwh=0)}, 3, price=[0.1, 0.4, 0.2])


def test_left_alone_it_gives_the_results_of_run(tmp_path):
    scenario = hub_mosaik.load_scenario(
        "community", {"time.end": "2025-01-20 06:00", "dispatch.horizon": "4h"}
    )
    simulation, cost = hub_mosaik.Simulation(scenario, tmp_path), 0.0
    while not simulation.done:
        cost += simulation.step().cost
    expected = hub_mosaik.run(scenario)
    pd.testing.assert_frame_equal(hub_mosaik.load_results(tmp_path).series, expected.series, check_like=True)
    assert cost == pytest.approx(expected.summary["cost"]["total"])


def test_the_dispatcher_goes_on_from_what_the_caller_did_and_reset_starts_again():
    simulation = hub_mosaik.Simulation(HOUSE)
    for _ in range(2):
        assert simulation.reset() == {"home.store.energy_kwh": 0}
        first = simulation.step({"home.store": -1})
        assert (first.time, first.cost) == (pd.Timestamp("2024-01-01", tz="UTC"), pytest.approx(0.3))
        assert simulation.state == {"home.store.energy_kwh": 1}
        assert simulation.step().setpoints_kw == {"home.store": pytest.approx(1)}
        assert simulation.step().values["home.exchange.electricity_kw"] == pytest.approx(2)
    with pytest.raises(hub_mosaik.RunError, match="ends at 2024-01-01T03:00"):
        simulation.step()


def test_unserved_energy_and_broken_limits_are_reported():
    hub = {"bus": "end", "max_import_kw": {"electricity": 120}}
    scenario = one_hub({"load": demand(130)}, 1, price=1, step_min=30, hub=hub, grid={"net": feeder()})
    step = hub_mosaik.Simulation(scenario, dispatch=False).step()
    assert step.unserved_kwh == pytest.approx(5)
    assert {warning.kind for warning in step.warnings} == {"unserved", "voltage", "loading"}


def test_a_bad_set_point_costs_no_step_and_stored_results_are_kept(tmp_path):
    simulation = hub_mosaik.Simulation(HOUSE, tmp_path, dispatch=False)
    with pytest.raises(ValueError, match=r"did you mean 'home.store'"):
        simulation.step({"home.stor": 1})
    with pytest.raises(ValueError, match=r"home.store is nan"):
        simulation.step({"home.store": float("nan")})
    assert simulation.step().time.hour == 0
    simulation.reset()
    with pytest.raises(hub_mosaik.ResultsError):
        simulation.step()
    with pytest.warns(UserWarning, match="only 1 of 3"):
        hub_mosaik.load_results(tmp_path)


@pytest.mark.parametrize("setpoint_kw", [1e30, float("inf")])
def test_a_boundless_set_point_makes_no_free_heat(setpoint_kw):
    scenario = one_hub({"load": demand(3, "heat"), "heater": {"type": "electric_heater"}}, 1, price=1)
    step = hub_mosaik.Simulation(scenario, dispatch=False).step({"home.heater": setpoint_kw})
    assert (step.cost, step.values["home.heater.heat_kw"]) == pytest.approx((3, 3), abs=1e-5)
