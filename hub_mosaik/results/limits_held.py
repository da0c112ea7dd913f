"""The share of a run's steps in which each limit held."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hub_mosaik.networks.limits import TOLERANCES

_MOST_LISTED = 100


@dataclass
class Exceeded:
    """Steps by limit of a hub or a supply. Those of the networks are counted by their warnings."""

    first_step: int = 0
    """Later only in a run that goes on from a checkpoint without these counts."""
    steps: Counter[str] = field(default_factory=Counter)


def limits_held(warnings: Iterable[Mapping[str, Any]], exceeded: Exceeded, steps: int) -> dict[str, Any]:
    """Only the limits that failed at some time are listed, the worst first."""
    failed: Counter[str] = Counter()
    unsolved: Counter[str] = Counter()
    for warning in warnings:
        if warning["kind"] in TOLERANCES:
            failed[warning["place"]] += warning["steps"]
        elif warning["kind"] in ("diverged", "gas_undelivered") and warning["place"] in ("grid", "gas"):
            unsolved[warning["place"]] += warning["steps"]
    # A flow with no solution keeps none of its network's limits.
    shares = {
        place: 1 - (count + unsolved[place.partition(".")[0]]) / steps for place, count in failed.items()
    }
    shares |= {network: 1 - count / steps for network, count in unsolved.items()}
    shares |= {limit: 1 - count / (steps - exceeded.first_step) for limit, count in exceeded.steps.items()}
    worst = sorted(shares, key=lambda limit: (shares[limit], limit))[:_MOST_LISTED]
    return {
        "least": min(shares.values(), default=1.0),
        "failed": len(shares),
        "limits": [{"limit": limit, "share": shares[limit]} for limit in worst],
    }
