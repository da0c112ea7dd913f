"""What gas pipes hold before the first step. It is the same with any dispatcher, and with none."""

from __future__ import annotations

from collections import defaultdict

from hub_mosaik.messages import LinePackState, Setpoints
from hub_mosaik.networks.gas.gas_flow import GasFlow
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.standalone import Standalone
from hub_mosaik.plant.subsystems import standalone_keys
from hub_mosaik.plant.topology import HubInputs
from hub_mosaik.scenario.case import Case


def line_pack_at_start(case: Case) -> LinePackState:
    """Empty where no pipe stores gas. A resumed run has its own."""
    gas = case.scenario.gas
    if (resumed := case.initial_state().line_pack) or not gas.has_line_pack:
        return resumed
    drawn_kw = defaultdict[str, float](float)
    if unstated := hubs_that_set_the_start(case):
        hubs = _after_a_baseline_step(case.with_external(()))
        for hub, node in unstated.items():
            drawn_kw[node] += hubs.exchange_kw(hub, "gas")
    return GasFlow(gas).steady_start(drawn_kw, list(case.networks.gas_limits()))


def hubs_that_set_the_start(case: Case) -> dict[str, str]:
    """Each with its node, which states no draw."""
    gas = case.scenario.gas
    nodes = case.networks.gas_nodes if gas.has_line_pack else {}
    return {hub: node for hub, node in nodes.items() if gas.nodes[node].initial_draw_kw is None}


def _after_a_baseline_step(case: Case) -> Hubs:
    hubs, standalones = Hubs(case), [Standalone(case, key) for key in standalone_keys(case)]
    for device in standalones:
        device.step(case.first_step, None)
    wall_c = {name: ground.wall_c for name, ground in case.initial_state().boreholes.items()}
    external_kw = {device.key: device.flows_kw for device in standalones}
    hubs.step(case.first_step, HubInputs(Setpoints(), wall_c, external_kw))
    return hubs
