"""Which of a heat network's limits shape a plan, and what a kWh of room in each is worth."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hub_mosaik.algebra import evaluate
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.heat.network import USUAL_KJ_PER_KG, HeatModel
from hub_mosaik.events import Event


def binding_limits(heat: HeatModel, solved: Solved) -> dict[int, list[Event]]:
    """By step of the window. A limit that the plan breaks has a penalty for its price, and is left out."""
    lp, layout, step_h = solved.relaxation, heat.layout, solved.ring.program.step_h
    duals = solved.solution.point.duals[: solved.ring.shape[0]].reshape(-1, solved.ring.size)
    slopes = evaluate(heat.expected.slopes, solved.window)
    prices: defaultdict[tuple[int, str, str], float] = defaultdict(float)

    def priced(relation: int, kw_each: float) -> dict[int, float]:
        per_kwh = duals[relation, solved.numbers.slots] * lp.money_unit / (kw_each * step_h)
        size = np.abs(per_kwh) * step_h / lp.money_unit
        return {step: per_kwh.item(step) for step in np.flatnonzero(size > 1e-4).tolist()}

    for pipe, (relation, beyond) in heat.flow_limits.items():
        for step, price in priced(relation, USUAL_KJ_PER_KG).items():
            if solved.read(beyond, step + 1)[-1] <= 0:
                side = "upper" if price < 0 else "lower"
                prices[step, f"pipe.{layout.pipes[pipe]}", f"{side} mass flow limit"] = abs(price)
    for zone, substeps, relation, beyond in heat.choice.least_temperatures if heat.choice else ():
        nodes, _ = slopes.coldest(zone, substeps)
        for step, price in priced(relation, slopes.transport.sent_kw_per_k.mean()).items():
            if solved.read(beyond, step + 1)[-1] <= 0:
                prices[step, f"node.{layout.nodes[nodes[step]]}", "lower temperature limit"] += abs(price)
    events = defaultdict(list)
    for (step, place, detail), price in prices.items():
        events[step].append(Event("binding", f"heat_network.{place}", price, "per kWh", detail))
    return events
