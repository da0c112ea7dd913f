"""A network in the steps of a window, with no hub drawing from it or feeding it."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.network_models import NetworkModel
from hub_mosaik.values import Array


class WithoutHubs:
    """Steps are the run's."""

    def __init__(self, network: NetworkModel) -> None:
        self._network = network
        self._outputs: dict[bytes, Array] = {}

    def begin(self, window: Window, given: Array, bias: Array | float) -> None:
        self._start, self._given, self._bias = window.start, given, bias
        self._broken: dict[int, list[int]] = {}
        if len(self._outputs) > 4 * window.length:
            self._outputs.clear()

    def inputs(self, step: int) -> Array:
        return np.append(self._network.idle, self._given[step - self._start])

    def outputs(self, step: int) -> Array:
        """The model's, without the measured bias."""
        inputs = self.inputs(step)
        if (key := inputs.tobytes()) not in self._outputs:
            self._outputs[key] = self._network.evaluate(inputs[None])[0]
        return self._outputs[key]

    def expected(self, step: int) -> Array:
        return self.outputs(step) + self._bias

    def broken(self, step: int) -> list[int]:
        if step not in self._broken:
            network, outputs = self._network, self.expected(step)
            excess = np.maximum(network.low - outputs, outputs - network.high)
            self._broken[step] = np.flatnonzero(excess > network.tolerance).tolist()
        return self._broken[step]
