"""The front between cost and emissions, by weighted sums."""

from __future__ import annotations

import os
from itertools import pairwise

import pandas as pd

from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.scenario.loading import Source
from hub_mosaik.studies.modes import Mode
from hub_mosaik.studies.sweep.payload import Packer
from hub_mosaik.studies.sweep.runs import Sweep, opened

_MONEY, _EMISSIONS = "dispatch.weights.money", "dispatch.weights.emissions"
_GOALS = ["cost.total", "emissions.cost"]


def emission_front(
    scenario: Source,
    runs: int = 11,
    out: str | os.PathLike[str] | None = None,
    *,
    mode: Mode = "run",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Trace cost against emissions with at most `runs` runs. The other arguments are those of `sweep`."""
    with opened(Packer(scenario, mode), out, workers, scheduler, overwrite) as session:
        return trace(session, runs)


def trace(runs: Sweep, most: int) -> pd.DataFrame:
    """From the two ends inwards: each new run has the weights at which two neighbours cost the same."""
    if most < 2:
        raise ValueError("a front takes at least 2 runs")
    if not any(runs.packer.case.scenario.emission_prices_per_kg.values()):
        message = "a front needs a price above zero; for one pollutant, any price gives the same front"
        raise ScenarioError([Problem(("emission_prices_per_kg",), message)])
    shares, table = [0.0, 1.0], pd.DataFrame()
    while shares:
        found = runs.table([{_MONEY: 1 - share, _EMISSIONS: share} for share in shares])
        table = pd.concat([table, found], ignore_index=True)
        best = _undominated(table)
        shares = [share for share in _between(best) if share not in table[_EMISSIONS].tolist()]
        shares = shares[: most - len(table)]
    table["on_front"] = table.index.isin(best.index)
    return runs.save(table.sort_values(_EMISSIONS, ignore_index=True))


def _undominated(table: pd.DataFrame) -> pd.DataFrame:
    """From the cheapest to the cleanest, each point once."""
    done = table[table["status"] == "complete"]
    if done.empty:
        return done.reindex(columns=_GOALS)
    noise = 1e-6 * done[_GOALS].abs().max()
    kept: list[int] = []
    for index in done.sort_values([*_GOALS, _EMISSIONS]).index:
        money, emitted = (done[goal] for goal in _GOALS)
        if kept and emitted[index] >= emitted[kept[-1]] - noise.iloc[1]:
            continue
        if kept and money[index] <= money[kept[-1]] + noise.iloc[0]:
            kept.pop()
        kept.append(index)
    return done.loc[kept, _GOALS]


def _between(front: pd.DataFrame) -> list[float]:
    """The emissions' share of the weights for each gap in the front, the largest gap first."""
    gaps = [(b[0] - a[0], a[1] - b[1]) for a, b in pairwise(front.to_numpy().tolist())]
    gaps.sort(key=lambda gap: -gap[0] * gap[1])
    return list(dict.fromkeys(float(f"{dearer / (dearer + cleaner):.6g}") for dearer, cleaner in gaps))
