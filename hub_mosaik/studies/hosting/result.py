"""A hosting study's answer, as tables."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median_low

import pandas as pd

from hub_mosaik.studies.hosting.outcome import FIGURES, Limit
from hub_mosaik.studies.hosting.search import bracket

LIMIT = ["limit", *Limit._fields[1:]]
CURVE = ["regime", "placement", "seed", "share", "homes", "hosted", *LIMIT, *FIGURES]


@dataclass(frozen=True, eq=False, repr=False)
class Hosting:
    """What `hosting` found. docs/hosting.md lists the columns."""

    capacity: pd.DataFrame
    """By regime: its median placement, and the least and most of all."""
    placements: pd.DataFrame
    """By regime and placement: the highest share that is hosted, and what stops the next."""
    curve: pd.DataFrame
    """A row for each regime, placement and share that was tried."""
    weeks: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<Hosting: {', '.join(f'{name} {share:.0%}' for name, share in self.capacity['share'].items())}>"
        )


def summed_up(curve: pd.DataFrame, weeks: pd.DataFrame) -> Hosting:
    """`curve` is in the order of regime, placement and share."""
    found = []
    for _, tried in curve.groupby(["regime", "placement"], sort=False):
        rows = dict(enumerate(tried.to_dict("records"), 1))
        within, beyond = bracket({at: row["hosted"] for at, row in rows.items()})
        nothing = {key: rows[1][key] for key in ("regime", "placement", "seed")} | {"share": 0.0, "homes": 0}
        stop = {} if beyond is None else {key: rows[beyond][key] for key in LIMIT}
        found.append(rows.get(within, nothing) | stop | {"next_share": beyond and rows[beyond]["share"]})
    columns = ["regime", "placement", "seed", "share", "homes", "next_share", *LIMIT, *FIGURES]
    placements = pd.DataFrame(found, columns=columns).astype({"next_share": float})
    by_regime = placements.groupby("regime", sort=False)
    # Of an even number the lower, so that its figures are those of real runs; of equal ones the first.
    medians = [rows[rows["share"] == median_low(rows["share"])].iloc[0] for _, rows in by_regime]
    capacity = pd.DataFrame(medians).set_index("regime")
    capacity.insert(3, "min_share", by_regime["share"].min())
    capacity.insert(4, "max_share", by_regime["share"].max())
    return Hosting(capacity, placements, curve, weeks)
