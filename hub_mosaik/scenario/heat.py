"""A case's heat network, and the place of each hub in it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hub_mosaik.devices.heat_pump import HeatPump
from hub_mosaik.devices.parts.supply_temperature import SuppliesAtTemperature
from hub_mosaik.errors import InputError, Problem, RunError, hint
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.heat.heat_flow import HeatFlow
from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.networks.heat.network import HeatNetwork
from hub_mosaik.networks.heat.pandapipes_net import read_pandapipes
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.networks.heat.valves import Conditions
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.scenario.inputs import Inputs
from hub_mosaik.scenario.model import PUMP, Scenario, built_devices_of
from hub_mosaik.spec import Damaged
from hub_mosaik.values import Varying

_KEY = "heat_network"


class CaseHeat:
    """Ask for `problems` before anything else."""

    def __init__(self, scenario: Scenario, given: HeatNetwork, inputs: Inputs) -> None:
        self._scenario, self._given, self._inputs = scenario, given, inputs

    @cached_property
    def _read(self) -> tuple[HeatNetwork, dict[str, str], list[str]]:
        given = self._given
        return read_pandapipes(given) if given.from_pandapipes else (given, {n: n for n in given.nodes}, [])

    @property
    def spec(self) -> HeatNetwork:
        """With its nodes and pipes listed, also if they are from pandapipes."""
        return self._read[0]

    @cached_property
    def layout(self) -> HeatLayout:
        return HeatLayout.of(self.spec)

    @cached_property
    def hubs(self) -> dict[str, int]:
        """By hub, its node's position."""
        hubs, names, position = self._scenario.hubs, self._read[1], self.layout.position
        return {
            name: position[names[hub.heat_node]] for name, hub in hubs.items() if hub.heat_node is not None
        }

    def open(self, step_s: float) -> HeatFlow:
        return HeatFlow(self.layout, step_s, self.spec.max_substep.total_seconds())

    def conditions(self, value: Callable[[Varying], float], supply_c: float | None = None) -> Conditions:
        """In one step. `supply_c` is a set-point, which `supply_range_c` may bound."""
        spec = self.spec
        if supply_c is None:
            supply_c = value(spec.supply_c)
        elif spec.supply_range_c is not None:
            supply_c = min(max(supply_c, spec.supply_range_c[0]), spec.supply_range_c[1])
        return_c, delta_k = (None if key is None else value(key) for key in (spec.return_c, spec.delta_k))
        if return_c is not None and return_c >= supply_c:
            raise RunError(
                f"the heat network's supply of {supply_c:g} °C is not above its return ({return_c:g})"
            )
        return Conditions(supply_c, value(spec.ground_c), return_c, delta_k)

    def state(self, measured: Measurements) -> HeatState:
        """The initial one, if nothing has been measured yet."""
        if measured.heat_network:
            return HeatState.from_json(measured.heat_network, self.layout)
        spec, first = self.spec, self.conditions(self._inputs.at(0))
        return self.open(1.0).filled(
            first.supply_c if spec.initial_supply_c is None else spec.initial_supply_c,
            first.cooled_c if spec.initial_return_c is None else spec.initial_return_c,
        )

    def limits(self) -> Iterator[ColumnLimit]:
        """Only those that are given: of the nodes, and then of the pipes."""
        layout = self.layout
        for name, least_c in zip(layout.nodes, layout.min_supply_c.tolist(), strict=True):
            if math.isfinite(least_c):
                place = f"{_KEY}.node.{name}"
                yield ColumnLimit(f"{place}.supply_c", "temperature", least_c, math.inf, f"{place}.demand_kw")
        for name, most in zip(layout.pipes, layout.max_kg_per_s.tolist(), strict=True):
            if math.isfinite(most):
                yield ColumnLimit(f"{_KEY}.pipe.{name}.flow_kg_per_s", "mass_flow", -most, most)

    def problems(self, damaged: Damaged) -> Iterator[Problem]:
        scenario, given = self._scenario, self._given
        source = (_KEY, "net" if given.file is None else "file")
        try:
            spec, names, _ = self._read
        except InputError as error:
            yield Problem(source, str(error))
            return
        for key, message in spec.topology_mistakes():
            if given.from_pandapipes:
                yield Problem(source, f"{'.'.join(map(str, key))}: {message}")
            else:
                yield Problem((_KEY, *key), message)
        if _KEY in scenario.hubs:
            yield Problem(("hubs", _KEY), f"'{_KEY}' begins other result columns; give the hub another name")
        for name, hub in scenario.hubs.items():
            if hub.heat_node is not None and hub.heat_node not in names:
                message = f"there is no heat node '{hub.heat_node}'{hint(hub.heat_node, names)}"
                yield Problem(("hubs", name, "heat_node"), message)
        if (payer := spec.pump_hub) is not None and not damaged(("hubs", payer)):
            if payer not in scenario.hubs:
                yield Problem((_KEY, "pump_hub"), f"there is no hub '{payer}'{hint(payer, scenario.hubs)}")
            elif PUMP in scenario.hubs[payer].devices or PUMP in scenario.links:
                yield Problem((_KEY, "pump_hub"), f"'{PUMP}' names its pumps; rename that device or link")
        if not self._inputs.problems and not damaged(("series",)):
            yield from self._temperature_problems()

    def _temperature_problems(self) -> Iterator[Problem]:
        spec, timeline = self.spec, self._scenario.time.timeline()
        supply_c = self._inputs.array(spec.supply_c)
        low_c, high_c = spec.supply_range_c or (-math.inf, math.inf)

        def first(bad: np.ndarray) -> Iterator[tuple[int, str]]:
            for step in np.flatnonzero(bad)[:1].tolist():
                yield step, "" if bad.all() else f"at {timeline.label(step)}, "

        for step, when in first((supply_c < low_c) | (supply_c > high_c)):
            message = f"{when}{supply_c[step]:g} is outside supply_range_c ({low_c:g} to {high_c:g})"
            yield Problem((_KEY, "supply_c"), message)
        what = "supply_c"
        if spec.supply_range_c is not None:
            supply_c, what = np.full(timeline.steps, low_c), "the lowest of supply_range_c"
        if spec.return_c is not None:
            return_c = self._inputs.array(spec.return_c)
            for step, when in first(return_c >= supply_c):
                side = "above" if return_c[step] > supply_c[step] else "not below"
                message = f"{when}{return_c[step]:g} is {side} {what} ({supply_c[step]:g})"
                yield Problem((_KEY, "return_c"), message)

    def doubts(self) -> Iterator[Problem]:
        layout, used = self.layout, set(self.hubs.values())
        if not used:  # the network alone, for a HeatSim
            return
        if not any(layout.is_source[at] for at in used):
            yield Problem((_KEY,), "no hub has a source as its `heat_node`, so nothing feeds the network")
        if idle := [name for name in self._read[2] if layout.position[name] not in used]:
            more = f" and {len(idle) - 1} more" * (len(idle) > 1)
            yield Problem((_KEY,), f"only hubs draw heat, and the consumer at '{idle[0]}'{more} has none")
        for name, supply in self._scenario.supplies.items():
            if supply.carrier == "heat":
                yield Problem(("supplies", name), "does not reach the hubs that have a `heat_node`")
        yield from self._cool_heat_pumps()

    def _cool_heat_pumps(self) -> Iterator[Problem]:
        """A hub's heat has no temperature, so these would feed the network at too good a COP."""
        spec, array = self.spec, self._inputs.array
        network_c = array(spec.supply_range_c[1] if spec.supply_range_c else spec.supply_c)
        for hub, name, device in built_devices_of(self._scenario):
            if (
                isinstance(device, SuppliesAtTemperature)
                and not device.follows_network
                and not (isinstance(device, HeatPump) and (device.cop or device.cop_line))
                and "heat" in device.carriers
                and hub in self.hubs
                and self.layout.is_source[self.hubs[hub]]
                and array(self._scenario.hubs[hub].max_export_kw.get("heat", math.inf)).any()
                and (lift_k := network_c - array(device.supply_c)).max() > 0
            ):
                message = (
                    f"feeds the heat network at the COP of its own `supply_c`, up to {lift_k.max():g} K "
                    "below the network's; `follows_network: true` gives it that temperature"
                )
                yield Problem(("hubs", hub, "devices", name), message)
