"""The devices whose schedules a particle holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import cast

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, Window, evaluate
from hub_mosaik.devices.parts.base import Device, Now, Role
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import DeviceState
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.dispatch_checks import is_decomposed, stores_energy
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array, Profile, Varying


@dataclass(frozen=True)
class SearchedDevice:
    hub: str
    name: str
    device: Device
    pays: bool
    """Whether the objective counts its own costs, such as wear."""
    end_cost: Callable[[Window, Array], Array | float]
    """Of the energies that it may end a window with."""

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
    for hub, name, device in devices_of(case.scenario):
        owner, stores = f"hubs.{hub}.devices.{name}", stores_energy(device)
        converts = device.role is Role.CONVERTER and (every or device.boreholes or _remembers(case, device))
        if f"{hub}.{name}" in formulation.controls and (stores or converts):
            found.append(
                SearchedDevice(
                    hub,
                    name,
                    device,
                    owner in paying,
                    partial(_end_cost, formulation, owner if stores else None),
                )
            )
    return found


def _end_cost(
    formulation: Formulation, owner: str | None, window: Window, energy_kwh: Array
) -> Array | float:
    """A store's energy is its first state, or else what it values itself."""
    program = formulation.program
    if (variable := formulation.states.get((owner or "", 1))) is not None:
        cost = None if program.terminal is None else evaluate(program.terminal, window)
        return 0.0 if cost is None else cost.of(variable, energy_kwh)
    factors = (item for credit in program.end_credits for item in credit.terms.items())
    worth = next((factor for term, factor in factors if program.variables[term.variable].owner == owner), 0.0)
    return np.asarray(-np.ravel(evaluate(worth, window))[-1] * energy_kwh)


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
