"""What gas pipes hold before the first step. Neither a dispatcher nor a price moves it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from hub_mosaik.messages import LinePackState, Setpoints
from hub_mosaik.networks.gas.gas_flow import GasFlow
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.standalone import Standalone
from hub_mosaik.plant.subsystems import standalone_keys
from hub_mosaik.plant.topology import HubInputs
from hub_mosaik.scenario.case import Case

_DEAR = 1e6


def line_pack_at_start(case: Case) -> LinePackState:
    """Empty where no pipe stores gas. A resumed run has its own."""
    gas = case.scenario.gas
    if (resumed := case.initial_state().line_pack) or not gas.has_line_pack:
        return resumed
    drawn_kw = defaultdict[str, float](float)
    nodes = case.networks.gas_nodes
    if unstated := {hub: node for hub, node in nodes.items() if gas.nodes[node].initial_draw_kw is None}:
        hubs = _after_a_baseline_step(_with_gas_first(case))
        for hub, node in unstated.items():
            drawn_kw[node] += hubs.exchange_kw(hub, "gas")
    return GasFlow(gas).steady_start(drawn_kw, list(case.networks.gas_limits()))


def _with_gas_first(case: Case) -> Case:
    """At the real prices, one cheap hour of power would start the pipes full, and a refill is then dear."""
    # By the rules, a store of heat is not emptied before a boiler starts.
    case = case.with_external(()).with_sections(baseline="rules")
    case.meters = list(case.meters)
    for at, meter in enumerate(case.meters):
        # Below zero, so that it also outweighs the devices' own costs, such as a generator's or a start's.
        terms: dict[str, float | None] = {"buy_price": -_DEAR, "buy_price_per_m3": None}
        if meter.carrier != "gas":  # at any price, a hub would buy before it starts an engine
            terms |= {"buy_price": _DEAR, "max_buy_kw": 0.0}
        supplies = {name: supply.model_copy(update=terms) for name, supply in meter.supplies.items()}
        case.meters[at] = replace(meter, supplies=supplies, emission_prices_per_kg={})
    return case


def _after_a_baseline_step(case: Case) -> Hubs:
    hubs, standalones = Hubs(case), [Standalone(case, key) for key in standalone_keys(case)]
    for device in standalones:
        device.step(case.first_step, None)
    wall_c = {name: ground.wall_c for name, ground in case.initial_state().boreholes.items()}
    external_kw = {device.key: device.flows_kw for device in standalones}
    hubs.step(case.first_step, HubInputs(Setpoints(), wall_c, external_kw))
    return hubs
