"""Parameters that another simulator feeds. The dispatcher knows them only from what was measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.values import Named, Persistence, Profile, Varying

_YESTERDAY = Persistence(persistence=timedelta(hours=24))


class ExternalInput(Profile):
    """Stands in for such a parameter in the dispatcher's copy of the scenario."""

    parameter: str


def forecast_of(value: Varying, scenario: Scenario) -> object:
    """The `forecast` that a value states or inherits, or None."""
    while isinstance(value, Named) and value.forecast is None:
        value = scenario.series[value.series]
    return getattr(value, "forecast", None)


def _persistence(scenario: Scenario, parameter: str) -> Persistence | None:
    """None if the scenario states a forecast that does not come from the past."""
    hub, device, key = parameter.split(".")
    stated = forecast_of(getattr(scenario.hubs[hub].devices[device], key), scenario) or _YESTERDAY
    return stated if isinstance(stated, Persistence) else None


def remember(
    case: Case, before: Mapping[str, list[float]], given: Mapping[str, Mapping[str, float]]
) -> dict[str, Any]:
    """`Measurements.external_inputs` after one more step, in which `given` came by device and parameter."""
    kept = {}
    for device, values in given.items():
        for key, value in values.items():
            parameter = f"{device}.{key}"
            if (method := _persistence(case.scenario, parameter)) is not None:
                period = max(case.timeline.steps_in(method.persistence), 1)
                kept[parameter] = [*before.get(parameter, ()), value][-period:]
    return kept


def with_external_inputs(case: Case, parameters: Iterable[str]) -> Case:
    """The dispatcher's copy of a case, in which these parameters are forecast from their past."""
    hubs, arrays = dict(case.scenario.hubs), {}
    for parameter in parameters:
        hub, name, key = parameter.split(".")
        device = hubs[hub].devices[name]
        external = ExternalInput(parameter=parameter, forecast=_persistence(case.scenario, parameter))
        external._allowed = device.varying()[key]
        arrays[id(external)] = case.inputs.array(getattr(device, key))
        devices: dict[str, Any] = {**hubs[hub].devices, name: device.model_copy(update={key: external})}
        hubs[hub] = hubs[hub].model_copy(update={"devices": devices})
    other = case.with_sections(hubs=hubs)
    other.inputs = case.inputs.replaced(arrays)
    return other
