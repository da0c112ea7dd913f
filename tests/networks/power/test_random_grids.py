"""Whatever a grid holds, the results are pandapower's own, or the grid is refused."""

import copy
import json
import os

import numpy as np
import pandapower as pp
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import hub_mosaik
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant.system import Plant
from hub_mosaik.scenario.loading import load_case

from random_grid import BUSBAR, FEATURES, HIGH, STEPS, anywhere, random_grid
from support import demand, period

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning")

# Between them, these hold every feature.
QUICK = [
    "storage motor asymmetric_load asymmetric_sgen shunt ward impedance ring trafo3w switches dead_parts",
    "second_slack trafo3w switches pi_model losses_at_star switch_ratio neglected_branches warm_lines",
    "constant_impedance constant_loads no_angles from_results phase_shift",
    "constant_impedance constant_current switches gen xward",
    "slack_gen dcline loading_by_power loose",
    "svc ssc tcsc dc_grid",
    "gen limits_enforced phase_shift",
    "distributed_slack",
    "heated_lines",
    "iwamoto",
    "sweep",
    "gauss_seidel",
    "decoupled_xb",
    "decoupled_bx",
    "load_series slack_series switching_series discrete_tap tap_dependent_impedance",
    "continuous_tap characteristic",
    "tap_by_power switched_shunt",
    "inverter",
    "station droop",
]
LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
OUTPUTS = {
    "bus": "vm_pu",
    "line": "loading_percent",
    "trafo": "loading_percent",
    "trafo3w": "loading_percent",
}


def by_pandapower(net, hubs, load_scale):
    """Each step's result columns from `run_timeseries`, or None where it found no solution."""
    net, rows = copy.deepcopy(net), []
    indices = {table: net[table].index for table in OUTPUTS}
    scaling, loads = net.load.scaling.copy(), []
    varies = net.load.filter(like="const_").to_numpy().any() and net.user_pf_options.get("algorithm") != "gs"
    for bus, _ in hubs:
        if varies and bus in set(net.load.bus):
            # Behind a tiny impedance, a load is not scaled with the voltage-dependent ones at its bus.
            near, bus = bus, pp.create_bus(net, 20)
            pp.create_impedance(net, near, bus, 0.0, 1e-7, net.sn_mva)
        loads.append(pp.create_sgen(net, bus, 0.0))

    def before(_, step, *__, **___):
        net.sgen.loc[loads, "p_mw"] = [-kw[step] / 1000 for _, kw in hubs]
        net.sgen.loc[loads, "q_mvar"] = [-0.75 * kw[step] / 1000 for _, kw in hubs]
        if load_scale:
            net.load.scaling = scaling * load_scale[step]

    def after(net, step, converged, settled, _):
        row = {
            f"grid.{table}.{index}.{key}": net[f"res_{table}"][key].get(index, np.nan)
            for table, key in OUTPUTS.items()
            for index in indices[table]
        }
        row["grid.slack_kw"] = 1000 * (net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum())
        rows.append(row if converged and settled else None)

    OutputWriter(net, output_path=None, log_variables=[])
    hooks = {"progress_function": before, "output_writer_fct": after}
    for step in range(STEPS):
        try:
            run_timeseries(
                net, [step], verbose=False, check_controllers=False, recycle=False, numba=False, **hooks
            )
        except (pp.LoadflowNotConverged, pp.ControllerNotConverged):
            rows.append(None)
    return rows


def compare(seed, features):
    """The number of steps that were compared."""
    rng = np.random.default_rng(seed)
    net = random_grid(rng, features)
    buses = anywhere(rng), int(rng.choice([HIGH, BUSBAR, anywhere(rng)]))
    hubs = [(bus, rng.uniform(0, 1500, STEPS).tolist()) for bus in buses]
    load_scale = rng.uniform(0.5, 1.5, STEPS).tolist() if "load_series" not in features and seed % 2 else None
    scenario = {
        "time": period(STEPS),
        "supplies": {"power": {"carrier": "electricity", "buy_price": 1}},
        "grid": {"net": net, "load_scale": load_scale or 1},
        "hubs": {
            f"hub{number}": {"bus": bus, "power_factor": 0.8, "devices": {"load": demand(power_kw)}}
            for number, (bus, power_kw) in enumerate(hubs)
        },
    }
    try:
        expected = by_pandapower(net, hubs, load_scale)
    except Exception as error:
        with pytest.raises(hub_mosaik.HubMosaikError, match=f"cannot solve the grid: {type(error).__name__}"):
            hub_mosaik.plan(scenario)
        return 0
    case = load_case(scenario)
    plant = Plant(case)
    for step, row in enumerate(expected):
        if step == 2 and plant._grid.flow.state:  # as after a checkpoint
            state, plant = json.loads(json.dumps(plant._grid.flow.state, allow_nan=False)), Plant(case)
            plant._grid.flow.state = state
        ours = plant.step(step, Setpoints()).values
        if row is None:
            return step
        for column, value in row.items():
            unit = {"pu": 1, "percent": 100, "kw": 1000 * net.sn_mva}[column.rpartition("_")[2]]
            assert ours[column] == pytest.approx(value, abs=1e-6 * unit, nan_ok=True), (step, column)
    assert np.isfinite(
        plant._grid.flow.sensitivities(np.zeros(len(net.bus), complex), [5, len(net.bus)]).data
    ).all()
    return STEPS


def test_the_quick_grids_hold_every_feature():
    assert {name for names in QUICK for name in names.split()} == set(FEATURES)


@pytest.mark.parametrize("seed", range(len(QUICK)), ids=QUICK)
def test_each_feature_gives_what_pandapower_gives(seed):
    assert compare(seed, QUICK[seed].split()) == STEPS


@pytest.mark.parametrize("seed", range(100, 400 if LONG else 102))
def test_any_mix_gives_what_pandapower_gives_or_is_refused(seed, record_property):
    rng = np.random.default_rng([seed, 1])
    features = rng.choice(list(FEATURES), rng.integers(2, 7), replace=False).tolist()
    record_property("compared_steps", compare(seed, features))
