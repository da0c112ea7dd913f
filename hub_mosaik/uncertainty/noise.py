"""Seeded standard normal scores."""

from __future__ import annotations

import hashlib
import math
from datetime import timedelta

import numpy as np
from scipy import special

from hub_mosaik.values import Array


def generator(seed: int, *labels: object) -> np.random.Generator:
    """A stream for each purpose, so that no draw depends on the process or on what else was drawn."""
    digest = hashlib.sha256("\0".join(map(str, (seed, *labels))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def persistent(rng: np.random.Generator, steps: int, count: int, step: timedelta, memory: timedelta) -> Array:
    """By step and draw: scores that correlate at exp(−distance in time / memory)."""
    scores = rng.standard_normal((steps, count))
    if memory:
        kept = math.exp(-step / memory)
        scores[1:] *= math.sqrt(1 - kept**2)
        reach = 1
        while reach < steps:  # the recursion x += kept · x_before, in log₂(steps) passes
            scores[reach:] += kept**reach * scores[:-reach]
            reach *= 2
    return scores


def stratified(scores: Array) -> Array:
    """The same ranks along the last axis, moved to the middles of equally likely strata."""
    ranks = scores.argsort(axis=-1).argsort(axis=-1)
    return np.asarray(special.ndtri((ranks + 0.5) / scores.shape[-1]))


def evenly_spread(rng: np.random.Generator, variables: int, count: int) -> Array:
    """By variable and draw: Sobol points, whose quantiles settle much sooner than random ones'."""
    from scipy.stats import qmc

    points = qmc.Sobol(variables, seed=rng).random(count).T
    return np.ascontiguousarray(special.ndtri(np.clip(points, 1e-12, 1 - 1e-12)))
