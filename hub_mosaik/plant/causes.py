"""Says why demand went unserved, or a surplus was spilled."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from hub_mosaik.devices.parts.base import TOLERANCE, Role
from hub_mosaik.events import Event
from hub_mosaik.messages import Node
from hub_mosaik.plant.balancing import Balance
from hub_mosaik.plant.topology import Units
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.plant.units import Unit


def open_balances(
    balances: Mapping[Node, Balance],
    units: Units,
    meters: Sequence[MeterStep],
    caps_kw: Mapping[Node, float],
    by_network: Mapping[Node, str],
) -> Iterator[Event]:
    """`by_network` has a cause for each balance on a heat network."""
    for node, balance in balances.items():
        for kind, amount_kw in (("unserved", balance.unserved_kw), ("spilled", balance.spilled_kw)):
            if amount_kw > TOLERANCE:
                hub, carrier = node
                meter = next((meter for meter in meters if node in meter.nodes), None)
                cause = _what_binds(
                    node, balance, list(units.at(node)), meter, node in caps_kw, by_network.get(node)
                )
                yield Event(kind, f"{hub}.{carrier}", amount_kw, "kW", cause)


def _what_binds(
    node: Node,
    balance: Balance,
    units: list[Unit],
    meter: MeterStep | None,
    capped: bool,
    by_network: str | None,
) -> str:
    """Why a balance is short, or has too much."""
    short, carrier = balance.unserved_kw > 0, node[1]
    own_key, own_kw = (
        ("max_import_kw", balance.max_import_kw) if short else ("max_export_kw", balance.max_export_kw)
    )
    if by_network:
        causes = [by_network]
    elif meter is None:
        causes = [f"no supply of {carrier}"]
    elif abs(balance.exchange_kw) >= own_kw - TOLERANCE:
        causes = [
            f"the network leaves the hub {own_kw:.4g} kW" if capped else f"the hub's {own_key} is {own_kw:g}"
        ]
    else:
        offers = meter.offers
        key, limit_kw = ("max_buy_kw", offers.max_buy_kw) if short else ("max_sell_kw", offers.max_sell_kw)
        causes = [f"{key} of {' and '.join(meter.meter.supplies)} is {limit_kw:g}"]
    for unit in units:
        flow_kw = unit.flows_kw[node]
        if short and unit.role is not Role.FIXED and flow_kw >= 0:
            at_limit = unit.role is not Role.CONVERTER or unit.setpoint_kw >= unit.limits.high_kw - TOLERANCE
            causes.append(f"{unit.name} gives {flow_kw + 0.0:.4g} kW{' at its limit' if at_limit else ''}")
        elif not short and flow_kw > 0:
            causes.append(f"{unit.name} must give {flow_kw:.4g} kW")
    return "; ".join(causes)
