"""Where a network's nodes lie on its map."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

Places: TypeAlias = dict[str, tuple[float, float]]


def placed(nodes: Mapping[str, Any], edges: list[dict[str, Any]]) -> Places:
    """By their coordinates, if all have them and most differ."""
    mapped = {key: tuple(node["xy"]) for key, node in nodes.items() if node["xy"]}
    to_scale = len(mapped) == len(nodes) and 2 * len(set(mapped.values())) > len(nodes)
    return mapped if to_scale else _tree(nodes, edges)


def _tree(nodes: Mapping[str, Any], edges: list[dict[str, Any]]) -> Places:
    """Sources on the left and each hop one to the right. A node's largest branch carries its row on."""
    neighbours = defaultdict(list)
    for first, second in (edge["ends"] for edge in edges):
        neighbours[first].append(second)
        neighbours[second].append(first)
    depth: dict[str, int] = {}
    children: dict[str, list[str]] = {}
    roots = []
    for root in sorted(nodes, key=lambda key: not nodes[key]["source"]):
        if root not in depth:
            roots.append(root)
            depth[root], queue = 0, [root]
            for key in queue:
                children[key] = [other for other in dict.fromkeys(neighbours[key]) if other not in depth]
                depth |= dict.fromkeys(children[key], depth[key] + 1)
                queue += children[key]
    rows: dict[str, int] = {}
    for key in reversed(depth):
        rows[key] = sum(rows[child] for child in children[key]) or 1
    top: dict[str, int] = {}
    for first, group in ((None, roots), *children.items()):
        row = 0 if first is None else top[first]
        for key in sorted(group, key=lambda key: -rows[key]):
            top[key], row = row, row + rows[key]
    return {key: (depth[key], -top[key]) for key in nodes}
