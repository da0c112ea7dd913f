"""How consumers set their own flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.values import Array

LEAST_USEFUL_K = 5.0
"""With no `min_supply_c`, water serves in full if it is this much above the return."""
_TOLERANCE_K = 0.005
"""Of the return temperature. The heat is exact, whatever is left of this."""
_SLACK_K = 0.5
"""By how much a valve that has not settled may cool the water too far."""


class Conditions(NamedTuple):
    supply_c: float
    ground_c: float
    return_c: float | None = None
    delta_k: float | None = None

    @property
    def cooled_c(self) -> float:
        """The return of a consumer that gets the sources' temperature."""
        return self.supply_c - (self.delta_k or 0.0) if self.return_c is None else self.return_c


def serving_c(layout: HeatLayout, conditions: Conditions) -> Array:
    """By node, the coldest water that serves in full."""
    span_k = conditions.supply_c - conditions.cooled_c
    if conditions.return_c is None:
        return np.maximum(layout.min_supply_c, conditions.ground_c + span_k)
    return np.maximum(layout.min_supply_c, conditions.return_c + min(LEAST_USEFUL_K, span_k / 2))


class Valves:
    """The consumers in one step. An opening is a flow in kW/K. Temperatures in K are above the ground's."""

    def __init__(self, layout: HeatLayout, conditions: Conditions, demand_kw: Array, bypass: Array) -> None:
        self.ground_c, self.set_k = conditions.ground_c, conditions.supply_c - conditions.ground_c
        self._demand_kw, self._span_k = demand_kw, conditions.supply_c - conditions.cooled_c
        self._regulating = conditions.return_c is not None
        serving_k = serving_c(layout, conditions) - conditions.ground_c
        self._floor_k = serving_k - self._span_k
        if self._regulating:
            self._floor_k = np.full(len(demand_kw), self.set_k - self._span_k)
        self._least = bypass * layout.cp_kj_per_kg_k
        self._most = np.maximum(demand_kw / (serving_k - self._floor_k), self._least)

    def drop_and_floor_k(self, opening: Array) -> tuple[Array, Array]:
        """The cooling that serves the demand, and the lowest temperature that it may lead to."""
        return self._demand_kw / np.maximum(opening, 1e-300), self._floor_k - _SLACK_K * (
            opening < self._most
        )

    def _within_range(self, opening: Array) -> Array:
        return np.minimum(np.maximum(opening, self._least), self._most)

    def first_guess(self, state: HeatState, *, held: bool) -> Array:
        """Begins a substep's search. `held` says whether the sources hold their temperature."""
        if not self._regulating:
            return self._most
        self._last: tuple[Array, Array] | None = None
        self._likely_k = self._span_k if held else _TOLERANCE_K
        self._steepest_k = max(self.set_k, state.contents.parcels_c.max() - self.ground_c) - self._floor_k
        # Water that stood is soon flushed out, so it is a poor guess of what will arrive.
        lead_k = np.maximum(state.node_c[0] - self.ground_c - self._floor_k, self._span_k / 2)
        return self._within_range(self._demand_kw / lead_k)

    def corrected(self, opening: Array, supply_k: Array) -> Array | None:
        """A step of the secant method, or None if the valves have settled."""
        if not self._regulating:
            return None
        lead_k = supply_k - self._floor_k
        given_kw, slope_k = opening * lead_k, np.maximum(lead_k, self._likely_k)
        missing_kw = self._demand_kw - given_kw
        at_stop = np.where(missing_kw > 0, opening >= self._most, opening <= self._least)
        if (at_stop | (np.abs(missing_kw) <= _TOLERANCE_K * opening)).all():
            return None
        if self._last is not None:
            change = opening - self._last[0]
            secant_k = (given_kw - self._last[1]) / np.where(change == 0, np.inf, change)
            slope_k = np.where((secant_k > 0) & (secant_k <= self._steepest_k), secant_k, slope_k)
        self._last = opening, given_kw
        return self._within_range(opening + missing_kw / slope_k)

    def widened(self, opening: Array, served_kw: Array) -> Array | None:
        """Each valve that lacks heat a sixteenth further open, or None if all those are fully open."""
        lacking = (served_kw < self._demand_kw * (1 - 1e-9)) & (opening < self._most)
        return self._within_range(opening + lacking * self._most / 16) if lacking.any() else None
