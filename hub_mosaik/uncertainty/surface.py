"""A smooth function at thousands of draws, from a few dozen exact evaluations."""

from __future__ import annotations

import numpy as np

from hub_mosaik.values import Array

_CURVED = 3
"""The directions of most variance, in which the surface is quadratic. In the others it is flat."""
_TYPICAL_PROBES = 16


class Surface:
    """Evaluate the function at `probes`; then `coefficients(values) @ features` gives it by draw."""

    def __init__(self, draws: Array) -> None:
        """By draw and input."""
        centred = draws - draws.mean(axis=0)
        variances, directions = np.linalg.eigh(centred.T @ centred / len(draws))
        kept = np.flatnonzero(variances > 1e-12 * variances[-1])[::-1]
        scores = (directions[:, kept] / np.sqrt(variances[kept])).T @ centred.T
        first, second = np.triu_indices(min(len(kept), _CURVED))
        self.features = np.vstack([np.ones(len(draws)), scores, scores[first] * scores[second]])
        """By feature and draw."""
        # The tails are what matters, so each direction's extremes are among the probes.
        typical = np.arange(min(_TYPICAL_PROBES + len(kept), len(draws)))
        self._chosen = np.unique(np.concatenate([typical, scores.argmin(axis=1), scores.argmax(axis=1)]))
        self.probes = draws[self._chosen]

    def coefficients(self, values: Array) -> Array:
        """By output and feature, from values by probe and output. Probes with no solution are left out."""
        solved = ~np.isnan(values).any(axis=1)
        return np.asarray(
            np.linalg.lstsq(self.features[:, self._chosen[solved]].T, values[solved], 1e-9)[0].T
        )
