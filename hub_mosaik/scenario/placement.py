"""Which homes get which devices of a template."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from hub_mosaik.scenario.model import Template
from hub_mosaik.scenario.template import WITH
from hub_mosaik.uncertainty import noise

_GOLDEN = (math.sqrt(5) - 1) / 2


def quantile(seed: int, *labels: object) -> float:
    """Each draw has a stream of its own, so that none depends on what else is drawn."""
    return float(noise.generator(seed, "populate", *labels).random())


def owners(template: Template, loads: Sequence[int], seed: int) -> dict[str, set[int]]:
    """By device, the loads whose homes have it. A higher share only ever adds homes."""

    @cache
    def in_order(device: str) -> list[int]:
        share, leader = template.shares.get(device, 1.0), template.devices[device].get(WITH)
        if leader is None:
            queue = sorted(loads, key=lambda load: quantile(seed, "place", device, load))
            return queue[: math.floor(share * len(loads) + 0.5 + 1e-9)]
        # Steps of the golden ratio thin out every beginning of the leader's queue evenly. A fixed count
        # would take the device from some homes whenever the leader's share rises.
        start = quantile(seed, "place", device)
        return [load for at, load in enumerate(in_order(leader)) if (start + at * _GOLDEN) % 1 < share]

    return {device: set(in_order(device)) for device in template.devices}
