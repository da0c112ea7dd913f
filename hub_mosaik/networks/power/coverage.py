"""What the fast power flow is known to cover. Whatever is not listed here goes to `pandapower.runpp`."""

from __future__ import annotations

import pandas as pd

from hub_mosaik.networks.power.sources import Net

_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
_CONSTANT_POWERS = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_TABLES = {"bus", "ext_grid", "shunt", "ward", "protection", *_BRANCHES, *_CONSTANT_POWERS}

# These only shape the admittance matrix, or say how pandapower starts and which of its routines it calls.
_OPTIONS_AT_ANY_VALUE = {
    *("calculate_voltage_angles", "trafo_model", "trafo3w_losses", "switch_rx_ratio"),
    *("consider_line_temperature", "neglect_open_switch_branches", "check_connectivity"),
    *("init", "init_vm_pu", "init_va_degree", "numba", "lightsim2grid"),
    *("voltage_depend_loads", "run_control"),
}
_OPTIONS_AT_ONE_VALUE = {
    "ac": True,
    "mode": "pf",
    "algorithm": "nr",
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "distributed_slack": False,
    "tdpf": False,
}


def _other_elements(net: Net) -> list[str]:
    # Every table of elements has this column. The others hold data, such as costs and coordinates.
    return [
        name
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
        and name not in _TABLES
        and not name.startswith(("res_", "_"))
        and "in_service" in table
        and table.in_service.any()
    ]


def is_ac(net: Net) -> bool:
    return bool(net.user_pf_options.get("ac", True))


def has_plain_jacobian(net: Net) -> bool:
    """Whether slack, PV and PQ buses describe the grid, as `Admittance.sensitivities` assumes."""
    plain = set(_other_elements(net)) <= {"gen", "xward", "dcline", "controller"}
    return plain and is_ac(net) and not net.user_pf_options.get("distributed_slack")


def not_covered(net: Net) -> list[str]:
    """The grid's kinds of element and its options that stand against the fast power flow."""
    found = _other_elements(net)
    options = net.user_pf_options
    shares = net.load.filter(regex="^const_.*_percent$").to_numpy()[net.load.in_service.to_numpy(bool)]
    if shares.any() and options.get("voltage_depend_loads", True):
        found.append("voltage-dependent load")
    return found + [
        f"{key}={value}"
        for key, value in options.items()
        if key not in _OPTIONS_AT_ANY_VALUE and (key, value) not in _OPTIONS_AT_ONE_VALUE.items()
    ]
