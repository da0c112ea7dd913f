"""Devices that are stepped as arrays must do what their own equations say."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik.devices import Boiler, Limits
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant import actual_values, device_arrays
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.topology import HubInputs, Topology, Units
from hub_mosaik.scenario.loading import load_case

from random_system import random_system
from support import battery, demand, gas, one_hub


def appliances(rng, steps):
    def many(low, high):
        return rng.uniform(low, high, steps).tolist()

    return {
        "air": {"type": "air_heat_pump", "outdoor_c": many(-10, 15), "availability": [0, *many(0, 1)[1:]]},
        "rod": {"type": "electric_heater", "max_heat_kw": many(0, 4), "ramp_up_kw_per_h": many(0, 1)},
        "roof": {"type": "pv", "irradiance_w_per_m2": many(0, 900), "peak_kw": 4, "outdoor_c": many(0, 30)},
        "mill": {"type": "wind_turbine", "wind_m_per_s": many(0, 30), "rated_kw": 2, "curtailable": False},
        "spare": battery(4, min_kwh=many(0, 3), standby_kw=many(0, 1), discharge_efficiency=many(0.5, 1)),
    }


def play(case, setpoints_kw):
    hubs = Hubs(case)
    return [
        (hubs.step(step, HubInputs(Setpoints(given))), hubs.state.to_json())
        for step, given in enumerate(setpoints_kw)
    ]


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_arrays_give_what_the_devices_give_one_by_one(seed, tight):
    (scenario, steps, _), rng = random_system(seed, tight=tight), np.random.default_rng(seed)
    scenario["hubs"]["hub0"]["devices"] |= appliances(rng, steps)
    case = load_case(scenario)
    topology = Topology(case)
    assert set(topology.singles) == {f"{link['from']}.{name}" for name, link in scenario["links"].items()}
    setpoints_kw = [
        {key: rng.uniform(-4, 6) for key in topology.parts if rng.random() < 0.7} for _ in range(steps)
    ]
    with mock.patch.object(actual_values, "_BLOCK_STEPS", 3):
        together = play(case, setpoints_kw)
    with mock.patch.object(device_arrays, "linear_form", return_value=None):
        alone = play(case, setpoints_kw)
    for (record, state), (expected, expected_state) in zip(together, alone, strict=True):
        assert record.values == pytest.approx(expected.values, abs=1e-7)
        assert sorted(event[:2] for event in record.events) == sorted(event[:2] for event in expected.events)
        assert state == {key: pytest.approx(part, abs=1e-7) for key, part in expected_state.items()}


def test_only_the_device_that_covers_a_mismatch_leaves_the_arrays():
    devices = {
        "heating": demand(3, "heat"),
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "tank": battery(10, carrier="heat", final_kwh=0),
    }
    case = load_case(one_hub(devices, 1, supplies=gas(0.1)))
    with mock.patch.object(Units, "_make", autospec=True, side_effect=Units._make) as make:
        play(case, [{"home.boiler": 3.0}])
        make.assert_not_called()
        ((record, _),) = play(case, [{"home.boiler": 2.0}])
    assert [call.args[1] for call in make.call_args_list] == ["home.tank"]
    assert record.values["home.tank.energy_kwh"] == pytest.approx(4)


def test_a_subclass_with_physics_of_its_own_is_stepped_by_them():
    class Throttled(Boiler):
        def limits(self, now):
            return Limits(0.0, 1.0, 0.0)

    devices = {"heating": demand(3, "heat"), "boiler": Throttled(efficiency=0.9)}
    ((record, _),) = play(load_case(one_hub(devices, 1, supplies=gas(0.1))), [{"home.boiler": 3.0}])
    assert record.values["home.unserved.heat_kw"] == pytest.approx(2)
