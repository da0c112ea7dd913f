"""Lets our simulators see every value that a faster one sends them.

mosaik hands a simulator only the latest value of an input, unless that input triggers it. But a trigger would
also turn a time-shifted connection's delay from one step into one tick. So the inputs stay plain, and just
before a run each connection that is not shifted gets a twin to the trigger `CLOCK`. There is no public hook
for this, so it reaches inside.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import networkx

CLOCK = "hub_mosaik.clock"
"""By source: the ticks that one of its values stands for, and who reads the receiver too early."""
STEP_SIZE = "hub_mosaik_step_size"
"""In the meta of our simulators."""


def before_run(world: Any, action: Callable[[], None]) -> None:
    """`world` is mosaik's `AsyncWorld`."""
    run = world.run

    @wraps(run)
    def prepared(*args: Any, **kwargs: Any) -> Any:
        action()
        return run(*args, **kwargs)

    world.run = prepared


def watch_rates(world: Any) -> None:
    if not vars(world).get("_watches_rates"):
        world._watches_rates = True
        before_run(world, partial(_connect_clocks, world))


def _connect_clocks(world: Any) -> None:
    sizes = {sid: factory.meta.get(STEP_SIZE) for sid, factory in world._factories.items()}
    connections = list(world._pending_connections)
    prompt = [one for one in connections if not any(one.delay.tiers)]
    waking = [one for one in prompt if sizes[one.dest_entity.sid] and one.dest_entity.triggered_by(CLOCK)]
    waking = _downstream_of_other_rates(_outside_loops(waking, connections), sizes)
    woken = {one.dest_entity.sid for one in waking}
    for one in connections:
        # mosaik's cache forgets a time-shifted value that is still due, once its receiver has stepped again.
        one.is_pulled &= not (one.delay.tiers[0] and one.dest_entity.sid in woken)
    early: dict[str, set[str]] = {sid: set() for sid in sizes}
    for one in prompt:
        if not sizes[one.dest_entity.sid]:
            early[one.src_entity.sid].add(one.dest_entity.sid)
    for source, receiver, attribute in dict.fromkeys(
        (c.src_entity, c.dest_entity, c.src_attr) for c in waking
    ):
        clock = [sizes[source.sid] or 1, sorted(early[receiver.sid])]
        world.connect_one(source, receiver, attribute, CLOCK, transform=lambda _, clock=clock: clock)


def _graph(connections: list[Any]) -> Any:
    return networkx.DiGraph([(one.src_entity.sid, one.dest_entity.sid) for one in connections])


def _outside_loops(waking: list[Any], connections: list[Any]) -> list[Any]:
    """A source that our own outputs trigger would answer each waking with another."""
    triggers = _graph([*waking, *(one for one in connections if one.will_trigger)])
    loops = {
        sid: at for at, sids in enumerate(networkx.strongly_connected_components(triggers)) for sid in sids
    }
    own = {one.src_entity.sid for one in waking} & {one.dest_entity.sid for one in waking}
    return [
        one
        for one in waking
        if one.src_entity.sid in own or loops[one.src_entity.sid] != loops[one.dest_entity.sid]
    ]


def _downstream_of_other_rates(waking: list[Any], sizes: dict[str, int | None]) -> list[Any]:
    """Our simulators need no waking by each other, as long as they all keep one step."""
    graph = _graph(waking)
    unlike = {edge for edge in graph.edges if sizes[edge[0]] != sizes[edge[1]]}
    woken = {sid for _, first in unlike for sid in (first, *networkx.descendants(graph, first))}
    return [
        one
        for one in waking
        if one.src_entity.sid in woken or (one.src_entity.sid, one.dest_entity.sid) in unlike
    ]
