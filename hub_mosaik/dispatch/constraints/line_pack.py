"""Cutting planes for a gas network that stores: what it does in a step depends on the earlier ones too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from scipy import sparse

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.cutting_planes import CuttingPlanes
from hub_mosaik.dispatch.constraints.gas_trajectory import CONTENT, FUEL, GasTrajectory
from hub_mosaik.dispatch.constraints.lagged_tangents import Aim, LaggedTangent, LaggedTangents
from hub_mosaik.dispatch.constraints.move_limits import MoveLimits
from hub_mosaik.dispatch.constraints.network_models import GasModel
from hub_mosaik.dispatch.constraints.tangents import Tangent
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.values import Array

_FREE_ROUNDS, _MAX_ROUNDS = 30, 80
"""After the free ones, tangents are only added, and aim ever further inside their limits."""
_ROUGH = 10
"""Tolerances by which a step that will be planned again may miss a limit."""
_FUEL_SHARE, _BREACH_ERROR = 3e-4, 0.1
_LACK, _FINAL_LACK = 10.0, 100.0
"""A kWh that the pipes lack at the end of a window and of the run, in multiples of the highest price.

So they are no source of gas, but no demand is shed, nothing spilled and no store left short to fill them.
The first shrinks where the pipes forget the followed steps before the window ends. Later windows can then
fill them, and this one would only hold its stores back.
"""
_SLIGHT, _NEGLIGIBLE = 1e-4, 0.05
"""In the same unit: a tie-break, and a weight that is not worth any rounds."""
_FREE_MOVES = 2
"""The rounds before the compressors get move limits."""
_SPARE_SHARE = 1e-4
"""Of the pipes' content. Tangents aim so far above the target, which they would else only creep up to."""
_WARNED_SHARE = 1e-3


