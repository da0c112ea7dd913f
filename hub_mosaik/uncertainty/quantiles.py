"""Quantiles by the Cornish-Fisher expansion, checked against the draws that it stands for."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.values import Array

Method: TypeAlias = Literal["auto", "cornish-fisher", "sampled"]


class Quantiles(NamedTuple):
    values: Array
    miss: Array
    """Where the expansion is unreliable: how far its coverage is from the level asked. Elsewhere 0."""


def cornish_fisher(level: float, g3: Array | float, g4: Array | float, g5: Array | float) -> Array:
    """The quantile of a variable with mean 0, variance 1 and these third to fifth cumulants."""
    z = NormalDist().inv_cdf(level)
    return np.asarray(
        z
        + (z**2 - 1) / 6 * g3
        + (z**3 - 3 * z) / 24 * g4
        - (2 * z**3 - 5 * z) / 36 * g3**2
        + (z**4 - 6 * z**2 + 3) / 120 * g5
        - (z**4 - 5 * z**2 + 2) / 24 * g3 * g4
        + (12 * z**4 - 53 * z**2 + 17) / 324 * g3**3
    )


def expanded_quantile(draws: Array, level: float) -> Array:
    """From the first five cumulants of the draws, which lie along the last axis."""
    mean, std = draws.mean(axis=-1), draws.std(axis=-1)
    unit = (draws - mean[..., None]) / np.where(std > 0, std, 1.0)[..., None]
    square = unit * unit
    cube = square * unit
    m3, m4, m5 = cube.mean(axis=-1), (square * square).mean(axis=-1), (square * cube).mean(axis=-1)
    return np.asarray(mean + std * cornish_fisher(level, m3, m4 - 3, m5 - 10 * m3))


def upper_quantile(draws: Array, level: float, method: Method = "auto") -> Quantiles:
    """What the draws along the last axis stay at or below with the probability `level`.

    The expansion is reliable if it lies between the sampled quantiles a little to each side of the
    level. Unlike a count of the draws that it covers, that test stays fair at a point mass.
    """
    slack = min(0.005, (1 - level) / 4)
    ordered = np.sort(draws, axis=-1)
    low, sampled, high = (
        ordered[..., math.ceil(share * draws.shape[-1] - 1e-9) - 1]
        for share in (level - slack, level, level + slack)
    )
    if method == "sampled":
        return Quantiles(sampled, np.zeros_like(sampled))
    expanded = expanded_quantile(draws, level)
    rounding = 1e-9 * np.maximum(np.abs(low), np.abs(high))
    reliable: NDArray[np.bool_] = (low - rounding <= expanded) & (expanded <= high + rounding)
    miss = np.where(reliable, 0.0, np.abs((draws <= expanded[..., None]).mean(axis=-1) - level))
    return Quantiles(np.where(reliable | (method == "cornish-fisher"), expanded, sampled), miss)


def conditional_value_at_risk(costs: Array, level: float) -> float:
    """The mean of the dearest 1 − level of equally likely costs."""
    tail = (1 - level) * len(costs)
    return float(np.sort(costs)[::-1] @ np.clip(tail - np.arange(len(costs)), 0.0, 1.0) / tail)
