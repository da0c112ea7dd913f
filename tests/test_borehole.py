import numpy as np
import pytest
from scipy import signal

import hub_mosaik

from support import column, demand, one_hub, problems, warnings_of, world


def wall_c(extraction_kw, step_min):
    """BoreholeSim alone, with a volume that makes a kW one W/m³."""
    scenario = one_hub({}, len(extraction_kw), step_min=step_min, boreholes={"field": {"volume_m3": 1000}})
    with world() as stage:
        field = stage.start("BoreholeSim", scenario=scenario).Borehole(name="field")
        probe = stage.start("Probe", step_size=60 * step_min)
        source = stage.start("Probe", step_size=60 * step_min, send={"extraction_kw": extraction_kw})
        stage.connect(source.Probe(), field, "extraction_kw")
        stage.connect(field, probe.Probe(), "wall_c")
        stage.run(60 * step_min * len(extraction_kw), print_progress=False)
        return np.array(probe.received()["wall_c"])


@pytest.mark.parametrize("step_min", [5, 20, 60])
def test_the_published_step_response_at_any_step(step_min):
    drop_k = 20 - wall_c([1000] * (1800 // step_min), step_min)
    assert (drop_k[60 // step_min - 1], drop_k[-1]) == pytest.approx((0.244, 0.784), abs=5e-4)


@pytest.mark.parametrize("step_min", [1, 1440])
def test_any_load_gives_what_scipy_makes_of_the_transfer_function(step_min):
    load = np.random.default_rng(0).uniform(-500, 1500, 12)
    function = [8.693e-8, 3.625e-13], [1, 0.0001488, 1.079e-10]
    _, drop_k, _ = signal.lsim(function, np.append(load, 0), np.arange(13) * 60.0 * step_min, interp=False)
    np.testing.assert_allclose(20 - wall_c(load.tolist(), step_min), drop_k[1:], atol=1e-9)


def two_pumps(steps, step_min=60):
    pump = {"type": "heat_pump", "borehole": "field"}
    scenario = one_hub(
        {"heating": demand(30, "heat"), "pump": pump},
        steps,
        price=1,
        step_min=step_min,
        boreholes={"field": {"count": 2}},
    )
    scenario["hubs"]["shop"] = {"devices": {"heating": demand(10, "heat"), "pump": pump | {"supply_c": 35}}}
    return scenario


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_pumps_share_a_field_and_their_cop_follows_its_wall(solve):
    results = solve(two_pumps(4))
    before_c = results.series["borehole.field.wall_c"].shift(fill_value=20).to_numpy()
    assert (np.diff(before_c) < 0).all()
    home_cop, shop_cop = 0.0850 * before_c + 2.3483, 0.1265 * before_c + 4.2335
    assert (-30 / home_cop).tolist() == column(results, "home.pump.electricity_kw")
    assert (40 - 30 / home_cop - 10 / shop_cop).tolist() == column(results, "borehole.field.extraction_kw")


def test_the_published_function_warns_when_used_for_too_long():
    assert not warnings_of(hub_mosaik.plan(two_pumps(15, 1440)), "model_validity")
    assert warnings_of(hub_mosaik.plan(two_pumps(17, 1440)), "model_validity")[0]["place"] == "borehole.field"


def test_a_pump_needs_one_source_of_its_cop():
    devices = {"first": {"type": "heat_pump"}, "second": {"type": "heat_pump", "borehole": "feld"}}
    assert problems(one_hub(devices, 1, boreholes={"field": {}})) == [
        "hubs.home.devices.first.cop: give either `cop` or `borehole`",
        "hubs.home.devices.second.borehole: there is no borehole 'feld'; did you mean 'field'?",
    ]
