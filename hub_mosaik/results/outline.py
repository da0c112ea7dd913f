"""What a report needs to know of the scenario: the contents of `system.json`, and the prices."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hub_mosaik.networks.gas.pandapipes_flow import junction_names
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array

# By table: the letter that its switches carry, and the pairs of buses that it joins.
_BRANCHES = {
    "line": ("l", [("from_bus", "to_bus")]),
    "trafo": ("t", [("hv_bus", "lv_bus")]),
    "trafo3w": ("t3", [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")]),
    "impedance": ("", [("from_bus", "to_bus")]),
}


def price_columns(case: Case) -> dict[str, Array]:
    return {
        f"supply.{name}.{key}": case.inputs.array(price)
        for name, supply in case.scenario.supplies.items()
        for key in ("buy_price", "sell_price")
        if (price := getattr(supply, key)) is not None
    }


def outline(case: Case) -> dict[str, Any]:
    scenario = case.scenario
    return {
        "hubs": {
            name: {
                "carriers": case.carriers[name],
                "devices": {key: device.type for key, device in hub.devices.items()},
            }
            for name, hub in scenario.hubs.items()
        },
        "supplies": {name: supply.carrier for name, supply in scenario.supplies.items()},
        "links": list(scenario.links),
        "limits": {
            limit.column: [bound if math.isfinite(bound) else None for bound in (limit.low, limit.high)]
            for limit in case.column_limits()
        },
        "networks": {
            **({} if case.networks.net is None else {"grid": _grid(case)}),
            **(
                {"gas": _pipe_net(case) if scenario.gas.sources else _gas(case)}
                if scenario.gas.has_network
                else {}
            ),
        },
    }


def _grid(case: Case) -> dict[str, Any]:
    net, hubs = case.networks.net, defaultdict(list)
    for hub, bus in case.networks.buses.items():
        hubs[bus].append(hub)
    slacks = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack & net.gen.in_service]}
    places = net.bus.get("geo", [None] * len(net.bus))
    nodes = {
        str(bus): {
            "name": name if isinstance(name, str) and name else f"bus {bus}",
            "column": f"grid.bus.{bus}.vm_pu",
            "source": bus in slacks,
            "hubs": hubs[bus],
            "xy": _coordinates(place),
        }
        for bus, name, place in zip(net.bus.index, net.bus.name, places, strict=True)
    }
    return {"nodes": nodes, "edges": list(_branches(net))}


def _coordinates(geojson: Any) -> list[float] | None:
    try:
        xy = [float(value) for value in json.loads(geojson)["coordinates"][:2]]
    except (TypeError, ValueError, KeyError):
        return None
    return xy if len(xy) == 2 and all(map(math.isfinite, xy)) else None


def _branches(net: Net) -> Iterator[dict[str, Any]]:
    switches = list(zip(*(net.switch[key] for key in ("et", "element", "bus", "closed")), strict=True))
    opened = {(kind, element) for kind, element, _, closed in switches if not closed}
    for table, (letter, pairs) in _BRANCHES.items():
        rows = net[table]
        for first, second in pairs:
            for index, *ends, used in zip(
                rows.index, rows[first], rows[second], rows.in_service, strict=True
            ):
                if used and (letter, index) not in opened:
                    yield _edge(f"{table} {index}", map(int, ends), f"grid.{table}.{index}.loading_percent")
    for kind, element, bus, closed in switches:
        if kind == "b" and closed:
            yield _edge("switch", (int(bus), int(element)), None)


def _gas(case: Case) -> dict[str, Any]:
    gas, hubs = case.scenario.gas, defaultdict(list)
    for name, hub in case.scenario.hubs.items():
        hubs[hub.gas_node].append(name)
    nodes = {
        name: {
            "name": name,
            "column": f"gas.node.{name}.pressure_bar",
            "source": node.pressure_bar is not None,
            "hubs": hubs[name],
            "xy": None,
        }
        for name, node in gas.nodes.items()
    }
    edges = [
        _edge(f"{kind} {name}", (part.from_node, part.to_node), f"gas.{kind}.{name}.flow_kw")
        for kind in ("pipe", "compressor")
        for name, part in getattr(gas, f"{kind}s", {}).items()
    ]
    return {"nodes": nodes, "edges": edges}


def _pipe_net(case: Case) -> dict[str, Any]:
    net, hubs = case.networks.pipe_net, defaultdict(list)
    for hub, node in case.networks.gas_nodes.items():
        hubs[node].append(hub)
    names = dict(zip(net.junction.index, junction_names(net), strict=True))
    places = net.junction_geodata[["x", "y"]].dropna().T.to_dict("list")
    nodes = {
        name: {
            "name": name,
            "column": f"gas.node.{name}.pressure_bar",
            "source": index in net.ext_grid.junction.to_numpy(),
            "hubs": hubs[name],
            "xy": places.get(index),
        }
        for index, name in names.items()
    }
    edges = [
        _edge(
            f"pipe {pipe.Index}",
            (names[pipe.from_junction], names[pipe.to_junction]),
            f"gas.pipe.{pipe.Index}.flow_kw",
        )
        for pipe in (net.pipe.itertuples() if "pipe" in net else ())
    ]
    return {"nodes": nodes, "edges": edges}


def _edge(name: str, ends: Any, column: str | None) -> dict[str, Any]:
    return {"name": name, "ends": [str(end) for end in ends], "column": column}
