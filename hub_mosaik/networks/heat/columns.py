"""A heat network's result columns."""

from __future__ import annotations

import numpy as np

from hub_mosaik.networks.heat.heat_flow import HeatFlow, HeatStep
from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.values import Array

PREFIX = "heat_network"
OF_NETWORK = (
    "supply_c",
    "fed_kw",
    "delivered_kw",
    "loss_kw",
    "stored_kw",
    "content_kwh",
    "pump_kw",
    "pump_bar",
)
OF_NODE = ("supply_c", "return_c", "heat_kw", "demand_kw", "differential_bar")
OF_PIPE = ("flow_kg_per_s", "loss_kw")


def column_names(layout: HeatLayout) -> list[str]:
    return [
        *(f"{PREFIX}.{key}" for key in OF_NETWORK),
        *(f"{PREFIX}.node.{name}.{key}" for name in layout.nodes for key in OF_NODE),
        *(f"{PREFIX}.pipe.{name}.{key}" for name in layout.pipes for key in OF_PIPE),
    ]


def column_values(
    flow: HeatFlow, before: HeatState, step: HeatStep, supply_c: float, demand_kw: Array
) -> list[float]:
    """In the order of `column_names`."""
    stored_kw = (step.content_kwh - flow.content_kwh(before)) * 3600 / flow.step_s
    pump_bar = step.head_bar[step.draw_kg_per_s < 0].max(initial=0.0)
    heats_kw = step.fed_kw.sum(), step.served_kw.sum(), step.loss_kw, stored_kw
    parts = (
        [supply_c, *heats_kw, step.content_kwh, step.pump_kw, pump_bar],
        np.array(
            [step.supply_c, step.return_c, step.served_kw - step.fed_kw, demand_kw, step.head_bar]
        ).T.ravel(),
        np.array([step.flow_kg_per_s, step.pipe_loss_kw]).T.ravel(),
    )
    values: list[float] = (np.concatenate(parts) + 0.0).tolist()  # never −0.0
    return values
