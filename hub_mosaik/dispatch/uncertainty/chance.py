"""Chance constraints: each limit moves inwards by a quantile of what the forecasts' errors do to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from hub_mosaik.algebra import Penalty, Quantity, Signal, Window, evaluate
from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.dispatch.constraints.cutting_planes import Margins
from hub_mosaik.dispatch.constraints.network_models import NetworkModel
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.uncertainty.deviations import Deviation, Deviations, forget_before
from hub_mosaik.dispatch.uncertainty.excursions import Excursion, NetworkExcursions, guards
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.uncertainty.quantiles import upper_quantile
from hub_mosaik.values import Array

_MAX_ROUNDS = 12
_LOOSENING_ROUNDS = 6
"""After these, a margin that has shrunk is no reason to solve again, so that the rounds cannot cycle."""
_SETTLED = 2e-3
"""A change of a margin, as a share of it, that is not worth another solve."""
_HALVINGS = 9
_SLIGHT = 0.05
"""A move of the plan, as a share of the largest deviation, that leaves the margins as they are."""
_FAR = 100
"""In a limit's tolerances."""
_RARE = 0.25
"""A probability, as a share of 1 − confidence, that the draws cannot tell from their own error."""


@dataclass
class _Judged:
    """One step of one network."""

    deviation: int
    anchor: Array
    """The inputs that the margins were worked out at."""
    inputs: Array
    outputs: Array
    margins: Array
    """The lower limits' and the upper limits'."""
    misses: dict[tuple[int, int], float] = field(default_factory=dict)
    """By output and side, where the expansion is unreliable."""

    def is_stale(self, network: NetworkModel, deviation: Deviation, inputs: Array, outputs: Array) -> bool:
        """Margins change slowly with the plan, and do not matter yet while it is far beyond a limit."""
        if (np.maximum(network.low - outputs, outputs - network.high) > _FAR * network.tolerance).any():
            return False
        moved_kw, ratios = np.split(np.abs(inputs - self.anchor), [network.powers])
        moved = (moved_kw > _SLIGHT * deviation.size_kw).any() or (ratios > _SLIGHT).any()
        return bool(moved) or deviation.serial != self.deviation


