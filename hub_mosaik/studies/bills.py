"""Each hub's part of the community's bill, beside what it would pay alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.plant.billing import Billing
from hub_mosaik.plant.trading import open_meters
from hub_mosaik.results.files import results_of
from hub_mosaik.results.prices import highest_real_price
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.heat_dispatch_checks import at_hottest_supply
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.studies.modes import Mode, check_mode, operate
from hub_mosaik.studies.variants import changed, rebuilt

Rule = Literal["equal-saving", "marginal"]
_ROUNDING_KWH = 1e-4


def bills(scenario: Source, *, rule: Rule = "equal-saving", mode: Mode = "plan") -> pd.DataFrame:
    """One row a hub. Its `bill` column sums to the community's `cost.total`; docs/bills.md has the rules."""
    if rule not in get_args(Rule):
        raise ValueError(f"`rule` is 'equal-saving' or 'marginal', not {rule!r}")
    check_mode(mode)
    case = runnable_case(scenario)
    shared, apart = _Accounts(case, mode), _Accounts(_without_sharing(case), mode)
    if shared.total > apart.total and (scarce := apart.overdrawn()):
        apart = _Accounts(_without_sharing(case, scarce), mode)
    total, hubs = shared.total, pd.Index(list(case.scenario.hubs), name="hub")
    alone = pd.Series({hub: apart.own_cost(hub) for hub in hubs}, hubs)
    alone += apart.by_use(apart.total - alone.sum(), common_only=True)
    marginal = pd.Series({hub: shared.at_marginal_prices(hub) for hub in hubs}, hubs)
    marginal += shared.by_use(total - marginal.sum())

    lacking_kwh, claims = pd.Series(0.0, hubs), alone.copy()
    for hub in hubs:
        for carrier in apart.case.carriers[hub]:
            missed_kwh = apart.energy_kwh(hub, "unserved", carrier) - shared.energy_kwh(
                hub, "unserved", carrier
            )
            if missed_kwh.sum() > _ROUNDING_KWH:
                lacking_kwh[hub] += missed_kwh.sum()
                claims[hub] += (missed_kwh * shared.price(hub, carrier)).sum()
    saving = claims.sum() - total
    if saving < 0 and lacking_kwh.any():  # hubs that cannot serve their demand alone bear the excess
        equal = claims - saving * lacking_kwh / lacking_kwh.sum()
    else:
        equal = claims - saving / len(hubs)
        if -saving > (2 * case.scenario.dispatch.gap + 1e-5) * claims.abs().sum() + 1e-9:
            warnings.warn(
                f"sharing costs {-saving:.6g} {case.scenario.currency} more than the hubs would pay alone, "
                "so no rule can leave them all as well off",
                stacklevel=2,
            )
    bill = equal if rule == "equal-saving" else marginal
    alone = alone.mask(lacking_kwh > 0, math.inf)
    columns = {"bill": bill, "alone": alone, "saving": alone - bill, "marginal": marginal}
    return pd.DataFrame({**columns, "unserved_alone_kwh": lacking_kwh})


def _without_sharing(case: Case, scarce: Collection[str] = ()) -> Case:
    """No links or heat network, and a meter a hub. Those of networks and of `scarce` carriers stay whole."""
    whole = {name for m in case.meters if m.with_network or m.carrier in scarce for name in m.supplies}
    scenario = rebuilt(_without_heat_network(case.scenario), dict.fromkeys(case.scenario.links, 0.0))
    supplies = {
        name: supply if name in whole else changed(supply, meter="hub")
        for name, supply in scenario.supplies.items()
    }
    return Case(changed(scenario, supplies=supplies))


def _without_heat_network(scenario: Scenario) -> Scenario:
    def apart(device: Device) -> Device:
        if not device.follows_heat_network:
            return device
        return changed(at_hottest_supply(device, scenario), follows_network=False)

    hubs = {
        name: changed(hub, heat_node=None, devices={key: apart(one) for key, one in hub.devices.items()})
        for name, hub in scenario.hubs.items()
    }
    return changed(scenario, hubs=hubs, heat_network=None)


