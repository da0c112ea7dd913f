"""What a report needs to know of the scenario: the contents of `system.json`, and the prices."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from hub_mosaik.networks.gas.pandapipes_flow import junction_names
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.results.headline import HEAT
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.heat import CaseHeat
from hub_mosaik.scenario.unbalanced import UnbalancedNetworks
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
    scenario, networks = case.scenario, {}
    if scenario.grid is not None:
        networks["grid"] = (
            _circuit(case.networks) if isinstance(case.networks, UnbalancedNetworks) else _grid(case)
        )
    if scenario.gas.has_network:
        networks["gas"] = _pipe_net(case) if scenario.gas.sources else _gas(case)
    if case.heat is not None:
        networks[HEAT] = _heat(case.heat)
    return {
        "hubs": {
            name: {
                "carriers": case.carriers[name],
                "devices": {key: device.type for key, device in hub.devices.items()},
            }
            for name, hub in scenario.hubs.items()
        },
        "supplies": {name: supply.carrier for name, supply in scenario.supplies.items()},
        "own_meters": list(dict.fromkeys(meter.carrier for meter in case.meters if meter.is_own)),
        "links": list(scenario.links),
        "limits": {
            limit.column: [bound if math.isfinite(bound) else None for bound in (limit.low, limit.high)]
            for limit in case.column_limits()
        },
        "networks": networks,
    }


def _grid(case: Case) -> dict[str, Any]:
    net, hubs = case.networks.net, _hubs_at(case.networks.buses)
    slacks = {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.slack & net.gen.in_service]}
    places = net.bus.get("geo", [None] * len(net.bus))
    nodes = {}
    for bus, name, place in zip(net.bus.index, net.bus.name, places, strict=True):
        label = name if isinstance(name, str) and name else f"bus {bus}"
        nodes[str(bus)] = _node(label, f"grid.bus.{bus}.vm_pu", bus in slacks, hubs[bus], _coordinates(place))
    return {"nodes": nodes, "edges": list(_branches(net))}


def _circuit(networks: UnbalancedNetworks) -> dict[str, Any]:
    """Each part also has `columns`, one for each phase."""
    circuit, by_place = networks.circuit, defaultdict(list)
    for column in circuit.columns[:-1]:
        if not column.endswith("unbalance_percent"):
            by_place[column.rsplit(".", 2)[0]].append(column)
    hubs, places = _hubs_at({hub: bus for hub, (bus, _) in networks.buses.items()}), circuit.coordinates()
    source = next(iter(circuit.nodes))
    nodes = {}
    for bus in circuit.nodes:
        columns = by_place[f"grid.bus.{bus}"] or [""]
        nodes[bus] = _node(bus, columns[0], bus == source, hubs[bus], places.get(bus)) | {"columns": columns}
    edges = [
        _edge(f"{one.table} {one.name}", (one.buses[0], other), columns[0]) | {"columns": columns}
        for one in circuit.branches
        for columns in [by_place[f"grid.{one.table}.{one.name}"] or [""]]
        for other in dict.fromkeys(one.buses[1:])
        if one.is_closed
    ]
    return {"nodes": nodes, "edges": edges}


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
        for pair in pairs:
            for index, *ends, used in net[table][[*pair, "in_service"]].itertuples():
                if used and (letter, index) not in opened:
                    yield _edge(f"{table} {index}", map(int, ends), f"grid.{table}.{index}.loading_percent")
    for kind, element, bus, closed in switches:
        if kind == "b" and closed:
            yield _edge("switch", (int(bus), int(element)), None)


def _gas(case: Case) -> dict[str, Any]:
    gas, hubs = case.scenario.gas, _hubs_at(case.networks.gas_nodes)
    nodes = {
        name: _node(name, f"gas.node.{name}.pressure_bar", node.pressure_bar is not None, hubs[name], None)
        for name, node in gas.nodes.items()
    }
    edges = [
        _edge(f"{kind} {name}", (part.from_node, part.to_node), f"gas.{kind}.{name}.flow_kw")
        for kind in ("pipe", "compressor")
        for name, part in getattr(gas, f"{kind}s", {}).items()
    ]
    return {"nodes": nodes, "edges": edges}


def _pipe_net(case: Case) -> dict[str, Any]:
    net, hubs = case.networks.pipe_net, _hubs_at(case.networks.gas_nodes)
    names = dict(zip(net.junction.index, junction_names(net), strict=True))
    places = net.junction_geodata[["x", "y"]].dropna().T.to_dict("list")
    sources = set(net.ext_grid.junction)
    nodes = {
        name: _node(name, f"gas.node.{name}.pressure_bar", index in sources, hubs[name], places.get(index))
        for index, name in names.items()
    }
    pipes = net.pipe[["from_junction", "to_junction"]].itertuples() if "pipe" in net else ()
    edges = [_edge(f"pipe {at}", map(names.get, ends), f"gas.pipe.{at}.flow_kw") for at, *ends in pipes]
    return {"nodes": nodes, "edges": edges}


def _heat(heat: CaseHeat) -> dict[str, Any]:
    """`in_use` has, for each column that means nothing while a node is idle, the one that tells."""
    layout, hubs = heat.layout, _hubs_at(heat.hubs)
    nodes = {
        name: _node(name, f"{HEAT}.node.{name}.supply_c", bool(layout.is_source[at]), hubs[at], None)
        for at, name in enumerate(layout.nodes)
    }
    edges = [
        _edge(f"pipe {name}", (layout.nodes[start], layout.nodes[end]), f"{HEAT}.pipe.{name}.flow_kg_per_s")
        for name, start, end in zip(layout.pipes, layout.start, layout.end, strict=True)
    ]
    in_use = {
        f"{HEAT}.node.{name}.{side}_c": f"{HEAT}.node.{name}.{'heat' if node['source'] else 'demand'}_kw"
        for name, node in nodes.items()
        for side in ("supply", "return")
    }
    return {"nodes": nodes, "edges": edges, "in_use": in_use}


def _hubs_at(node_by_hub: Mapping[str, object]) -> defaultdict[object, list[str]]:
    hubs = defaultdict(list)
    for hub, node in node_by_hub.items():
        hubs[node].append(hub)
    return hubs


def _node(name: str, column: str, source: bool, hubs: list[str], xy: list[float] | None) -> dict[str, Any]:
    return {"name": name, "column": column, "source": source, "hubs": hubs, "xy": xy}


def _edge(name: str, ends: Any, column: str | None) -> dict[str, Any]:
    return {"name": name, "ends": [str(end) for end in ends], "column": column}
