"""Line pack: pipes as chains of cells that hold gas, with Weymouth's friction between their centres.

The gas is isothermal and has no inertia. Implicit Euler conserves it, and is stable at any step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hub_mosaik.messages import LinePackState
from hub_mosaik.networks.gas.network import Gas
from hub_mosaik.networks.gas.weymouth import Packing, Weymouth, signed_root
from hub_mosaik.values import Array

_CELL_M, _FEWEST_CELLS, _MOST_CELLS = 5000.0, 4, 24
"""Checkpoints hold a pressure for each cell, so they depend on these."""
_SUBSTEPS = 4
_FITTED_H = np.array([24.0, 1.0])


class Cells:
    """`equations` are the steady ones with each storing pipe in segments. The cells are the last nodes."""

    def __init__(self, gas: Gas, steady: Weymouth, step_h: float) -> None:
        nodes, pipes = len(steady.held_bar2), len(gas.pipes)
        segments: list[tuple[int, int, float]] = []
        inlets, outlets, kwh_per_bar = [], [], list[float]()
        self.pipes: dict[str, slice] = {}
        """The cells of each pipe that has any."""
        for at, (name, pipe) in enumerate(gas.pipes.items()):
            inlets.append(len(segments))
            start, end, k = steady.starts.item(at), steady.ends.item(at), steady.k_kw_per_bar.item(at)
            if pipe.length_m is None:
                segments.append((start, end, k))
                outlets.append(inlets[-1])
                continue
            count = min(max(math.ceil(pipe.length_m / _CELL_M), _FEWEST_CELLS), _MOST_CELLS)
            own = self.pipes[name] = slice(len(kwh_per_bar), len(kwh_per_bar) + count)
            kwh_per_bar += [gas.kwh_per_bar(pipe) / count] * count
            chain = pairwise([start, *range(nodes + own.start, nodes + own.stop), end])
            lengths = [0.5, *[1.0] * (count - 1), 0.5]
            segments += [(*ends, k * math.sqrt(count / n)) for ends, n in zip(chain, lengths, strict=True)]
            outlets.append(len(segments) - 1)
        starts, ends, constants = map(np.array, zip(*segments, strict=True))
        self.count, self.kwh_per_bar = len(kwh_per_bar), np.array(kwh_per_bar)
        self.kw_per_bar = self.kwh_per_bar * _SUBSTEPS / step_h
        """What a cell takes for its pressure to rise by a bar in a substep."""
        self.equations = replace(
            steady,
            starts=np.append(starts, steady.starts[pipes:]),
            ends=np.append(ends, steady.ends[pipes:]),
            k_kw_per_bar=constants,
            held_bar2=np.append(steady.held_bar2, np.full(self.count, np.nan)),
        )
        branches = len(self.equations.starts)
        self.ends = np.array([[*own, *range(len(segments), branches)] for own in (inlets, outlets)])
        """In a state, by pipe and then compressor: the flows at the `from` ends, and at the `to` ends."""
        self.storing = np.flatnonzero(self.ends[0] != self.ends[1])
        """The places of `pipes` among those."""
        self.nodes = branches + np.arange(nodes)
        """The squared pressure of each of the network's own nodes."""

    def advance(self, before_bar: Array, solve: Callable[[Array | None, Packing], Array]) -> Array:
        """A step's states, by substep. `solve` finds one, and gets the one before it as a guess."""
        states = [solve(None, Packing(self.kw_per_bar, before_bar))]
        while len(states) < _SUBSTEPS:
            states.append(solve(states[-1], Packing(self.kw_per_bar, self.pressures_bar(states[-1]))))
        return np.array(states)

    def lag(self, demand_kw: Array, ratios: Array, entry: int, drawn_at: np.ndarray) -> tuple[float, float]:
        """How an entry of the steady state follows the draws at some nodes: a share b lags by τ hours.

        Its transfer function is taken as 1 − b·τ / (τ + 1/s), and fitted at a slow and a fast s.
        """
        state = self.equations.solve(np.pad(demand_kw, (0, self.count))[None], ratios[None])[0]
        weights = np.zeros((2, len(state) + 1))
        weights[[0, 1], np.hstack([self.ends, [self.nodes] * 2])[:, entry]] = 1.0
        packings = None, *(Packing(self.kwh_per_bar / h, self.pressures_bar(state)) for h in _FITTED_H)
        steady, *others = (
            self.equations.weighted_sensitivities(state, ratios, weights, packing)[0][:, drawn_at]
            for packing in packings
        )
        # Of a pipe's two ends, the one that follows sooner counts.
        slow, fast = (1 - (one @ steady[0]).max() / (steady[0] @ steady[0]) for one in others)
        if not 1e-6 < slow < min(fast, 1.0):
            return 0.0, 0.0
        share = 1 / max(1 / fast - _FITTED_H[1] * (1 / slow - 1 / fast) / -np.diff(_FITTED_H).item(), 1.0)
        return float(share), float(_FITTED_H[0] * slow / (share - slow))

    def pressures_bar(self, state: Array) -> Array:
        """By cell."""
        return signed_root(state[-self.count :])

    def contents_kwh(self, cells_bar: Array) -> Array:
        """By storing pipe."""
        return np.add.reduceat(self.kwh_per_bar * cells_bar, [own.start for own in self.pipes.values()])

    def pressures_in(self, state: LinePackState) -> Array:
        return np.concatenate([state["pressures_bar"][name] for name in self.pipes])

    def state_of(self, cells_bar: Array, initial_kwh: float) -> LinePackState:
        return {
            "pressures_bar": {name: cells_bar[own].tolist() for name, own in self.pipes.items()},
            "initial_kwh": initial_kwh,
        }
