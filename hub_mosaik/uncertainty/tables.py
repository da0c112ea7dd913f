"""Distributions as tables of their quantiles at fixed standard normal scores, and their fits.

Any distribution, point masses included, is then a function of one standard normal variable. That is
what lets draws of different families be correlated in time and with each other.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hub_mosaik.values import Array

_REACH, _POINTS = 5.0, 1001
SCORES = np.linspace(-_REACH, _REACH, _POINTS)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
"""`table @ WEIGHTS` is the mean."""
_LEVELS = special.ndtr(SCORES)


def look_up(tables: Array, rows: NDArray[np.intp], scores: Array) -> Array:
    """The values at some scores, each in the table that `rows` names. The two broadcast."""
    position = np.clip((scores + _REACH) * ((_POINTS - 1) / (2 * _REACH)), 0, _POINTS - 1 - 1e-9)
    left = position.astype(np.intp)
    below, above = tables.take(rows * _POINTS + left), tables.take(rows * _POINTS + left + 1)
    return np.asarray(below + (position - left) * (above - below))


def _beyond_zeros(zero_share: float) -> Array:
    return np.asarray(np.maximum(_LEVELS - zero_share, 0.0) / (1 - zero_share))


def beta(alpha: float, beta: float, peak: float, zero_share: float = 0.0) -> Array:
    if peak == 0:
        return np.zeros(_POINTS)
    return np.asarray(peak * special.betaincinv(alpha, beta, _beyond_zeros(zero_share)))


def weibull(shape: float, scale: float, zero_share: float = 0.0) -> Array:
    return np.asarray(scale * (-np.log1p(-_beyond_zeros(zero_share))) ** (1 / shape))


def empirical(readings: Array) -> Array:
    return np.asarray(np.quantile(readings, _LEVELS, method="inverted_cdf"))


def fit_beta(readings: Array) -> Array:
    """By moments, between zero and the highest reading. Zeros, as at dawn, keep their own share."""
    positive = readings[readings > 0]
    if len(np.unique(positive)) < 3:
        return empirical(readings)
    shares = positive / positive.max()
    mean = shares.mean()
    size = mean * (1 - mean) / shares.var() - 1
    return beta(mean * size, (1 - mean) * size, positive.max(), 1 - len(positive) / len(readings))


def fit_weibull(readings: Array) -> Array:
    """By maximum likelihood. Calms keep their own share, since a Weibull variable is never zero."""
    from scipy.optimize import brentq

    positive = readings[readings > 0]
    if len(np.unique(positive)) < 3 or positive.std() < 0.01 * positive.mean():
        return empirical(readings)
    logs = np.log(positive / positive.max())

    def score(shape: float) -> float:
        weights = np.exp(shape * logs)
        return float(weights @ logs / weights.sum() - 1 / shape - logs.mean())

    shape = brentq(score, 1e-3, 1e9)
    scale = positive.max() * np.exp(shape * logs).mean() ** (1 / shape)
    return weibull(shape, scale, 1 - len(positive) / len(readings))


def score_correlation(first: Array, second: Array, pearson: float) -> float:
    """The correlation of two tables' scores that gives their values Pearson's coefficient, or comes nearest.

    By Mehler's formula the covariance is Σ aₖ·bₖ·ρᵏ, with the tables' Hermite coefficients a and b.
    """
    hermite = [np.ones(_POINTS), SCORES]
    for order in range(1, 20):
        hermite.append((SCORES * hermite[-1] - np.sqrt(order) * hermite[-2]) / np.sqrt(order + 1))
    a, b = (np.array(hermite[1:]) @ (WEIGHTS * (table - table @ WEIGHTS)) for table in (first, second))
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return pearson
    trials = np.linspace(-1, 1, 401)
    reached = np.polynomial.polynomial.polyval(trials, [0, *(a * b)]) / np.sqrt((a @ a) * (b @ b))
    return float(trials[np.argmin(np.abs(reached - pearson))])


def mixing_matrix(correlations: Array) -> Array:
    """M with unit rows and M·Mᵀ near `correlations`, which pairwise fits may leave indefinite."""
    values, vectors = np.linalg.eigh(correlations)
    # The symmetric root does not depend on the signs that the eigenvectors happen to get.
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))
