"""The choice of the supply temperature: what it stores and loses in the pipes, and when it arrives."""

from __future__ import annotations

import math

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Program, Signal, Window, evaluate, total
from hub_mosaik.dispatch.model.ground_trajectory import Expected
from hub_mosaik.dispatch.model.heat.expectation import Expectation, entry
from hub_mosaik.dispatch.model.heat.slopes import HeatSlopes
from hub_mosaik.dispatch.model.trust_region import keep_within
from hub_mosaik.messages import Measurements
from hub_mosaik.values import Array

MARGIN_K = 0.1
"""What a plan keeps from a least temperature, for the error of its slopes."""
WIDEST_TRUST_K = 8.0


class SupplyChoice:
    """All its variables are departures from the expected trajectory."""

    def __init__(self, program: Program, expected: Expectation, range_c: tuple[float, float]) -> None:
        self._program, self._expected, self._highest_c = program, expected, range_c[1]
        lower, upper = (bound_c - expected.supply_c for bound_c in range_c)
        self._warmer_k = program.variable("warmer_k", lower=lower, upper=upper)
        self.supply_c = self._warmer_k + expected.supply_c
        self.trusted_k: Array | float = WIDEST_TRUST_K
        """How far it may depart, at no penalty."""
        self.followers: list[tuple[Expression, Expected]] = []
        """Flows that depend on it, and what they gain with each kelvin."""
        self.arriving_k: list[Expression] = []
        """By zone."""
        self.least_temperatures: list[tuple[int, np.ndarray, int, Expression]] = []
        """Each with its zone, its substeps, its relation and the kelvins below it."""

    def follow(self, flow_kw: Expression) -> Expression:
        """A device's flow, which is stated for the expected temperature, with what a departure adds to it."""
        self.followers.append((flow_kw, per_k := Expected()))
        return flow_kw + self._warmer_k * per_k

    def declare(self) -> Expression:
        """Returns the kW that the pipes store and lose beyond the trajectory."""
        program, expected, step_h = self._program, self._expected, self._program.step_h
        # No kelvin can be worth more heat than this, which puts it on the scale of the penalties.
        kw_per_k = (
            expected.of(lambda found: found.transport.sent_kw_per_k.mean())
            + expected.capacity_kwh_per_k / step_h
        )
        keep_within(program, self._warmer_k, Signal(lambda _: self.trusted_k), 2 * kw_per_k)
        for zone in range(len(expected.zones)):
            self.arriving_k.append(self._defined("arriving_k", expected.of(HeatSlopes.arrival_per_k, zone)))
            for substeps in expected.halves:
                too_cold_kw = program.variable("too_cold")
                program.penalise(too_cold_kw, Penalty.TERMINAL_BOUND)
                too_cold_k = too_cold_kw / kw_per_k
                self.least_temperatures.append((zone, substeps, len(program.relations), too_cold_k))
                warmer_k = self._lagged(expected.of(HeatSlopes.spare_per_k, zone, substeps))
                least_k = MARGIN_K * expected.margin_share - expected.of(HeatSlopes.spare_k, zone, substeps)
                program.require((warmer_k + too_cold_k).between(least_k, math.inf))
        program.require(
            (self._warmer_k - self._warmer_k.earlier()).between(Signal(self._least_rise_k), math.inf)
        )

        content = expected.of(lambda found: found.transport.content_kwh_per_k())
        stored_kwh, short_kw = self._defined("stored_kwh", content), program.variable("short")
        program.penalise(short_kw, Penalty.STORE_LEVEL)
        least_kwh = Signal(lambda window: self._least_stored_kwh(evaluate(content, window), window))
        program.require((stored_kwh + short_kw * step_h).between(least_kwh, math.inf))
        lost_kw = self._lagged(expected.of(lambda found: found.transport.loss_kw_per_k()))
        # Water that stands loses its own heat, and the sources can neither add to it nor take any back.
        flows = expected.of(lambda found: (found.trajectory.draw_kg_per_s > 0).any(axis=1).astype(float))
        return ((stored_kwh - stored_kwh.earlier()) / step_h + lost_kw) * flows

    def _lagged(self, slopes: Signal) -> Expression:
        """`slopes` is by step and lag."""
        return total(
            self._warmer_k.earlier(lag) * entry(slopes, lag) for lag in range(self._expected.lags + 1)
        )

    def _defined(self, name: str, slopes: Signal) -> Expression:
        variable = self._program.variable(name, lower=-math.inf)
        self._program.require(variable.equals(self._lagged(slopes)))
        return variable

    def _least_rise_k(self, window: Window) -> Array:
        """Water that arrives after the window is no colder than the last whose limits the window saw kept."""
        expected = self._expected
        given_c = min(np.ravel(evaluate(expected.given_c, window))[0], self._highest_c)
        fall_k = -np.diff(evaluate(expected.supply_c, window), prepend=given_c)
        return np.where(
            evaluate(expected.slopes, window).under_way & (window.steps_after > 0), fall_k, -np.inf
        )

    def _least_stored_kwh(self, kwh_per_k: Array, window: Window) -> Array:
        """The run ends with as much heat in the pipes as it began with, or as the hottest water leaves."""
        expected, least_kwh = self._expected, np.full(window.length, -np.inf)
        if not window.steps_after:
            room_k = (
                self._highest_c - MARGIN_K - evaluate(expected.supply_c, window)[::-1][: expected.lags + 1]
            )
            end_kwh = evaluate(expected.slopes, window).trajectory.content_kwh[-1]
            least_kwh[-1] = min(
                expected.content_kwh(Measurements()) - end_kwh, kwh_per_k[-1, : len(room_k)] @ room_k
            )
        return np.asarray(least_kwh - expected.is_held * MARGIN_K * expected.capacity_kwh_per_k)
