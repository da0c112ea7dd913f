"""Seeded pandapower grids with every kind of element, load model, controller and power-flow option."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from pandapower.control.controller.DERController.DERBasics import QVCurve
from pandapower.timeseries import DFData

STEPS = 3
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
HIGH, BUSBAR, FEEDER = 0, 1, [2, 3, 4, 5]
FEATURES = {}
"""By name: a function that adds it to a grid."""


@cache
def _base():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20])
    pp.create_ext_grid(net, HIGH)
    pp.create_transformer(net, HIGH, BUSBAR, "25 MVA 110/20 kV")
    net.trafo.shift_degree = 0.0  # pandapower starts FACTS devices and slack generators at no angle
    pp.create_lines(net, [1, 2, 3, 4], FEEDER, 1.0, CABLE)
    pp.create_loads(net, FEEDER, 0.1)
    pp.create_sgens(net, FEEDER[-2:], 0.3, sn_mva=1.0)
    return net


def random_grid(rng, features):
    net = copy.deepcopy(_base())
    net.sn_mva = float(rng.choice([1, 10]))
    net.ext_grid.vm_pu = rng.uniform(0.98, 1.03)
    net.trafo.tap_pos = float(rng.integers(-2, 3))
    net.line.length_km = rng.uniform(0.5, 3, 4)
    net.load.p_mw, net.load.q_mvar = rng.uniform(0.1, 0.8, 4), rng.uniform(0, 0.3, 4)
    net.load.scaling = rng.uniform(0.5, 1.2, 4)
    for name in features:
        FEATURES[name](net, rng)
    return net


def feature(add):
    FEATURES[add.__name__] = add
    return add


def anywhere(rng):
    return int(rng.choice(FEEDER))


def spur(net, rng):
    """A bus of its own, so that no two elements hold one voltage."""
    bus = pp.create_bus(net, 20)
    pp.create_line(net, anywhere(rng), bus, 2.0, CABLE)
    return bus


def series(rng, low, high, columns=1):
    return DFData(pd.DataFrame(rng.uniform(low, high, (STEPS, columns)), columns=[*"abcd"][:columns]))


def at_a_bus(create, **keys):
    return lambda net, rng: create(net, anywhere(rng), **keys)


def option(**keys):
    return lambda net, _: pp.set_user_pf_options(net, **keys)


FEATURES |= {
    "storage": at_a_bus(pp.create_storage, p_mw=0.3, max_e_mwh=1, q_mvar=0.1),
    "motor": at_a_bus(pp.create_motor, pn_mech_mw=0.3, cos_phi=0.85, efficiency_percent=90),
    "asymmetric_load": at_a_bus(pp.create_asymmetric_load, p_a_mw=0.1, p_b_mw=0.2, q_c_mvar=0.1),
    "asymmetric_sgen": at_a_bus(pp.create_asymmetric_sgen, p_a_mw=0.2, q_b_mvar=0.1),
    "shunt": at_a_bus(pp.create_shunt, q_mvar=-0.4, p_mw=0.01),
    "ward": at_a_bus(pp.create_ward, ps_mw=0.2, qs_mvar=0.1, pz_mw=0.1, qz_mvar=0.05),
    "xward": at_a_bus(
        pp.create_xward, ps_mw=0.2, qs_mvar=0.1, pz_mw=0.1, qz_mvar=0.05, r_ohm=2, x_ohm=20, vm_pu=1
    ),
    "gen": lambda net, rng: pp.create_gen(net, spur(net, rng), 0.5, 1.0, min_q_mvar=-0.2, max_q_mvar=0.2),
    "slack_gen": lambda net, rng: pp.create_gen(net, spur(net, rng), 0.0, 1.0, slack=True, slack_weight=1),
    "second_slack": lambda net, rng: pp.create_ext_grid(net, spur(net, rng), 1.0, va_degree=-1),
    "ring": lambda net, rng: pp.create_line(net, BUSBAR, FEEDER[-1], 4.0, CABLE, parallel=2, df=0.8),
    "impedance": lambda net, rng: pp.create_impedance(net, 2, 4, 0.05, 0.1, 10, rtf_pu=0.06, xtf_pu=0.12),
    "dcline": lambda net, rng: pp.create_dcline(net, spur(net, rng), spur(net, rng), 0.3, 1, 0.01, 1, 1),
    "svc": lambda net, rng: pp.create_svc(net, spur(net, rng), 50, -100, 1.0, 140),
    "ssc": lambda net, rng: pp.create_ssc(net, spur(net, rng), 0.1, 5, 1.0),
    "tcsc": lambda net, rng: pp.create_tcsc(net, 3, spur(net, rng), 1, -10, 0.1, 170, controllable=False),
    "no_angles": option(calculate_voltage_angles=False),
    "pi_model": option(trafo_model="pi"),
    "loading_by_power": option(trafo_loading="power"),
    "losses_at_star": option(trafo3w_losses="star"),
    "switch_ratio": option(switch_rx_ratio=0.5),
    "neglected_branches": option(neglect_open_switch_branches=True),
    "constant_loads": option(voltage_depend_loads=False),
    "from_results": option(init="results"),
    "loose": option(tolerance_mva=1e-7, max_iteration=25),
    "iwamoto": option(algorithm="iwamoto_nr", max_iteration=50),
    "sweep": option(algorithm="bfsw"),
    "gauss_seidel": option(algorithm="gs", tolerance_mva=1e-4),
    "decoupled_xb": option(algorithm="fdxb"),
    "decoupled_bx": option(algorithm="fdbx"),
}


@feature
def trafo3w(net, rng):
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, HIGH, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=rng.integers(-2, 3))
    pp.create_loads(net, [middle, low], 2.0, 0.5)


@feature
def phase_shift(net, rng):
    net.trafo.shift_degree = 150.0


@feature
def switches(net, rng):
    fused, apart = pp.create_buses(net, 2, 20)
    pp.create_switch(net, anywhere(rng), fused, "b")
    pp.create_switch(net, anywhere(rng), apart, "b", z_ohm=0.5)
    pp.create_loads(net, [fused, apart], 0.2)
    pp.create_switch(net, 5, pp.create_line(net, 2, 5, 2.0, CABLE), "l", closed=False)


@feature
def dead_parts(net, rng):
    island = pp.create_bus(net, 20)
    pp.create_line(net, anywhere(rng), island, 1.0, CABLE, in_service=False)
    pp.create_load(net, island, 1.0)
    pp.create_bus(net, 20, in_service=False)
    pp.create_gen(net, anywhere(rng), 1.0, in_service=False)


@feature
def dc_grid(net, rng):
    one, other = (pp.create_bus_dc(net, 30) for _ in range(2))
    pp.create_line_dc_from_parameters(net, one, other, 5, 0.1, 0.5)
    for bus, mode, value in ((one, "vm_pu", 1.0), (other, "p_mw", 0.2)):
        modes = {"control_mode_ac": "q_mvar", "control_value_ac": 0.1, "control_mode_dc": mode}
        pp.create_vsc(net, spur(net, rng), bus, 0.1, 2, 0.1, control_value_dc=value, **modes)
    pp.create_load_dc(net, other, 0.05)


@feature
def constant_impedance(net, rng):
    net.load[["const_z_p_percent", "const_z_q_percent"]] = rng.uniform(0, 50, (len(net.load), 2))


@feature
def constant_current(net, rng):
    net.load[["const_i_p_percent", "const_i_q_percent"]] = rng.uniform(0, 50, (len(net.load), 2))


@feature
def limits_enforced(net, rng):
    net.sgen[["q_mvar", "min_q_mvar", "max_q_mvar", "min_p_mw", "max_p_mw"]] = 0.2, -0.1, 0.1, 0.0, 0.2
    pp.set_user_pf_options(net, enforce_q_lims=True, enforce_p_lims=True)


@feature
def distributed_slack(net, rng):
    pp.create_gen(net, spur(net, rng), 0.2, 1.0, slack_weight=0.5)
    pp.set_user_pf_options(net, distributed_slack=True)


@feature
def warm_lines(net, rng):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 4e-3
    pp.set_user_pf_options(net, consider_line_temperature=True)


@feature
def heated_lines(net, rng):
    weather = {"air_temperature_degree_celsius": 30.0, "wind_speed_m_per_s": 0.5, "wind_angle_degree": 45.0}
    sun = {"solar_radiation_w_per_sq_m": 800.0, "solar_absorptivity": 0.5, "emissivity": 0.5}
    wire = {"temperature_degree_celsius": 20.0, "alpha": 4e-3, "conductor_outer_diameter_m": 0.012}
    net.line = net.line.assign(tdpf=True, **weather, **sun, **wire)
    pp.set_user_pf_options(net, tdpf=True)


@feature
def load_series(net, rng):
    control.ConstControl(net, "load", "p_mw", [0, 1], ["a", "b"], series(rng, 0, 1, 2), scale_factor=1.5)
    control.ConstControl(net, "load", "scaling", 2, "a", series(rng, 0, 2))


@feature
def slack_series(net, rng):
    control.ConstControl(net, "ext_grid", "vm_pu", 0, "a", series(rng, 0.95, 1.05))


@feature
def switching_series(net, rng):
    line = pp.create_line(net, BUSBAR, 4, 3.0, CABLE)
    control.ConstControl(
        net, "line", "in_service", line, "a", DFData(pd.DataFrame({"a": [True, False, True]}))
    )


@feature
def discrete_tap(net, rng):
    control.DiscreteTapControl(net, 0, 0.99, 1.012)


@feature
def continuous_tap(net, rng):
    control.ContinuousTapControl(net, 0, 1.01)


@feature
def tap_by_power(net, rng):
    curve = control.Characteristic(net, [0, 5], [1.0, 1.03])
    control.VmSetTapControl(net, control.ContinuousTapControl(net, 0, 1.0).index, curve.index)


@feature
def tap_dependent_impedance(net, rng):
    control.TapDependentImpedance(net, [0], control.SplineCharacteristic(net, [-9, 0, 9], [10, 12, 15]).index)


@feature
def switched_shunt(net, rng):
    shunt = pp.create_shunt(net, FEEDER[-1], -0.3, step=1, max_step=5)
    control.DiscreteShuntController(net, shunt, 1.0, tol=5e-3)


@feature
def characteristic(net, rng):
    curve = control.Characteristic(net, [0.9, 1.1], [0.3, -0.3])
    control.CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 4, curve.index, tol=1e-2)


@feature
def inverter(net, rng):
    curve = QModelQVCurve(QVCurve([0.93, 0.99, 1.01, 1.07], [0.3, 0, 0, -0.3]))
    source = series(rng, 0.1, 0.9)
    errors = {"max_p_error": 1e-2, "max_q_error": 1e-2}
    DERController(net, [1], q_model=curve, data_source=source, p_profile=["a"], **errors)


def _station(net, rng):
    sgen = pp.create_sgen(net, spur(net, rng), 0.2)
    outputs = True, "sgen", "q_mvar", [sgen], [True], [1]
    inputs = "res_line", ["q_to_mvar"], [net.line.index[-1]]
    return control.BinarySearchControl(net, *outputs, *inputs, 0.1, voltage_ctrl=False, tol=1e-4)


FEATURES["station"] = _station


@feature
def droop(net, rng):
    station = _station(net, rng).index
    band = {"vm_set_lb": 0.995, "vm_set_ub": 1.005, "tol": 1e-4}
    control.DroopControl(net, q_droop_mvar=2, bus_idx=3, controller_idx=station, voltage_ctrl=False, **band)
