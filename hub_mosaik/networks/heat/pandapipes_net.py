"""Reads the nodes and pipes of a heat network from pandapipes, which is an extra."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import Any

from pydantic import ValidationError

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.heat.network import HeatNetwork, HeatNode, HeatPipe, reachable
from hub_mosaik.networks.vetting import load_json
from hub_mosaik.textfile import read_text

_PUMPS = ("circ_pump_pressure", "circ_pump_mass")
_CONSUMERS = ("heat_consumer", "heat_exchanger", "flow_control")
_UNKNOWN = ("pump", "compressor", "press_control", "mass_storage", "source")
_ENDS = ("from_junction", "to_junction")
_STUB_M = 0.1
"""The length of what has none: an open valve, or a pipe that only joins two junctions."""


def _load(spec: HeatNetwork) -> Any:
    try:
        import pandapipes
    except ImportError as error:
        raise InputError("this needs pandapipes: install hub-mosaik's `pandapipes` extra") from error
    net = spec.net
    if spec.file is not None or isinstance(net, str):
        text, name = (net, "net") if spec.file is None else (read_text(spec.file), spec.file.name)
        net = load_json(text, name, ("pandapower", "pandapipes"))
    if not isinstance(net, pandapipes.pandapipesNet) or getattr(net.get("fluid"), "is_gas", True):
        raise InputError("this is no pandapipes network with a liquid as its fluid")
    return net


def _rows(net: Any, *tables: str) -> list[tuple[str, int, dict[str, Any]]]:
    """Those in service."""
    return [
        (table, index, row)
        for table in tables
        if table in net
        for index, row in net[table].to_dict("index").items()
        if row.get("in_service", True)
    ]


def _names(table: Any, indices: Iterable[int]) -> dict[int, str]:
    """Their own names if each has one that no other has, and else their indices."""
    own = {index: table.at[index, "name"] for index in indices}
    usable = all(
        isinstance(one, str) and one and one == one.strip() and "." not in one for one in own.values()
    )
    return own if usable and len(set(own.values())) == len(own) else {index: str(index) for index in own}


def _bore_m(row: dict[str, Any]) -> float:
    return float(row["inner_diameter_mm"] / 1000 if "inner_diameter_mm" in row else row["diameter_m"])


def _figures(row: dict[str, Any]) -> dict[str, float]:
    bore_m = _bore_m(row)
    outside_m = row.get("outer_diameter_mm", math.nan) / 1000
    outside_m = bore_m if math.isnan(outside_m) else outside_m
    return {
        "length_m": 1000 * row["length_km"] or _STUB_M,
        "diameter_m": bore_m,
        "loss_w_per_m_k": math.pi * outside_m * row["u_w_per_m2k"],
        "wall_thickness_m": round((outside_m - bore_m) / 2, 9),
        "roughness_mm": row["k_mm"],
    }


def _branches(net: Any) -> dict[tuple[str, int], tuple[int, int, dict[str, float]]]:
    """The pipes and open valves between junctions in service, with their ends and figures."""
    found, shut = {}, set()
    for table, index, row in _rows(net, "valve"):
        if row.get("et") == "pi":
            shut |= set() if row["opened"] else {row["element"]}
        elif row["opened"]:
            start, end = (row[key] for key in (("junction", "element") if "et" in row else _ENDS))
            stub = {"length_m": _STUB_M, "diameter_m": _bore_m(row), "loss_w_per_m_k": 0.0}
            found[table, index] = start, end, stub
    for table, index, row in _rows(net, "pipe"):
        for column in (key for key in row if key.endswith(("_m", "_km", "_mm", "_m2k"))):
            if not isinstance(row[column], Real):
                raise InputError(f"pipe {index}: {column} is {row[column]!r}, which is no number")
        if index not in shut:
            found[table, index] = row["from_junction"], row["to_junction"], _figures(row)
    live = {index for _, index, _ in _rows(net, "junction")}
    return {key: branch for key, branch in found.items() if live.issuperset(branch[:2])}


def _check_return(supply: dict[int, dict[str, float]], rest: dict[int, dict[str, float]]) -> None:
    """Our return pipes are their supply pipes' twins. A network may leave them out, but not differ."""

    def size(figures: dict[str, float]) -> tuple[str, ...]:
        return tuple(f"{figures[key]:.4g}" for key in ("length_m", "diameter_m", "loss_w_per_m_k"))

    for ones, others, side in ((rest, supply, "supply"), (supply, rest, "return")) if rest else ():
        twins = Counter(map(size, others.values()))
        for index, figures in ones.items():
            twins[size(figures)] -= 1
            if twins[size(figures)] < 0:
                raise InputError(
                    f"pipe {index} has no twin of its length, bore and loss on the {side} side; "
                    "the return must mirror the supply, or be left out"
                )


