"""How cost and limits fare over a scenario's uncertainty: by Monte Carlo, or by two points a variable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.networks.limits import LimitCheck, columns_of
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.studies.risk.realisations import Policy, Realisation, Trial, totals, uncertain_forecasts

_DRAWS_FOR_MOMENTS = 2048
_DRAWS_AT_ONCE = 128


@dataclass(frozen=True)
class MonteCarlo:
    draws: pd.DataFrame
    """One row a draw: `cost`, `unserved_kwh` and `spilled_kwh`, and with buildings `discomfort_kh`."""
    coverage: pd.DataFrame
    """By step and result column with a network limit: the share of the draws that keep it."""

    def distribution(self, bins: int = 30) -> pd.DataFrame:
        """A histogram of cost: at each bin's upper edge, its `pdf` and the `cdf`."""
        counts, edges = np.histogram(self.draws["cost"], bins)
        shares = counts / counts.sum()
        return pd.DataFrame(
            {"pdf": shares / np.diff(edges), "cdf": shares.cumsum()}, pd.Index(edges[1:], name="cost")
        )


class Estimate(NamedTuple):
    """Of the cost."""

    mean: float
    std: float
    evaluations: int


def monte_carlo(scenario: Source, draws: int = 200, *, policy: Policy = "plan") -> MonteCarlo:
    """Send fresh draws of the uncertain values through the plant, with its real power and gas flow.

    The policy `plan` meets them all with one schedule, `run` with the closed loop, and `foresight`
    with the best schedule for each.
    """
    if draws < 2:
        raise ValueError(f"draws must be at least 2, but is {draws}")
    case = runnable_case(scenario)
    forecasts, timeline, rows = uncertain_forecasts(case), case.timeline, []
    limits = [limit for limit in case.column_limits() if np.isfinite([limit.low, limit.high]).any()]
    columns = [limit.column for limit in limits]
    check, kept = LimitCheck(limits, columns_of(limits)), np.zeros((timeline.steps, len(limits)))
    dead = np.ones(len(limits), dtype=bool)
    for series in Trial(case, policy)(_fresh_draws(forecasts, timeline.steps, draws), reseed=True):
        rows.append(totals(case, series))
        values = check.values(series.reindex(columns=columns_of(limits)).to_numpy())
        kept += (values >= check.lows) & (values <= check.highs)  # a flow with no solution keeps no limit
        dead &= np.isnan(values).all(axis=0)
    index = pd.date_range(timeline.start, periods=timeline.steps, freq=timeline.step, name="time")
    coverage = pd.DataFrame(kept / draws, index.tz_convert(timeline.timezone), columns)
    return MonteCarlo(
        pd.DataFrame(rows).rename_axis("draw"), coverage if dead.all() else coverage.loc[:, ~dead]
    )


def _fresh_draws(forecasts: Forecasts, steps: int, count: int) -> Iterator[Realisation]:
    """Independent of each other and of the draws that the dispatcher uses. More draws extend fewer."""
    for first in range(0, count, _DRAWS_AT_ONCE):
        drawn = forecasts.outcomes(forecasts.paths(steps, _DRAWS_AT_ONCE, "fresh", first, stratified=False))
        for row in range(min(_DRAWS_AT_ONCE, count - first)):
            yield {key: values[row] for key, values in drawn.items()}


def two_point_estimate(scenario: Source, *, policy: Policy = "plan") -> Estimate:
    """The cost's mean and standard deviation from 2m + 1 evaluations, for m uncertain values and steps.

    Each variable in turn goes to Rosenblueth's two points, which have its mean, variance and skewness.
    """
    case = runnable_case(scenario)
    forecasts = uncertain_forecasts(case)
    drawn = forecasts.outcomes(forecasts.paths(case.timeline.steps, _DRAWS_FOR_MOMENTS, "moments"))
    means = {key: values.mean(axis=0) for key, values in drawn.items()}
    variables = [
        (key, step) for key, values in drawn.items() for step in np.flatnonzero(np.ptp(values, axis=0))
    ]
    errors = np.array([drawn[key][:, step] - means[key][step] for key, step in variables]).reshape(
        -1, _DRAWS_FOR_MOMENTS
    )
    std = errors.std(axis=1)
    half_skew = (errors**3).mean(axis=1) / std**3 / 2
    above, below = (std * (half_skew + sign * np.sqrt(1 + half_skew**2)) for sign in (1, -1))

    def points() -> Iterator[Realisation]:
        yield means
        for (key, step), *shifts in zip(variables, above, below, strict=True):
            for shift in shifts:
                moved, values = means[key].copy(), drawn[key][:, step]
                moved[step] = np.clip(moved[step] + shift, values.min(), values.max())
                yield means | {key: moved}

    costs = np.array([totals(case, series)["cost"] for series in Trial(case, policy)(points(), reseed=False)])
    gains_above, gains_below = costs[1::2] - costs[0], costs[2::2] - costs[0]
    chance_above = -below / (above - below)
    mean = costs[0] + (chance_above * gains_above + (1 - chance_above) * gains_below).sum()
    # The chords between the points, laid on the joint draws, carry the correlations into the variance.
    slopes = (gains_above - gains_below) / (above - below)
    return Estimate(float(mean), float((slopes @ errors).std()), len(costs))
