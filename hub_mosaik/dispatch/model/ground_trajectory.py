"""The trajectory that a field is expected to take over a window, around which the dispatcher linearises."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Signal, Window, evaluate
from hub_mosaik.ground.response import WALL, Response
from hub_mosaik.ground.stepping import lags_in
from hub_mosaik.values import Array

_FFT_FROM_STEPS = 1000


class Expected(Signal):
    """What the last plan said of something, moved on to the present window. Zero before the first plan."""

    __slots__ = ("_start", "_values")

    def __init__(self) -> None:
        super().__init__(self._moved)
        self._start, self._values = 0, np.zeros(1)

    def set(self, window: Window, values: Array) -> None:
        self._start, self._values = window.start, values

    def _moved(self, window: Window) -> Array:
        # Past its end the plan is taken to repeat, as days and years do.
        return self._values[(window.start - self._start + np.arange(window.length)) % len(self._values)]


class Trajectory:
    """The plant's own model, run on from the measured state."""

    def __init__(self, name: str, response: Response, step_h: float) -> None:
        self._name, self._response, self._step_h = name, response, step_h
        self._kept = np.zeros((len(response.time_constants_h), 0))
        self._pulse_k_per_kw = np.zeros((2, 0))
        self.extraction_kw = Expected()
        self.measured_wall_c = Signal(lambda window: window.state.boreholes[self._name].wall_c)
        self.ends_c = Signal(lambda window: self.ends_after(evaluate(self.extraction_kw, window), window))
        """Wall and fluid at the end of each step."""
        self.wall_c = Signal(lambda window: self.starts(evaluate(self.ends_c, window), window))
        """At the start of each step."""

    def ends_after(self, extraction_kw: Array, window: Window) -> Array:
        steps, gains = window.length, self._response.gains_k_per_kw
        if self._kept.shape[1] < steps:
            hours = self._step_h * np.arange(1, steps + 1)
            self._kept = self._response.kept(hours)
            self._pulse_k_per_kw = np.diff(self._response.drop_k_per_kw(hours), prepend=0.0)
        state = window.state.boreholes[self._name]
        lags_kw = lags_in(state, self._response)
        undisturbed_c = state.wall_c + gains[WALL] @ lags_kw
        drawn_k = [_convolve(pulse[:steps], extraction_kw)[:steps] for pulse in self._pulse_k_per_kw]
        return np.asarray(undisturbed_c - (gains * lags_kw) @ self._kept[:, :steps] - np.array(drawn_k))

    def starts(self, ends_c: Array, window: Window) -> Array:
        return np.append(window.state.boreholes[self._name].wall_c, ends_c[WALL, :-1])


def _convolve(first: Array, second: Array) -> Array:
    if len(first) < _FFT_FROM_STEPS:
        return np.convolve(first, second)
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(first, second), dtype=float)
