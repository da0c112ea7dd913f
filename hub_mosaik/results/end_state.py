"""What a run leaves in its stores, and what that is worth, so that costs can be compared."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.results.prices import highest_real_price
from hub_mosaik.scenario.case import Case


class EndState:
    """The summary's `end_state`."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._nodes = [(hub, carrier) for hub, carriers in case.carriers.items() for carrier in carriers]
        self._medians: list[list[float]] = []
        """Of the marginal prices, by part of the results and node."""
        self._steps: list[int] = []
        self._gained_kwh: defaultdict[str, float] = defaultdict(float)

    def add_gain(self, node: str, energy_kwh: float) -> None:
        self._gained_kwh[node] += energy_kwh

    def add_rows(self, rows: pd.DataFrame) -> None:
        def columns(pattern: str) -> np.ndarray:
            return rows.reindex(columns=[pattern.format(*node) for node in self._nodes]).to_numpy()

        # A penalty is no worth of a store. The price is one where a balance stays open, and not only there.
        open_kw = columns("{}.unserved.{}_kw") - columns("{}.spilled.{}_kw")
        prices = pd.DataFrame(np.where(open_kw > TOLERANCE, np.nan, columns("price.{}.{}")))
        prices = prices.where(prices.abs() <= highest_real_price(self._case, rows))
        self._medians.append(prices.dropna(axis=1, how="all").median().reindex(prices.columns).tolist())
        self._steps.append(len(rows))

    def to_json(self) -> dict[str, dict[str, float | None]]:
        found: dict[str, dict[str, float | None]] = {}
        medians = np.array(self._medians).reshape(len(self._steps), len(self._nodes))
        for at, node in enumerate(map(".".join, self._nodes)):
            if node in self._gained_kwh:
                prices = np.repeat(medians[:, at], self._steps)
                prices = prices[np.isfinite(prices)]
                price = max(float(np.median(prices)), 0.0) if len(prices) else None
                found[node] = {"gained_kwh": self._gained_kwh[node], "price": price}
        return found


class Allowance(NamedTuple):
    """For what one run leaves in store beyond another."""

    money: float
    unpriced_kwh: float
    """The differences that neither run has a price for."""


def allowance(summary: Mapping[str, Any], base: Mapping[str, Any]) -> Allowance:
    """Each run counts by what its stores have gained, so their sizes may differ."""
    money = unpriced_kwh = 0.0
    if "end_state" in summary and "end_state" in base:
        ours, theirs = summary["end_state"], base["end_state"]
        for node in ours | theirs:
            pair = [state.get(node, {"gained_kwh": 0.0, "price": None}) for state in (ours, theirs)]
            more_kwh = pair[0]["gained_kwh"] - pair[1]["gained_kwh"]
            if prices := [entry["price"] for entry in pair if entry["price"] is not None]:
                money += more_kwh * sum(prices) / len(prices)
            else:
                unpriced_kwh += abs(more_kwh)
    return Allowance(money, unpriced_kwh)
