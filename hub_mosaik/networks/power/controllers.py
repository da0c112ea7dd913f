"""A grid's own pandapower controllers: what they set, the series they follow, and one step of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.errors import InputError, RunError, hint
from hub_mosaik.networks.power.sources import Net


def controllers_of(net: Net) -> dict[str, Any]:
    """Those in service, by a name for messages. A `ConstControl` with no series does nothing."""
    from pandapower.control.controller.const_control import ConstControl

    table = net.controller
    return {
        f"controller {index} ({type(controller).__name__})": controller
        for index, controller, in_service in zip(table.index, table.object, table.in_service, strict=True)
        if in_service and not (type(controller) is ConstControl and controller.data_source is None)
    }


def follows_series(net: Net) -> bool:
    return any(getattr(one, "data_source", None) is not None for one in controllers_of(net).values())


def controlled_cells(net: Net) -> dict[tuple[str, str, int], str]:
    """The controller that sets a cell, by table, column and index. Taps and shunt steps are left out."""
    from pandapower.control.controller.const_control import ConstControl
    from pandapower.control.controller.pq_control import PQController

    cells: dict[tuple[str, str, int], str] = {}
    for name, one in controllers_of(net).items():
        if isinstance(one, PQController):
            table, columns, rows = one.element, ["q_mvar"], one.element_index
            if one.data_source is not None and one.p_profile is not None:
                columns.append("p_mw")
        elif isinstance(one, ConstControl) and one.data_source is not None:
            table, columns, rows = one.element, [one.variable], one.element_index
        elif hasattr(one, "output_element"):
            table, columns, rows = one.output_element, [one.output_variable], one.output_element_index
        else:
            continue
        cells |= {(table, column, row): name for column in columns for row in np.ravel(rows).tolist()}
    return cells


def offer_power(net: Net, table: str, rows: Collection[int]) -> None:
    """An inverter keeps its own copy of the power that it could feed in. Renew that for these rows."""
    from pandapower.control.controller.pq_control import PQController

    for one in net.controller.object:
        if isinstance(one, PQController) and one.element == table:
            present_mw = net[table].p_mw[one.element_index]
            one.p_mw = present_mw.where(present_mw.index.isin(rows), one.p_mw)


def _series(net: Net) -> Iterator[tuple[str, Any, pd.DataFrame, list[Any]]]:
    """Each controller that reads a `DFData`: its name, itself, the table, and the columns that it reads."""
    for name, one in controllers_of(net).items():
        if (table := getattr(getattr(one, "data_source", None), "df", None)) is not None:
            given = [getattr(one, key, None) for key in ("profile_name", "p_profile", "q_profile")]
            lists = [list(part) if np.ndim(part) else [part] for part in given if part is not None]
            yield name, one, table, [column for part in lists for column in part]


def check_models(net: Net) -> None:
    """`to_json` writes an inverter's models as mere text."""
    for name, one in controllers_of(net).items():
        for key in ("q_model", "pqv_area"):
            if isinstance(getattr(one, key, None), str):
                raise InputError(
                    f"its {name} lost its {key} when pandapower saved it; "
                    "pass the grid as `net` from Python, and use neither a sweep nor other processes"
                )


def check_series(net: Net, steps: int) -> None:
    """Step n of a run is pandapower's time step n, which is the row with that label."""
    for name, _, table, columns in _series(net):
        for column in columns:
            if column not in table:
                known = hint(str(column), map(str, table.columns))
                raise InputError(f"the series of its {name} have no column {column!r}{known}")
        rows = pd.RangeIndex(steps)
        if not (table.index.is_unique and rows.isin(table.index).all()):
            span = f" from {table.index[0]} to {table.index[-1]}" if len(table) else ""
            raise InputError(
                f"the series of its {name} have {len(table)} rows{span}, "
                f"but need one for each step of the run, numbered from 0 to {steps - 1}"
            )
        for row, column in np.argwhere(table.loc[rows, columns].isna().to_numpy()):
            raise InputError(f"the series {columns[column]!r} of its {name} has no value in row {row}")


def shift_series(net: Net, first: int) -> bool:
    """Make row `first` the one for step 0. Whether there are any series."""
    found = list(_series(net))
    for _, one, table, _ in found:
        one.data_source.df = table.set_axis(table.index - first)
    return bool(found)


def series_reach(net: Net) -> tuple[float, float]:
    """At most, the MW that the controllers' series add up to, and the `scaling` that they set."""
    power_mw, scaling = 0.0, 1.0
    for _, one, table, columns in _series(net):
        variable = getattr(one, "variable", "")
        if columns and (variable == "scaling" or (variable.startswith("p") and variable.endswith("_mw"))):
            factor = getattr(one, "profile_scale", one.scale_factor)
            factor = factor if getattr(one, "ts_absolute", True) else factor * one.sn_mva.to_numpy()
            peaks = np.abs(table[columns].to_numpy(float) * factor)
            if variable == "scaling":
                scaling = max(scaling, np.nanmax(peaks))
            else:
                power_mw += np.nanmax(peaks, axis=0).mean() * np.size(one.element_index)
    return float(power_mw), float(scaling)


def settings(value: Any, depth: int = 10) -> object:
    """A controller or characteristic with all that it holds, as data that is the same in every process."""
    match value:
        case None | str() | int() | float() | np.generic() | pd.DataFrame() | pd.Series():
            return value
        case np.ndarray() | pd.Index():
            return settings(value.tolist(), depth)
        case list() | tuple() if depth:
            return [settings(part, depth - 1) for part in value]
        case dict() if depth:
            return {str(key): settings(part, depth - 1) for key, part in value.items() if str(key)[:1] != "_"}
    own = getattr(value, "__dict__", None)
    return [type(value).__name__, settings(own, depth - 1) if depth else None]


def control_step(net: Net, step: int, power_flow: Callable[[], None]) -> None:
    """One time step as `pandapower.timeseries.run_timeseries` takes it, but with no output writer."""
    from pandapower.control.controller.const_control import ConstControl
    from pandapower.control.run_control import ctrl_variables_default, run_control

    for name, _, table, _ in _series(net):
        if step not in table.index:
            raise RunError(f"the series of the grid's {name} have no row {step}")
    variables = ctrl_variables_default(net, run=lambda *_, **__: power_flow())
    # The others read results, which must be of this step. A ConstControl asks for a flow in any case.
    variables["initial_run"] = {*map(type, controllers_of(net).values())} != {ConstControl}
    in_order = [one for level in variables["controller_order"] for one, _ in level]
    for one in in_order:
        one.time_step(net, step)
    try:
        run_control(net, variables)
    finally:
        for one in in_order:
            one.finalize_step(net, step)
