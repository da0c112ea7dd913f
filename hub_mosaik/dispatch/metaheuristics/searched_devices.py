"""The devices whose schedules a particle holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import cast

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, Window
from hub_mosaik.devices.parts.base import Device, Now, Role
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import DeviceState
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.dispatch_checks import is_decomposed, stores_energy
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Profile, Varying


@dataclass(frozen=True)
class SearchedDevice:
    hub: str
    name: str
    device: Device
    pays: bool
    """Whether the objective counts its own costs, such as wear."""
    worth_at_end: Quantity
    """Of a kWh that it holds, by step: zero in all but the last."""

    @property
    def key(self) -> str:
        return f"{self.hub}.{self.name}"


def searched_devices(formulation: Formulation) -> list[SearchedDevice]:
    """Those that link one step to the next. If the search is not decomposed, every converter too."""
    case, program, found = formulation.case, formulation.program, []
    every = not is_decomposed(case.scenario)
    owners = [variable.owner for variable in program.variables]
    paying = {owners[term.variable] for cost in program.costs for term in cost.terms}
    paying |= {owners[variable] for variable, _ in program.squares}
    worths: dict[str, Quantity] = {}
    for credit in program.credits:
        for term, factor in credit.terms.items():
            worths.setdefault(owners[term.variable], factor)
    for hub, name, device in devices_of(case.scenario):
        owner, stores = f"hubs.{hub}.devices.{name}", stores_energy(device)
        converts = device.role is Role.CONVERTER and (every or device.boreholes or _remembers(case, device))
        if f"{hub}.{name}" in formulation.controls and (stores or converts):
            found.append(
                SearchedDevice(hub, name, device, owner in paying, worths.get(owner, 0.0) if stores else 0.0)
            )
    return found


def _remembers(case: Case, device: Device) -> bool:
    """Whether running at its least or at its most changes what a converter can do next."""
    now = partial(Now, case.timeline.step_h, case.inputs.at(0), lambda _: np.nan)
    first = now(device.initial_state())
    limits = device.limits(first)
    ends_kw = limits.low_kw, min(limits.high_kw, 1e9)
    return any(device.limits(now(device.outcome(first, kw).state)) != limits for kw in ends_kw)


def pin(program: Program, actual: Expression, wanted: Expression | Quantity, weight: float) -> Expression:
    """Let each kW between the two cost `weight` times the window's highest price. Returns their distance."""
    over, under = program.variable(), program.variable()
    program.require((actual - over + under).equals(wanted))
    program.penalise((over + under) * (weight / Penalty.SPILL.value), Penalty.SPILL)
    return over + under


def steps_ahead(case: Case, window: Window) -> list[Callable[[DeviceState], Now]]:
    """What a device meets in each step of a window, by the forecasts."""
    forecasts: dict[int, list[float]] = {}

    def value(step: int, parameter: Varying) -> float:
        if type(parameter) is float or not isinstance(parameter, Profile):
            return cast(float, parameter)
        if id(parameter) not in forecasts:
            forecasts[id(parameter)] = window.forecast(parameter).tolist()
        return forecasts[id(parameter)][step]

    @cache
    def wall_c(borehole: str) -> float:
        return window.state.boreholes[borehole].wall_c

    def at(step: int) -> Callable[[DeviceState], Now]:
        step_h, values = case.timeline.step_h, partial(value, step)
        last = step == window.length - 1 and not window.steps_after
        new_day = case.timeline.period_starts("day").item(window.start + step)
        return lambda state: Now(step_h, values, wall_c, state, last, new_day)

    return [at(step) for step in range(window.length)]
