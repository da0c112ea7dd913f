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


class SpreadPaths:
    """Scores that correlate in time as `persistent` ones do, and are evenly spread in each step.

    They are made as they are asked for, best in order: a year of them is too much to keep.
    """

    def __init__(self, first: Array, seed: int, step: timedelta) -> None:
        """`first` holds the first step's, by variable and draw."""
        self._first, self._seed, self._step = first, seed, step
        self._latest: dict[int, tuple[int, Array]] = {}

    def at(self, variable: int, step: int, memory: timedelta) -> Array:
        first = self._first[variable]
        reached, scores = self._latest.get(variable, (0, first))
        if reached > step:
            reached, scores = 0, first
        kept = math.exp(-self._step / memory) if memory else 0.0
        for later in range(reached + 1, step + 1):
            fresh = generator(self._seed, "spread", variable, later).permutation(first)
            scores = kept * scores + math.sqrt(1 - kept**2) * fresh
        self._latest[variable] = step, scores
        return stratified(scores) if step else first


def stratified(scores: Array) -> Array:
    """The same ranks along the last axis, moved to the middles of equally likely strata."""
    ranks = scores.argsort(axis=-1).argsort(axis=-1)
    return np.asarray(special.ndtri((ranks + 0.5) / scores.shape[-1]))


def evenly_spread(rng: np.random.Generator, variables: int, count: int) -> Array:
    """By variable and draw: Sobol points, whose quantiles settle much sooner than random ones'."""
    from scipy.stats import qmc

    points = qmc.Sobol(variables, seed=rng).random(count).T
    return np.ascontiguousarray(special.ndtri(np.clip(points, 1e-12, 1 - 1e-12)))
