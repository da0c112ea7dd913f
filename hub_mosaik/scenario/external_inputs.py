"""Parameters that another simulator feeds or foresees. The dispatcher knows only what it was sent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.meters import meters_of
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.values import Allowed, Composed, Named, Persistence, Profile, Varying

_YESTERDAY = Persistence(persistence=timedelta(hours=24))


class ExternalInput(Profile):
    """Stands in for such a parameter in the dispatcher's copy of the scenario."""

    parameter: str


def forecast_of(value: Varying, scenario: Scenario) -> object:
    """The `forecast` that a value states or inherits, or None. Of several terms, persistence counts last."""
    while isinstance(value, Named) and value.forecast is None:
        value = scenario.series[value.series]
    if isinstance(value, Composed) and value.forecast is None:
        stated = filter(None, (forecast_of(term, scenario) for term in value.terms.values()))
        return min(stated, key=lambda forecast: isinstance(forecast, Persistence), default=None)
    return getattr(value, "forecast", None)


def foreseeable(scenario: Scenario) -> dict[str, Allowed]:
    """What another simulator may forecast: a series by its name, a price, or a stated key of a device."""
    found = dict.fromkeys(scenario.series, Allowed(unlimited=True))
    for name, supply in scenario.supplies.items():
        prices = (key for key in ("buy_price", "sell_price") if getattr(supply, key) is not None)
        found |= {f"supply.{name}.{key}": Allowed() for key in prices}
    for hub, name, device in devices_of(scenario):
        stated = device.model_fields_set
        found |= {
            f"{hub}.{name}.{key}": allowed for key, allowed in device.varying().items() if key in stated
        }
    return found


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


def with_external_inputs(case: Case, fed: Iterable[str], foreseen: Iterable[str] = ()) -> Case:
    """The dispatcher's copy of a case, in which these parameters have other forecasts than the scenario's."""
    scenario, arrays = case.scenario, {}
    hubs, series, supplies = dict(scenario.hubs), dict(scenario.series), dict(scenario.supplies)
    methods = {name: _persistence(scenario, name) for name in fed} | dict.fromkeys(foreseen, _YESTERDAY)
    for parameter, method in sorted(methods.items()):
        external = ExternalInput(parameter=parameter, forecast=method)
        match parameter.split("."):
            case [name]:
                stated, series[name], external._allowed = series[name], external, Allowed(unlimited=True)
            case ["supply", name, key]:
                stated = getattr(supplies[name], key)
                supplies[name] = supplies[name].model_copy(update={key: external})
            case [hub, name, key]:
                device = hubs[hub].devices[name]
                stated, external._allowed = getattr(device, key), device.varying()[key]
                devices: dict[str, Any] = {
                    **hubs[hub].devices,
                    name: device.model_copy(update={key: external}),
                }
                hubs[hub] = hubs[hub].model_copy(update={"devices": devices})
        arrays[id(external)] = case.inputs.array(stated)
    other = case.with_sections(hubs=hubs, series=series, supplies=supplies)
    other.inputs, other.meters = case.inputs.replaced(arrays), meters_of(other.scenario)
    return other
