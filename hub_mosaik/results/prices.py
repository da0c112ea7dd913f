"""Tells the marginal prices that are money from those that are the dispatcher's penalties."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hub_mosaik.algebra import Penalty
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of

_ROUNDING_KWH = 1e-4
_LOSS_MARGIN = 3
"""The most kWh that are taken to be bought for one that is used."""


def highest_real_price(case: Case, rows: pd.DataFrame) -> float:
    """A marginal price beyond this, either way, is a penalty.

    The balances do not show that: cold rooms or an empty store also set the price of earlier steps and of
    other hubs. So it is a multiple of the dearest kWh, by a tariff or by what a device cost for its flows.
    On top come the demand charges, all of which may fall on one step.
    """
    tariffs = rows.filter([f"supply.{name}.buy_price" for name in case.scenario.supplies])
    found = tariffs.abs().max().tolist()
    for hub, name, device in devices_of(case.scenario):
        if (column := f"{hub}.{name}.cost") in rows:
            flows_kw = rows.filter([f"{hub}.{name}.{carrier}_kw" for carrier in device.carriers]).to_numpy()
            moved_kwh = np.abs(flows_kw).sum(axis=0).max(initial=0.0) * case.timeline.step_h
            found.append(abs(rows[column].sum()) / moved_kwh if moved_kwh > _ROUNDING_KWH else 0.0)
    peak_price = 0.0
    for charge in (charge for tariff in case.tariffs.values() for charge in tariff.charges):
        per_kw = price = max(map(abs, charge.prices))
        if charge.on_energy:
            found.append(price)
            per_kw = price * max(charge.limits) if charge.per_kw else 0.0
        peak_price += per_kw / max(case.timeline.step_h, charge.interval_s / 3600)
    return float(max(found, default=0.0)) * Penalty.SPILL.value / 10 + _LOSS_MARGIN * peak_price
