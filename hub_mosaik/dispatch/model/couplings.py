"""Limits that several devices of a hub share."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hub_mosaik.algebra import Expression, Program, Quantity, total
from hub_mosaik.devices.parts.base import Device, HubModel
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.messages import Node


class Couplings:
    """A limit is declared with its device, so that `design` sizes it, and tied once all flows are known."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._sums: list[tuple[str, str, Coupled, Expression]] = []
        self.positions: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        """By `<hub>.<device>` and carrier: where its flows are among those of the balance."""

    def declare(self, hub: str, name: str, device: Device, model: HubModel) -> None:
        if isinstance(device, Coupled):
            program = self._program
            shared = program.variable("shared", lower=-math.inf)
            forced = program.last_resort() - program.last_resort()  # by members that cannot be turned down
            program.require((shared + forced).between(*device.range_kw(model)))
            self._sums.append((hub, name, device, shared))

    def tie(self, flows: Mapping[Node, Sequence[Expression | Quantity]]) -> None:
        for hub, name, device, shared in self._sums:
            parts = [
                flows[hub, carrier][at] * weight
                for member, carrier, weight, _ in device.members(name)
                for at in self.positions[f"{hub}.{member}", carrier]
            ]
            self._program.require(shared.equals(total(parts)))