class Chance(Refiner):
    """Must come after the refiners that ask for its `margins`."""

    def __init__(
        self, formulation: Formulation, forecasts: Forecasts, confidence: float, followed_steps: int
    ) -> None:
        self._formulation, self._forecasts, self._confidence = formulation, forecasts, confidence
        self._method = formulation.case.scenario.dispatch.quantiles
        self._deviations = Deviations(formulation, forecasts, confidence, followed_steps)
        self._networks: list[tuple[NetworkExcursions, dict[int, _Judged]]] = []
        self._guards = list(guards(formulation, self._deviations))
        self._reserves = np.flatnonzero([guard.is_reserve for guard in self._guards])
        self._followed_steps = followed_steps
        self._guarded: dict[int, tuple[int, Array, Array]] = {}
        """By step of the run: the deviation that they are for, and each guard's margin and miss."""
        self._margins_kw = np.zeros((len(self._guards), 0))
        self._room: tuple[Solved, Array] | None = None
        program = formulation.program
        program.owner = "dispatch.confidence"
        for at, guard in enumerate(self._guards):
            short_kw = program.variable()
            # A margin is never worth spill or unserved demand.
            program.penalise(short_kw * (0.01 if guard.is_reserve else 0.1), Penalty.SPILL)
            margin_kw = Signal(lambda _, at=at: self._margins_kw[at])  # type: ignore[misc]
            program.require(guard.used_kw - short_kw <= guard.limit_kw - margin_kw)

    def margins(self, network: NetworkModel) -> Margins:
        excursions = NetworkExcursions(self._formulation, network, self._deviations, self._forecasts)
        judged: dict[int, _Judged] = {}
        self._networks.append((excursions, judged))

        def find(solved: Solved, step: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
            deviation, now = self._deviations.at(solved, step), judged.get(solved.window.start + step)
            if now is None or now.is_stale(network, deviation, inputs, outputs):
                now = _Judged(deviation.serial, inputs, inputs, outputs, np.zeros((2, len(outputs))))
                found = excursions(solved, step, deviation, inputs, outputs)
                for output, side, margin, miss in self._quantiles(deviation, found):
                    now.margins[int(side > 0), output], now.misses[output, side] = margin, miss
                judged[solved.window.start + step] = now
            now.inputs, now.outputs = inputs, outputs
            return now.margins[0], now.margins[1]

        return find

    def begin(self, window: Window) -> None:
        self._round = 0
        self._deviations.begin(window)
        forget_before(window.start, self._guarded, *(judged for _, judged in self._networks))
        last_kw, self._margins_kw = self._margins_kw, np.zeros((len(self._guards), window.length))
        for step, (_, margins_kw, _) in self._guarded.items():
            self._margins_kw[:, step - window.start] = margins_kw
        if last_kw.size:
            self._repeat_reserves(last_kw)

    def _repeat_reserves(self, margins_kw: Array) -> None:
        """Each later plan starts from measured stores, and will want about the reserves that this one has."""
        steps = np.arange(self._margins_kw.shape[1]) % self._followed_steps
        self._margins_kw[self._reserves] = margins_kw[np.ix_(self._reserves, steps)]

    def revise(self, solved: Solved) -> bool:
        self._round += 1
        if not self._guards or self._round >= _MAX_ROUNDS:
            return False
        before_kw, room_kw = self._margins_kw, self._room_kw(solved)
        self._margins_kw = np.array([self._guard(solved, step) for step in range(solved.window.length)]).T
        self._repeat_reserves(self._margins_kw)
        change_kw, rounding_kw = self._margins_kw - before_kw, 1e-6 + _SETTLED * before_kw
        tightened = (change_kw > rounding_kw) & (self._margins_kw > room_kw + rounding_kw)
        loosened = (change_kw < -rounding_kw) & (before_kw > room_kw - rounding_kw)
        return bool(tightened.any() or (loosened.any() and self._round <= _LOOSENING_ROUNDS))

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        """The plan counts on no more than the mean, so raise its caps as far as the limits then allow."""
        deviations, window = self._deviations, solved.window
        planned = deviations.planned_kw(solved)
        for step, orders in enumerate(setpoints):
            spans_kw = {}
            for key in sorted(deviations.capped[window.start + step]):
                release_kw = evaluate(cast(Quantity, self._formulation.controls[key].release_at_kw), window)
                if planned[key][step] >= np.broadcast_to(release_kw, window.length)[step] - 1e-9:
                    spans_kw[key] = planned[key][step], deviations.most_kw(key, step)
            for key in spans_kw:
                orders.power_kw.pop(key, None)
            orders.power_kw |= self._raise(solved, step, spans_kw) if spans_kw else {}

    def report(self, solved: Solved, step: int) -> Record:
        events: list[Event] = []
        of_run = solved.window.start + step
        deviation = self._deviations.at(solved, step)
        room_kw = self._room_kw(solved)[:, step] if self._guards else ()
        margins_kw, misses = self._guard(solved, step), self._guarded[of_run][2]
        for at, (guard, room) in enumerate(zip(self._guards, room_kw, strict=True)):
            if guard.is_promised and margins_kw[at] > 0:
                draws = partial(guard.towards_kw, deviation, step)
                events += self._events(guard.place, room, margins_kw[at], misses[at], 1e-6, draws)
        for excursions, judged in self._networks:
            if (seen := judged.get(of_run)) is not None:
                events += self._network_events(solved, step, excursions, seen)
        return Record(events=[*events, *self._unfollowed(deviation)])

    def _unfollowed(self, deviation: Deviation) -> Iterator[Event]:
        """What is left out may use up the risk that the confidence allows, if no other error needs it."""
        risk = 1 - self._confidence
        allowed = risk * (_RARE + (len(deviation.exchange_kw) == 1))
        for node in sorted(self._deviations.absorbers.unfollowed & deviation.exchange_kw.keys()):
            left_kw = deviation.exchange_kw[node]
            if max(np.mean(left_kw > TOLERANCE), np.mean(left_kw < -TOLERANCE)) > allowed:
                detail = "dispatch.absorb does not say which converter takes it, so the margins leave it out"
                yield Event("unstated_absorber", ".".join(node), float(left_kw.std()), "kW (σ)", detail)

    def _quantiles(
        self, deviation: Deviation, excursions: list[Excursion]
    ) -> Iterator[tuple[int, int, float, float]]:
        """A margin is never negative: the plan itself keeps every limit."""
        if excursions:
            # What passes a store is zero in most draws, and the expansion fails at a point mass.
            method = "sampled" if self._method == "auto" and deviation.drifts_kwh else self._method
            found = upper_quantile(
                np.array([excursion.towards for excursion in excursions]), self._confidence, method
            )
            for excursion, margin, miss in zip(
                excursions, found.values.tolist(), found.miss.tolist(), strict=True
            ):
                yield excursion.output, excursion.side, max(margin, 0.0), miss

    def _guard_excursions(self, deviation: Deviation, step: int) -> list[Excursion]:
        found = (
            Excursion(at, 1, np.asarray(guard.towards_kw(deviation, step)))
            for at, guard in enumerate(self._guards)
        )
        return [excursion for excursion in found if excursion.towards.ndim]

    def _guard(self, solved: Solved, step: int) -> Array:
        deviation, of_run = self._deviations.at(solved, step), solved.window.start + step
        if self._guarded.get(of_run, (None,))[0] != deviation.serial:
            margins_kw, misses = np.zeros((2, len(self._guards)))
            for at, _, margin_kw, miss in self._quantiles(deviation, self._guard_excursions(deviation, step)):
                margins_kw[at], misses[at] = margin_kw, miss
            self._guarded[of_run] = deviation.serial, margins_kw, misses
        return self._guarded[of_run][1]

    def _room_kw(self, solved: Solved) -> Array:
        """By guard and step."""
        if self._room is None or self._room[0] is not solved:
            room_kw = [
                evaluate(guard.limit_kw, solved.window) - solved.read(guard.used_kw) for guard in self._guards
            ]
            self._room = solved, np.array(room_kw)
        return self._room[1]

    def _raise(self, solved: Solved, step: int, spans_kw: dict[str, tuple[float, float]]) -> dict[str, float]:
        def caps_kw(share: float) -> dict[str, float]:
            return {key: low + share * (high - low) for key, (low, high) in spans_kw.items()}

        # No limit may get worse that the plan only just keeps, or cannot keep.
        allowed = {key: excess for key, excess in self._excesses(solved, step, {}) if excess > 0}

        def holds(share: float) -> bool:
            return all(
                excess <= allowed.get(key, 0.0) + 1e-9
                for key, excess in self._excesses(solved, step, caps_kw(share))
            )

        if holds(1.0):
            return {}
        share = 0.0
        for halving in range(1, _HALVINGS + 1):
            share += 0.5**halving * holds(share + 0.5**halving)
        return caps_kw(share)

    def _excesses(
        self, solved: Solved, step: int, caps_kw: dict[str, float]
    ) -> Iterator[tuple[object, float]]:
        """How far each limit's quantile lies beyond it."""
        deviation = self._deviations.with_caps(solved, step, caps_kw)
        for at, _, margin_kw, _ in self._quantiles(deviation, self._guard_excursions(deviation, step)):
            yield at, margin_kw - self._room_kw(solved)[at, step]
        for excursions, judged in self._networks:
            if (seen := judged.get(solved.window.start + step)) is not None:
                found = excursions(solved, step, deviation, seen.inputs, seen.outputs)
                for output, side, margin, _ in self._quantiles(deviation, found):
                    yield (
                        (excursions, output, side),
                        margin - _room(excursions.network, seen)[int(side > 0), output],
                    )

    def _network_events(
        self, solved: Solved, step: int, excursions: NetworkExcursions, seen: _Judged
    ) -> Iterator[Event]:
        network, room = excursions.network, _room(excursions.network, seen)
        for (output, side), miss in seen.misses.items():

            def draws(wanted: tuple[int, int] = (output, side)) -> Array:
                found = excursions(solved, step, self._deviations.at(solved, step), seen.inputs, seen.outputs)
                return next(
                    (excursion.towards for excursion in found if excursion[:2] == wanted), np.zeros(1)
                )

            at, place = (int(side > 0), output), network.limits[output].place
            yield from self._events(place, room[at], seen.margins[at], miss, network.tolerance[output], draws)

    def _events(
        self,
        place: str,
        room: float,
        margin: float,
        miss: float,
        tolerance: float,
        draws: Callable[[], Array | float],
    ) -> Iterator[Event]:
        tolerance += 2 * _SETTLED * margin
        if miss and margin > 0 and room < margin + tolerance:
            action = (
                "sampled quantiles are used" if self._method == "auto" else "`quantiles: auto` would avoid it"
            )
            detail = f"by so much the Cornish-Fisher expansion misses the confidence; {action}"
            yield Event("expansion_unreliable", place, 100 * miss, "points", detail)
        if (
            room < margin - tolerance
            and (held := float(np.mean(draws() <= room + tolerance))) < self._confidence
        ):
            detail = f"the safest plan keeps this limit with a probability of {held:.3f}"
            yield Event("confidence_missed", place, 100 * (self._confidence - held), "points", detail)


def _room(network: NetworkModel, seen: _Judged) -> Array:
    """To the lower limits, and to the upper ones."""
    return np.array([seen.outputs - network.low, network.high - seen.outputs])
