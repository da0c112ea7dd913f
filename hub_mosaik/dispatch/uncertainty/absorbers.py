"""Which devices take a hub's deviation from the plan, in the order in which the plant turns to them."""

from __future__ import annotations

from collections.abc import Collection

from hub_mosaik.devices.parts.base import Role
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.uncertainty.stores import stores_of
from hub_mosaik.messages import Node
from hub_mosaik.plant.participation import by_node


class Absorbers:
    """First those of `dispatch.absorb`. Then, with no supply, a balance's stores and its only converter."""

    def __init__(self, formulation: Formulation, uncertain_hubs: Collection[str]) -> None:
        scenario, stores = formulation.case.scenario, dict(stores_of(formulation))
        self.turns = [
            (node, {f"{node[0]}.{name}": share for name, share in shares.items()})
            for node, shares in by_node(scenario.dispatch.absorb)
        ]
        """A balance, and by `<hub>.<device>` the shares of what it still lacks."""
        stated_at = {key: node for node, shares in self.turns for key in shares}
        self.stated = list(stated_at)
        self.unfollowed: set[Node] = set()
        """The balances where devices take the rest in a way that the margins do not know."""
        self.last_resorts: set[str] = set()
        """The stores that have no other device behind them."""
        for node in formulation.balances:
            hub, carrier = node
            if node in formulation.exchange or hub not in uncertain_hubs:
                continue
            devices = {f"{hub}.{name}": device for name, device in scenario.hubs[hub].devices.items()}
            tanks, converters = (
                [key for key, device in devices.items() if device.role is role and carrier in device.carriers]
                for role in (Role.STORE, Role.CONVERTER)
            )
            self.turns += [(node, {key: 1.0}) for key in tanks if key in stores]
            if not stores.keys() >= set(tanks):
                self.unfollowed.add(node)
            elif len(converters) == 1 and stated_at.get(converters[0], node) == node:
                self.turns.append((node, {converters[0]: 1.0}))
            elif tanks and not converters:
                self.last_resorts.add(tanks[-1])
            else:
                self.unfollowed.add(node)
        self.keys = list(dict.fromkeys(key for _, shares in self.turns for key in shares))
        self.stores = {key: stores[key] for key in self.keys if key in stores}
