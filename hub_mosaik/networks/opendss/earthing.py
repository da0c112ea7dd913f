"""Which buses of a circuit have no star point, so that their voltages to the ground mean nothing."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

GROUND, NEUTRAL = 0, 4


def buses_of(engine: Any) -> list[str]:
    """Of the active element, by terminal."""
    return [bus.partition(".")[0].lower() for bus in engine.CktElement.BusNames()]


def three_wire_buses(engine: Any) -> set[str]:
    """Those that no conductor joins to a source or to a winding's star point."""
    element, joined = engine.CktElement, defaultdict[str, set[str]](set)
    starred = [buses_of(engine)[0] for _ in engine.Vsources]
    for winding in engine.Transformers:
        numbers, width = list(element.NodeOrder()), element.NumConductors()
        for at, bus in enumerate(buses_of(engine)):
            winding.Wdg(at + 1)
            is_delta = winding.IsDelta() and element.NumPhases() > 1  # its last conductor is unused
            if not is_delta and {GROUND, NEUTRAL} & set(numbers[at * width : (at + 1) * width]):
                starred.append(bus)
    for name in engine.PDElements.AllNames():
        engine.Circuit.SetActiveElement(name)
        if element.Enabled() and not name.lower().startswith("transformer."):
            for bus in (buses := buses_of(engine)):
                joined[bus].update(buses)
    left = set(engine.Circuit.AllBusNames())
    while starred:
        if (bus := starred.pop()) in left:
            left.remove(bus)
            starred += joined[bus]
    return left
