"""The meters that can be read only once the networks have been solved."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from hub_mosaik.errors import RunError
from hub_mosaik.events import Record
from hub_mosaik.plant.billing import Billing
from hub_mosaik.plant.trading import open_meters
from hub_mosaik.scenario.case import Case


class NetworkMeters:
    """At the grid's slack, and at the gas supply where compressors burn some of it."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.billing = Billing(case, [meter for meter in case.meters if meter.with_network])

    def step(self, step: int, columns: Mapping[str, float]) -> Record:
        """`columns` holds this step's results of the hubs and the networks."""
        readings_kw = []
        try:
            for meter in self.billing.meters:
                net_kw = sum(columns[f"{hub}.exchange.{meter.carrier}_kw"] for hub in meter.hubs)
                if not meter.at_slack:
                    net_kw += sum(
                        columns[f"gas.compressor.{name}.fuel_kw"]
                        for name in self._case.scenario.gas.compressors
                    )
                elif not math.isnan(columns["grid.slack_kw"]):  # after a divergence, the hubs' total must do
                    net_kw = columns["grid.slack_kw"]
                readings_kw.append(net_kw)
        except KeyError as error:
            raise RunError(f"the meters got no {error.args[0]}: connect the network that gives it") from None
        meters = open_meters(self.billing.meters, self._case.inputs.at(step))
        return self.billing.step(step, meters, np.array(readings_kw))
