"""Scenarios derived from another: with parts left out or resized, or for a single day."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.design import grows_with_size
from hub_mosaik.scenario.model import Scenario, carriers_by_hub
from hub_mosaik.spec import Spec
from hub_mosaik.values import Listed, Profile

_S = TypeVar("_S", bound=Spec)
_OF_A_PROFILE = ("scale", "offset", "forecast")


def changed(spec: _S, **values: Any) -> _S:
    """A copy, in which only what differs counts as given, so that a written scenario stays short."""
    return spec.model_copy(
        update={key: new for key, new in values.items() if not _same(getattr(spec, key), new)}
    )


def _same(old: object, new: object) -> bool:
    return old is new or (isinstance(old, dict) and not old and not new)


def rebuilt(scenario: Scenario, scales: Mapping[str, float]) -> Scenario:
    """With each `<hub>.<device>` or link at a multiple of its size, left out at 0, and nothing to design."""

    def keep(parts: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        found = ((name, part, scales.get(prefix + name, 1.0)) for name, part in parts.items())
        return {name: _scaled(part, scale) for name, part, scale in found if scale}

    hubs = {
        name: changed(
            hub,
            devices=_recoupled(hub.devices, keep(hub.devices, f"{name}.")),
            max_apparent_kva=keep(hub.max_apparent_kva, f"{name}."),
        )
        for name, hub in scenario.hubs.items()
    }
    scenario = changed(scenario, hubs=hubs, links=keep(scenario.links), design=None)
    for name, carriers in carriers_by_hub(scenario).items():
        limits = {
            key: {carrier: kw for carrier, kw in getattr(hubs[name], key).items() if carrier in carriers}
            for key in ("max_import_kw", "max_export_kw")
        }
        hubs[name] = changed(hubs[name], **limits)
    return changed(scenario, hubs=hubs)


def _recoupled(devices: Mapping[str, Device], built: Mapping[str, Device]) -> dict[str, Device]:
    """So that no coupling names a device that was left out."""
    found = {
        name: device.among(built, name) if isinstance(device, Coupled) else built.get(name)
        for name, device in {**devices, **built}.items()
    }
    return {name: device for name, device in found.items() if device is not None}


def _scaled(value: Any, scale: float) -> Any:
    if scale == 1:
        return value
    if isinstance(value, Profile):
        return changed(value, **{key: _scaled(old, scale) for key, old in value if key in _OF_A_PROFILE})
    if isinstance(value, Device) and value.actual:
        actual = {key: _scaled(old, scale) if _grows(key) else old for key, old in value.actual.items()}
        value = changed(value, actual=type(value.actual)(actual))
    if isinstance(value, Spec):
        return changed(value, **{key: _scaled(old, scale) for key, old in value if _grows(key)})
    if isinstance(value, float) and value and math.isfinite(value):
        return float(f"{value * scale:.12g}")
    return value


def _grows(key: str) -> bool:
    return grows_with_size(key) or key == "absolute_error"


def excerpt(case: Case, first: int, steps: int) -> Scenario:
    """Some of the steps as a scenario of their own, with the actual values as exact forecasts.

    Its devices are the dispatcher's models, without their `actual`.
    """

    def cut(part: Any) -> Any:
        if isinstance(part, Profile):
            # Not validated, since a limit may be infinite.
            listed = Listed.model_construct(
                values=tuple(case.inputs.array(part)[first : first + steps].tolist())
            )
            listed._allowed = part.allowed
            return listed
        if isinstance(part, Device):
            part = changed(part, actual=type(part.actual)())
        if isinstance(part, Spec):
            return changed(part, **{key: cut(value) for key, value in part})
        return {key: cut(value) for key, value in part.items()} if type(part) is dict else part

    timeline = case.timeline
    start = timeline.start + first * timeline.step
    time = changed(case.scenario.time, start=start, end=start + steps * timeline.step)
    scenario: Scenario = cut(case.scenario)
    return changed(scenario, time=time, grid=scenario.grid and scenario.grid.from_step(first))
