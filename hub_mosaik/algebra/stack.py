"""Many quantities as one array."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hub_mosaik.algebra.signal import Quantity, Signal, Window, evaluate
from hub_mosaik.values import Array


class Stack:
    """Quantities that are evaluated together, into one row each."""

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        self._fixed = np.array([0.0 if isinstance(entry, Signal) else entry for entry in quantities], float)
        multiples = {
            row: entry.multiple or (1.0, entry)
            for row, entry in enumerate(quantities)
            if isinstance(entry, Signal)
        }
        self._signals = list(dict.fromkeys(signal for _, signal in multiples.values()))
        position = {signal: index for index, signal in enumerate(self._signals)}
        self._rows = np.array(list(multiples), dtype=int)
        self._sources = np.array([position[signal] for _, signal in multiples.values()], dtype=int)
        self._factors = np.array([factor for factor, _ in multiples.values()])[:, None]

    def __call__(self, window: Window) -> Array:
        """By quantity and step."""
        return self.complete(self.varying(window))

    def varying(self, window: Window) -> Array:
        """By distinct signal and step."""
        found = np.empty((len(self._signals), window.length))
        for row, signal in enumerate(self._signals):
            found[row] = evaluate(signal, window)
        return found

    def complete(self, varying: Array) -> Array:
        """All the quantities, for some of the steps of `varying`."""
        values = self._fixed[:, None].repeat(varying.shape[1], axis=1)
        if self._signals:
            values[self._rows] = varying[self._sources] * self._factors
        return values