def _is_common(meter: Meter) -> bool:
    return meter.with_network or len(meter.hubs) > 1


class _Accounts:
    """The results of one way to operate, read hub by hub."""

    def __init__(self, case: Case, mode: Mode) -> None:
        results = results_of(partial(operate, case, mode), None)
        self.case, self._series = case, results.series
        self._highest_price = highest_real_price(case, self._series)
        self.total = float(results.summary["cost"]["total"])
        self._links: dict[str, list[str]] = {hub: [] for hub in case.scenario.hubs}
        for name, link in case.scenario.links.items():
            self._links[link.from_hub].append(name)
            self._links[link.to_hub].append(name)

    def energy_kwh(self, hub: str, part: str, carrier: str) -> pd.Series:
        return self._series[f"{hub}.{part}.{carrier}_kw"] * self.case.timeline.step_h

    def price(self, hub: str, carrier: str) -> pd.Series:
        """Marginal prices. Where they are penalties and not money, the median of the others stands in."""
        prices = self._series[f"price.{hub}.{carrier}"]
        real = prices.abs() <= self._highest_price
        return prices.where(real, prices[real].median() if real.any() else 0.0)

    def overdrawn(self) -> set[str]:
        """The carriers of which the hubs together traded more than one meter's limits allow."""
        return {
            supply.carrier
            for name, supply in self.case.scenario.supplies.items()
            for way, limit_kw in (("bought", supply.max_buy_kw), ("sold", supply.max_sell_kw))
            if np.any(
                self._series.get(f"supply.{name}.{way}_kw", 0.0) > self.case.inputs.array(limit_kw) + 1e-6
            )
        }

    def _device_cost(self, hub: str) -> float:
        columns = [f"{hub}.{name}.cost" for name in self.case.scenario.hubs[hub].devices]
        return float(self._series.filter(columns).to_numpy().sum())

    def _received_kwh(self, hub: str, carrier: str) -> pd.Series:
        """From the supplies and over links."""
        columns = [f"{hub}.{part}.{carrier}_kw" for part in ("exchange", *self._links[hub])]
        return self._series.filter(columns).sum(axis=1) * self.case.timeline.step_h

    def at_marginal_prices(self, hub: str) -> float:
        return self._device_cost(hub) + sum(
            float((self._received_kwh(hub, carrier) * self.price(hub, carrier)).sum())
            for carrier in self.case.carriers[hub]
        )

    def own_cost(self, hub: str) -> float:
        """Its devices, its own meters, and its exchange behind a common meter at that one's tariff."""
        meters = [meter for meter in self.case.meters if hub in meter.hubs]
        return self._device_cost(hub) + sum(self._metered(hub, meter) for meter in meters)

    def _metered(self, hub: str, meter: Meter) -> float:
        case, money = self.case, 0.0
        billing = Billing(case, [meter])
        for step, power_kw in enumerate(self._series[f"{hub}.exchange.{meter.carrier}_kw"].tolist()):
            priced = open_meters([meter], case.inputs.at(step))
            if _is_common(meter):
                money += priced[0].offers.buys[0].price * power_kw * case.timeline.step_h
            else:
                record = billing.step(step, priced, np.array([power_kw]))
                money += sum(value for key, value in record.values.items() if key.startswith("cost."))
        return money

    def by_use(self, money: float, *, common_only: bool = False) -> pd.Series:
        """Split by the energy that each hub takes and gives, or equally if there is none."""
        common = {meter.carrier for meter in self.case.meters if _is_common(meter)}
        used_kwh = pd.Series(
            {
                hub: sum(
                    float(self._received_kwh(hub, carrier).abs().sum())
                    for carrier in carriers
                    if carrier in common or not common_only
                )
                for hub, carriers in self.case.carriers.items()
            }
        )
        weights = used_kwh if used_kwh.any() else used_kwh + 1.0
        return money * weights / weights.sum()
