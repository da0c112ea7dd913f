import numpy as np
import pytest

import hub_mosaik

from support import demand, gas, one_hub, run_with_inputs


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The hub of Huo's thesis, figure 4-1. In the second step only electricity flows."""
    devices = {
        "lights": demand([3, 2]),
        "heating": demand([18, 0], "heat"),
        "pump": {"type": "heat_pump", "cop": 4},
        "chp": {"type": "chp", "electric_efficiency": 0.3, "heat_efficiency": 0.5},
        "boiler": {"type": "boiler", "efficiency": 0.75},
    }
    send = {"home/pump.setpoint_kw": [4, 0], "home/chp.setpoint_kw": [1.2, 0]}
    send["home/boiler.setpoint_kw"] = [12, 0]
    return run_with_inputs(
        one_hub(devices, 2, price=1, supplies=gas(1)), tmp_path_factory.mktemp("hub"), send
    )


def test_dispatch_factors_by_hand(results):
    factors = hub_mosaik.dispatch_factors(results, "home")
    assert factors["electricity", "pump"].tolist() == pytest.approx([0.25, 0])
    assert factors["gas"].iloc[0].to_dict() == pytest.approx({"chp": 0.2, "boiler": 0.8})
    assert factors["gas"].iloc[1].isna().all()


def test_the_matrix_is_the_thesis_equation_4_7(results):
    v_e, v_g = 0.25, 0.2
    expected = [
        [1 - v_e, v_g * 0.3 * (1 - v_e)],
        [v_e * 4, v_g * (0.5 + 0.3 * v_e * 4) + 0.75 - v_g * 0.75],
    ]
    matrix = hub_mosaik.coupling_matrix(results, "home", at="2024-01-01 00:00")
    np.testing.assert_allclose(matrix.loc[["electricity", "heat"], ["electricity", "gas"]], expected)


def test_over_the_run_it_turns_the_energy_bought_into_the_energy_used(results):
    matrix = hub_mosaik.coupling_matrix(results, "home")
    bought = [results.series[f"home.exchange.{carrier}_kw"].sum() for carrier in matrix.columns]
    assert (matrix @ bought).to_dict() == pytest.approx({"electricity": 5, "heat": 18, "gas": 0})


def test_unserved_demand_is_no_output():
    devices = {"lights": demand(9), "heating": demand(2, "heat"), "rod": {"type": "electric_heater"}}
    short = hub_mosaik.plan(one_hub(devices, 1, price=1, hub={"max_import_kw": {"electricity": 4}}))
    outputs = hub_mosaik.coupling_matrix(short, "home")["electricity"] * 4
    assert outputs["electricity"] == pytest.approx(9 - short.series["home.unserved.electricity_kw"].item())
    assert outputs.sum() == pytest.approx(4)


def test_an_unknown_hub_or_time_is_named(results):
    with pytest.raises(hub_mosaik.ResultsError, match=r"no hub 'hom'.*home"):
        hub_mosaik.dispatch_factors(results, "hom")
    with pytest.raises(hub_mosaik.ResultsError, match="no step starts at 2024-01-01 00:30"):
        hub_mosaik.coupling_matrix(results, "home", at="2024-01-01 00:30")
