"""A case as plain data, which another process can load."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.networks.gas.network import Gas
from hub_mosaik.networks.heat.network import HeatNetwork
from hub_mosaik.networks.power.grid import Grid
from hub_mosaik.scenario.case import Case
from hub_mosaik.series.resampling import resample, to_seconds
from hub_mosaik.spec import Spec, format_duration
from hub_mosaik.values import Array, Timed


def to_data(case: Case, *, expanded: bool = True) -> dict[str, Any]:
    """JSON-able. Files keep their absolute paths; pandas Series and pandapower nets are written out.

    Unless `expanded`, it has the templates of `populate` in place of their hubs.
    """
    scenario = case.scenario if expanded or not case.homes else case.written

    def on_steps(series: pd.Series) -> Array:
        timeline = case.timeline
        if not isinstance(series.index, pd.DatetimeIndex):
            return series.to_numpy(float)
        return resample(to_seconds(series.index, timeline.timezone), series.to_numpy(float), timeline)

    def convert(part: object) -> Any:
        match part:
            case Timed():
                values = (
                    case.inputs.array(part) if scenario is case.scenario else part.finish(on_steps(part.data))
                ).tolist()
                return (
                    values
                    if part.forecast is None
                    else {"values": values, "forecast": convert(part.forecast)}
                )
            case Spec():
                given = {key: value for key, value in part if key in part.model_fields_set}
                if isinstance(part, Grid | Gas | HeatNetwork) and not isinstance(part.net, str | None):
                    given["net"] = net_to_json(part.net)
                fields = type(part).model_fields
                data = {fields[key].alias or key: convert(value) for key, value in given.items()}
                return {"type": part.type, **data} if isinstance(part, Device) else data
            case Mapping():
                return {key: convert(value) for key, value in part.items()}
            case tuple() | list():
                return [convert(value) for value in part]
            case pd.Series() | np.ndarray():  # in a template
                return (on_steps(part) if isinstance(part, pd.Series) else part).tolist()
            case timedelta():
                return format_duration(part)
            case datetime() | Path():
                return str(part)
        return part

    return {"version": scenario.version, **convert(scenario)}


def net_to_json(net: Any) -> str:
    """With the package that it is from: pandapower or pandapipes."""
    return str(import_module(type(net).__module__.partition(".")[0]).to_json(net))