def read_pandapipes(spec: HeatNetwork) -> tuple[HeatNetwork, dict[str, str], list[str]]:
    """The same with its supply side listed; each node by its name and index; and the consumers' nodes."""
    net = _load(spec)
    try:
        return _listed(spec, net)
    except KeyError as error:
        raise InputError(f"one of its tables lacks the column {error}") from error


def _listed(spec: HeatNetwork, net: Any) -> tuple[HeatNetwork, dict[str, str], list[str]]:
    for table, index, _ in _rows(net, *_UNKNOWN):
        raise InputError(f"{table} {index} cannot be represented; take it out of service")
    sources = [row["flow_junction"] for *_, row in _rows(net, *_PUMPS)]
    sources = sources or [row["junction"] for *_, row in _rows(net, "ext_grid")]
    if not sources:
        raise InputError("the heat network has no source: no circulation pump or external grid is in service")
    branches = _branches(net)
    supplied = reachable(sources, [branch[:2] for branch in branches.values()])
    for table, index, row in _rows(net, *_PUMPS, *_CONSUMERS):
        if row.get("return_junction", row.get("to_junction")) in supplied:
            raise InputError(f"pipes or open valves join the two sides of {table} {index}")
    sides: dict[bool, dict[int, dict[str, float]]] = {True: {}, False: {}}
    for (table, index), (start, _, figures) in branches.items():
        if table == "pipe":
            sides[start in supplied][index] = figures
    _check_return(sides[True], sides[False])

    names = _names(net.junction, (index for index in net.junction.index if index in supplied))
    own = net.junction.name[list(names)].dropna().drop_duplicates(keep=False)
    aliases = {str(at): name for at, name in names.items()} | {str(one): names[at] for at, one in own.items()}
    nodes = {name: HeatNode(source=index in sources) for index, name in names.items()}
    for key, node in spec.nodes.items():
        if key not in aliases:
            raise InputError(
                f"its supply side has no junction '{key}', which `nodes` names{hint(key, aliases)}"
            )
        nodes[aliases[key]] = nodes[aliases[key]].model_copy(update=node.model_dump(exclude_unset=True))
    pipes, pipe_names = {}, _names(net.pipe, sides[True])
    for (table, index), (start, end, figures) in branches.items():
        if start in supplied:
            name = pipe_names[index] if table == "pipe" else f"valve {index}"
            try:
                pipes[name] = HeatPipe.model_validate({"from": names[start], "to": names[end], **figures})
            except ValidationError as error:
                first = error.errors()[0]
                raise InputError(f"{table} {index}: {first['loc'][0]}: {first['msg']}") from None
    drawing = (row.get("from_junction", row.get("junction")) for *_, row in _rows(net, *_CONSUMERS, "sink"))
    listed = spec.model_copy(update={"nodes": nodes, "pipes": pipes, "file": None, "net": None})
    return listed, aliases, list(dict.fromkeys(names[index] for index in drawing if index in names))