class LinePackPlanes(CuttingPlanes):
    """Keeps the limits, counts the compressors' fuel, and has each window leave the pipes full enough."""

    tangents: LaggedTangents

    def __init__(self, formulation: Formulation, network: GasModel, followed_steps: int) -> None:
        super().__init__(formulation, network, followed_steps)
        self._gas, self._step_h = formulation.case.scenario.gas, formulation.program.step_h
        self._trajectory = trajectory = GasTrajectory(formulation.case, network)
        self.tangents, self._refills = (
            LaggedTangents(self.tangents.variables, self.tangents.metered_variable, self._metered)
            for _ in range(2)
        )
        kinds = [network.limits[at].kind for at in trajectory.limits]
        self._is_pressure = np.equal(kinds, "pressure")
        self._tolerances = np.array([TOLERANCES[kind][1] for kind in kinds])
        highest_bar = max(node.pressure_bar or 0.0 for node in self._gas.nodes.values())
        self._spare_kwh = (
            _SPARE_SHARE * highest_bar * sum(map(self._gas.kwh_per_bar, self._gas.pipes.values()))
        )

    def begin(self, window: Window) -> None:
        state = window.state.line_pack
        if window.start and not state:
            raise RunError("the dispatcher got no measured `state` of the gas network, which has line pack")
        self.tangents.clear()
        self._refills.clear()
        super().begin(window)
        self._trajectory.start_from(state, window.length)
        stated_kwh = self._gas.final_line_pack_kwh
        self._target_kwh = self._trajectory.initial_kwh if stated_kwh is None else stated_kwh
        self._waived_kwh, self._solves, self._objective = 0.0, 0, math.inf
        self._lack_weight: float | None = None
        self._ratio_moves = MoveLimits(self.tangents.variables[self.network.powers :])
        rough = np.arange(window.length) >= (self.followed_steps if window.steps_after else window.length)
        self._roughness = np.where(rough, _ROUGH, 0.5).repeat(self._trajectory.rows_a_step)

    def _seed_meter(self) -> None:
        for step in range(self._window.length):
            self._keep(self._tangent(Aim(step * self._trajectory.rows_a_step, FUEL, 0), 0.0))

    def prepare(self, lp: Relaxation) -> None:
        def aim(_: int, tangent: Tangent) -> Aim:
            return cast(LaggedTangent, tangent).aim

        def limit(step: int, tangent: Tangent) -> float:
            return self._limit(aim(step, tangent))

        self.tangents.send(lp, self._given, limit, self._weight, aim)
        lack = self._lack_weight or _SLIGHT
        self._refills.send(lp, self._given, limit, lambda *_: lack, lambda *_: CONTENT)
        self._ratio_moves.impose(lp)

    def revise(self, solved: Solved) -> bool:
        self._solves += 1
        columns = solved.ring.columns(self.tangents.variables, solved.numbers.slots)
        self._trajectory.follow(solved.solution.point.values[columns].T)
        if self._solves > _FREE_MOVES:
            self._ratio_moves.update(self._trajectory.controls[:, self.network.powers :])
        if self._solves >= _MAX_ROUNDS:
            return False
        aims = dict.fromkeys([*self._limits_due(), *self._refill_due()] if self._respect else ())
        if self._taken is not None:
            aims |= dict.fromkeys(self._fuel_due(solved, solved.read(self._taken)))
        if aims:
            self._linearise(list(aims))
        point = solved.solution.point
        gained, self._objective = self._objective - point.objective, point.objective
        if aims or (self._ratio_moves.bind and abs(gained) > 1e-4 * point.money):
            return True
        if self._respect and not (self._window.steps_after or self._waived_kwh):
            # What cannot be made up must not stay in the objective, by which designs are compared.
            controls, slight_kwh = self._trajectory.controls, self._spare_kwh / 100
            missed_kwh = max(
                (t.at(controls) - self._limit(t.aim) for _, t in self._refills.listed()), default=0
            )
            if (lack_kwh := self._lack_kwh()) > slight_kwh:
                self._waived_kwh = lack_kwh + 2 * self._spare_kwh
            elif missed_kwh > slight_kwh / 100:  # pipes that start full have no room for the spare
                self._waived_kwh = missed_kwh
            return bool(self._waived_kwh)
        return False

    def report(self, solved: Solved, step: int) -> Record:
        record, window = super().report(solved, step), solved.window
        if self._solves >= _MAX_ROUNDS and not step:
            detail = "the cutting planes did not settle, so the plan may break a limit; try a shorter horizon"
            record.events.append(Event("unsettled", "gas network", _MAX_ROUNDS, "rounds", detail))
        is_last = not window.steps_after and step == window.length - 1
        if self._respect and is_last and self._lack_kwh() > _WARNED_SHARE * (self._target_kwh or math.inf):
            wanted = "at the start" if self._gas.final_line_pack_kwh is None else "final_line_pack_kwh"
            detail = f"the plan cannot fill the pipes in time, and ends with less gas in them than {wanted}"
            lack_kwh = min(self._lack_kwh(), self._target_kwh)  # the model goes on below empty
            record.events.append(Event("line_pack", "gas", lack_kwh, "kWh", detail))
        return record

    def _limit(self, aim: Aim) -> float:
        if aim.output == CONTENT:
            return self._waived_kwh - self._spare_kwh
        return float((self._trajectory.high if aim.side > 0 else self._trajectory.low)[aim.output])

    def _lack_kwh(self) -> float:
        return self._target_kwh - float(self._trajectory.outputs[-1, CONTENT])

    def _value(self, aim: Aim) -> float:
        if aim.output == CONTENT:
            return self._lack_kwh()
        rows = self._trajectory.rows_a_step if aim.output == FUEL else 1
        return float(self._trajectory.outputs[aim.row : aim.row + rows, aim.output].mean())

    def _review(
        self, tangents: LaggedTangents, tolerance: Callable[[Aim], float]
    ) -> tuple[list[Aim], dict[Aim, float]]:
        """Remove those that hold the plan back for nothing. Return their aims, and the planned breaches."""
        removed, breaches = [], dict[Aim, float]()
        for step, tangent in tangents.listed():
            if (aim := tangent.aim).output == FUEL:
                continue
            expected = tangent.at(self._trajectory.controls)
            room, overstated = (
                aim.side * (self._limit(aim) - expected),
                aim.side * (expected - self._value(aim)),
            )
            if room < tolerance(aim) < overstated and self._solves <= _FREE_ROUNDS:
                tangents.remove(step, tangent)
                removed.append(aim)
            elif room < 0:
                breaches[aim] = max(-room, breaches.get(aim, 0.0))
        return removed, breaches

    def _limits_due(self) -> Iterator[Aim]:
        trajectory, tolerances = self._trajectory, self._roughness[:, None] * self._tolerances
        removed, breaches = self._review(self.tangents, lambda aim: tolerances[aim.row, aim.output])
        yield from removed
        outputs = trajectory.outputs[:, :FUEL]
        for side, excess in ((1, outputs - trajectory.high), (-1, trajectory.low - outputs)):
            for aim, breach in breaches.items():
                excess[aim.row, aim.output] -= (1 + _BREACH_ERROR) * breach * (aim.side == side)
            # The worst few of a kind usually cure the others too. If not, take more each round.
            for missed in (
                np.where(kind, excess / tolerances, 0.0) for kind in (self._is_pressure, ~self._is_pressure)
            ):
                for row in np.flatnonzero((missed > 1).any(axis=1)).tolist():
                    worst = np.argsort(-missed[row])[: 2 ** (self._solves // 3)].tolist()
                    yield from (Aim(row, output, side) for output in worst if missed[row, output] > 1)

    def _refill_due(self) -> Iterator[Aim]:
        tolerance_kwh = self._roughness[-1] * self._spare_kwh
        removed, breaches = self._review(self._refills, lambda _: tolerance_kwh)
        yield from removed
        known_kwh = max(breaches.values(), default=0.0) * (1 + _BREACH_ERROR * bool(self._window.steps_after))
        if self._lack_kwh() > self._waived_kwh + known_kwh + tolerance_kwh - 0.49 * self._spare_kwh:
            if self._lack_weight is None:
                last_followed = min(self.followed_steps, self._window.length) - 1
                is_final = not self._window.steps_after
                self._lack_weight = (
                    _FINAL_LACK if is_final else _LACK * self._trajectory.memory(last_followed) ** 2
                )
            if self._lack_weight > _NEGLIGIBLE:
                yield Aim(len(self._roughness) - 1, CONTENT, 1)

    def _fuel_due(self, solved: Solved, taken_kw: Array) -> Iterator[Aim]:
        """Tangents bound the fuel from below. Where burning more would pay, one pins it both ways."""
        trajectory, may_remove = self._trajectory, self._solves <= _FREE_ROUNDS
        drawn_kw = np.abs(trajectory.controls[:, : self.network.powers]).sum(axis=1)
        for index, planned_kw in enumerate(taken_kw.tolist()):
            aim, step = Aim(index * trajectory.rows_a_step, FUEL, 1), self._window.start + index
            fuel_kw = self._value(aim)
            tolerance_kw = _FUEL_SHARE * (drawn_kw[index] + fuel_kw) * max(self._roughness[aim.row], 1) + 1e-6
            if abs(fuel_kw - planned_kw) <= tolerance_kw:
                continue
            own = [tangent for tangent in self.tangents.by_step[step] if tangent.output == self._metered]
            if not own[0].side:
                costs = solved.relaxation.cut_dual(solved.solution.point, own[0].row or 0) < 0
                removed, side = own, int(costs)
            else:
                removed = [one for one in own if one.at(trajectory.controls) > fuel_kw + tolerance_kw / 2]
                side = int(bool(removed) or fuel_kw > planned_kw)
            if may_remove or (not removed and side):
                for tangent in removed if side else own:
                    self.tangents.remove(step, tangent)
                if side and not own[0].side:
                    self._keep(self._tangent(aim, 0.0))
                yield aim._replace(side=side)

    def _linearise(self, aims: list[Aim]) -> None:
        trajectory, powers = self._trajectory, self.network.powers
        terms = [(at, *term) for at, aim in enumerate(aims) for term in self._terms(aim)]
        owners, rows, outputs, shares = zip(*terms, strict=True)
        sums = sparse.csr_array((shares, (owners, np.arange(len(terms)))))
        found = sums @ trajectory.slopes(list(zip(rows, outputs, strict=True)))
        parts = (np.split(part, found.indptr[1:-1]) for part in (found.indices, found.data))
        for aim, places, slopes in zip(aims, *parts, strict=True):
            scale = self._step_h if aim.output == CONTENT else 1.0
            if aim.output >= 0:
                is_power, floor = (
                    places % max(len(self.network.controls), 1) < powers,
                    1e-7 * self._tolerances[aim.output],
                )
                sizes = (
                    np.abs(slopes[is_power]).max(initial=0),
                    np.abs(slopes[~is_power]).max(initial=0) / 1e3,
                )
                scale = next((float(size) for size in sizes if size > floor), 0.0)
            kept = np.abs(slopes) > 1e-7 * (scale or math.inf)
            offset = self._value(aim) - float(slopes[kept] @ trajectory.controls.take(places[kept]))
            tangent = self._tangent(aim, offset + self._margin(aim), scale)
            tangent.places, tangent.by_place = places[kept], slopes[kept]
            self._keep(tangent)

    def _margin(self, aim: Aim) -> float:
        if aim.output == FUEL or self._solves <= _FREE_ROUNDS:
            return 0.0
        limit = self._limit(aim)
        least = self._spare_kwh if aim.output == CONTENT else self._tolerances[aim.output] + 1e-5 * abs(limit)
        return float(
            aim.side * min(aim.side * (self._value(aim) - limit), least * 2 ** (self._solves - _FREE_ROUNDS))
        )

    def _terms(self, aim: Aim) -> list[tuple[int, int, float]]:
        """What it is the sum of: the trajectory's rows and outputs, each with a factor."""
        if aim.output == CONTENT:
            return [(aim.row, CONTENT, -1.0)]
        rows = self._trajectory.rows_a_step if aim.output == FUEL else 1
        return [(aim.row + later, aim.output, 1 / rows) for later in range(rows)]

    def _tangent(self, aim: Aim, offset: float, scale: float = 1.0) -> LaggedTangent:
        output = self._metered if aim.output == FUEL else self._trajectory.limits.item(aim.output)
        return LaggedTangent(output, aim.side, np.zeros(0, dtype=int), np.zeros(0), offset, scale, aim=aim)

    def _keep(self, tangent: LaggedTangent) -> None:
        step = self._window.start + tangent.aim.row // self._trajectory.rows_a_step
        (self._refills if tangent.aim.output == CONTENT else self.tangents).add(step, tangent)
