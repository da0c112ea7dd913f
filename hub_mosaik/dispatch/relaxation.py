"""The window's linear relaxation, kept in one HiGHS instance that is only ever updated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.ring import Indices, Numbers, Ring
from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

Status: Any = highspy.HighsModelStatus
_MAX_TANGENT_ROUNDS = 100
_UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


@dataclass(frozen=True)
class Point:
    """A solution. Objectives are in money, with credits and penalties."""

    values: Array
    objective: float
    """With exact squares."""
    bound: float
    """With the tangents that stand for them: no solution within the present bounds is cheaper."""
    money: float
    """The size of the real cost, or of that with its credits if this is larger: what a gap is a share of."""
    duals: Sequence[float]
    """By row, in the solver's unit of money."""


def new_highs(seed: int) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("random_seed", seed)
    return highs


class Relaxation:
    """Integers are continuous here, and exclusive pairs independent.

    A squared cost is a further column that tangents hold above the parabola; they are added as needed.
    """

    def __init__(self, ring: Ring, first: Numbers, seed: int) -> None:
        self.ring, self.numbers = ring, first
        self.highs = new_highs(seed)
        self.iterations = 0
        self.was_boxed = False
        """Whether this window needed the ceiling to have a solution."""
        program = ring.program
        self._squared = np.array([variable for variable, _ in program.squares], dtype=np.int32)
        self._epigraphs = np.arange(len(self._squared), dtype=np.int32) + len(program.variables)
        count = ring.shape[1] + len(self._squared) * ring.size
        self.lower, self.upper, self._cost = np.zeros((3, count))
        self._sent_lower, self._sent_upper = np.zeros((2, count))
        self._row_lower, self._row_upper = np.zeros((2, ring.shape[0]))
        self._factors = np.repeat(first.factors[:, -1:], ring.size, axis=1)
        self._factors[:, first.slots] = first.factors
        self._cut_steps, self._cut_ids = np.zeros((2, 0), dtype=np.int64)
        self._cuts_made = 0
        self._slack_costs: dict[int, float] = {}
        self._spare_slacks: list[int] = []
        self.money_unit = 1.0
        """The solver counts money in this unit, so that its tolerances mean the same in any currency."""
        self.penalty_unit = 1.0
        """The highest cost of a unit of any variable, in `money_unit`."""
        # An epigraph column holds x² / size, so that it is about as large as x.
        reach = first.upper[ring.columns(self._squared, first.slots)].max(axis=1, initial=0.0)
        self._sizes = np.maximum(np.where(np.isfinite(reach), reach, self._largest(first)), 1e-3)[:, None]

        matrix = ring.matrix(first)
        self.highs.addRows(ring.shape[0], self._row_lower, self._row_upper, 0, *_no_entries())
        starts = np.pad(matrix.indptr, (0, count - ring.shape[1]), mode="edge")[:-1]
        self.highs.addCols(
            count, self._cost, self.lower, self.upper, matrix.nnz, starts, matrix.indices, matrix.data
        )

    def load(self, numbers: Numbers) -> None:
        """Move to another window, and send the solver only what differs."""
        ring, slots = self.ring, numbers.slots
        self._drop_cuts(self._cut_steps < numbers.start)
        self.numbers, self.was_boxed = numbers, False
        epigraphs = ring.columns(self._epigraphs, slots)
        extra = np.zeros(len(self.lower) - ring.shape[1])
        self.lower, self.upper = np.append(numbers.lower, extra), np.append(numbers.upper, extra)
        self.upper[epigraphs] = self.upper[list(self._slack_costs)] = np.inf
        self.upper[ring.columns(ring.program.last_resorts, slots)] = 0.0

        linear = numbers.money - numbers.credit
        self._choose_units(linear)
        # Tie-breaks must stay below an ordinary price, and penalties above the highest.
        weights = numbers.penalty / ring.program.step_h
        cost = np.append(
            linear / self.money_unit + weights * np.where(weights > 1, self.penalty_unit, 1.0), extra
        )
        cost[epigraphs] = numbers.squares * self._sizes / self.money_unit
        self._send_cost(cost)

        changed = _differing((numbers.row_lower != self._row_lower) | (numbers.row_upper != self._row_upper))
        self._row_lower, self._row_upper = numbers.row_lower, numbers.row_upper
        self.highs.changeRowsBounds(len(changed), changed, self._row_lower[changed], self._row_upper[changed])

        moved = numbers.factors != self._factors[:, slots]
        if moved.any():
            self._factors[:, slots] = numbers.factors
            rows, columns = ring.varying_entries(slots)
            for entry in zip(
                rows[moved].tolist(), columns[moved].tolist(), numbers.factors[moved].tolist(), strict=True
            ):
                self.highs.changeCoeff(*entry)

    def _choose_units(self, linear: Array) -> None:
        slopes = np.append(
            np.abs(linear).reshape(-1, self.ring.size).max(axis=1),
            (2 * self.numbers.squares * self._sizes).max(axis=1, initial=0.0),
        )
        slopes = np.sort(slopes[slopes > 0]) if slopes.any() else np.array([self.ring.program.step_h])
        usual = max(slopes[(len(slopes) - 1) // 2], slopes[-1] / 1024)
        # Powers of two change seldom from window to window, and so do the scaled costs.
        self.money_unit, highest = (2.0 ** np.ceil(np.log2([usual, slopes[-1]]))).tolist()
        self.penalty_unit = highest / self.money_unit

    def allow_last_resorts(self) -> None:
        self.upper[self.ring.columns(self.ring.program.last_resorts, self.numbers.slots)] = np.inf

    @property
    def ceiling(self) -> float:
        """Far above any flow that the window's demands and capacities could explain."""
        return 100 * self._largest(self.numbers) * np.sqrt(len(self.ring.program.variables))  # type: ignore[no-any-return]

    def solve(self, lower: Array | None = None, upper: Array | None = None) -> Point | None:
        """Within the window's own bounds, or tighter ones. None if there is no solution."""
        lower, upper = self.lower if lower is None else lower, self.upper if upper is None else upper
        for _ in range(_MAX_TANGENT_ROUNDS):
            status = self._run(lower, upper)
            if status in _UNBOUNDED:
                self.was_boxed = True
                status = self._run(*self.boxed(lower, upper))
            if status == Status.kInfeasible:
                return None
            if status not in (Status.kOptimal, Status.kModelEmpty):
                raise RunError(
                    f"the solver stopped with the status '{self.highs.modelStatusToString(status)}'"
                )
            solution = self.highs.getSolution()
            point = self.point(np.array(solution.col_value), solution.row_dual)
            if not self.add_tangents(point):
                break
        return point

    def boxed(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds, with the ceiling in place of infinity."""
        own = np.arange(len(upper)) < self.ring.shape[1]
        ceiling = self.ceiling
        return np.where(np.isinf(lower), -ceiling, lower), np.where(np.isinf(upper) & own, ceiling, upper)

    def point(self, values: Array, duals: Sequence[float] = ()) -> Point:
        bound = self.to_money(float(self._cost @ values))
        missed = float(self._underestimates(values).sum()) if len(self._squared) else 0.0
        money = float(self.ring.money(self.numbers, values).sum())
        credit = float(self.numbers.credit @ values[: self.ring.shape[1]])
        return Point(values, bound + missed, bound, max(abs(money), abs(money - credit)), duals)

    def to_money(self, solver_objective: float) -> float:
        return solver_objective * self.money_unit + float(self.numbers.fixed_money.sum())

    def _underestimates(self, values: Array) -> Array:
        """By square and step, the money that the tangents miss."""
        slots = self.numbers.slots
        powers, held = (values[self.ring.columns(part, slots)] for part in (self._squared, self._epigraphs))
        return np.asarray(self.numbers.squares * np.maximum(powers**2 - held * self._sizes, 0.0))

    def add_tangents(self, point: Point) -> bool:
        """Cut the point off where it lies below a parabola. False if that is nowhere worth it."""
        if not len(self._squared):
            return False
        slots = self.numbers.slots
        noise = 1e-6 * self.numbers.squares * self._sizes  # what the solver's own tolerance lets through
        wanted = self._underestimates(point.values) > np.maximum(noise, 1e-10 * abs(point.money) / len(slots))
        powers, epigraphs = (
            self.ring.columns(part, slots)[wanted] for part in (self._squared, self._epigraphs)
        )
        at, sizes = point.values[powers], np.broadcast_to(self._sizes, wanted.shape)[wanted]
        rows = np.tile(np.arange(len(at)), 2)
        entries = np.append(np.ones(len(at)), -2 * at / sizes), (rows, np.append(epigraphs, powers))
        matrix = sparse.csr_array(entries, shape=(len(at), len(self.lower)))
        self.add_cuts(matrix, -(at**2) / sizes, np.full(len(at), np.inf), np.nonzero(wanted)[1])
        return bool(len(at))

    def add_cuts(self, matrix: sparse.csr_array, lower: Array, upper: Array, steps: np.ndarray) -> list[int]:
        """Add rows, and return their ids. Each stays for as long as its step of this window lies ahead."""
        ids = self._cuts_made + np.arange(len(steps))
        if len(steps):
            self.highs.addRows(
                len(steps), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
            )
            self._cut_steps = np.append(self._cut_steps, self.numbers.start + steps)
            self._cut_ids, self._cuts_made = np.append(self._cut_ids, ids), self._cuts_made + len(ids)
        return list(ids.tolist())

    def remove_cuts(self, ids: Sequence[int]) -> None:
        if ids:
            self._drop_cuts(np.isin(self._cut_ids, ids))

    def bound_cuts(self, ids: Sequence[int], bounds: Sequence[tuple[float, float]]) -> None:
        if ids:
            rows = (self.ring.shape[0] + np.searchsorted(self._cut_ids, ids)).astype(np.int32)
            order = np.argsort(rows)
            self.highs.changeRowsBounds(len(rows), rows[order], *np.array(bounds)[order].T.copy())

    def cut_dual(self, point: Point, cut: int) -> float:
        """The objective's change, in money, for each unit that the cut's bound rises."""
        return float(point.duals[self.ring.shape[0] + int(self._cut_ids.searchsorted(cut))]) * self.money_unit

    def take_slack(self) -> int:
        """A column from zero up, for cuts to lean on. Columns are reused, never deleted."""
        if not self._spare_slacks:
            count, zeros = max(16, len(self._slack_costs)), np.zeros(max(16, len(self._slack_costs)))
            self.highs.addVars(count, zeros, zeros)
            self._spare_slacks = list(range(len(self.lower), len(self.lower) + count))
            for name in ("lower", "upper", "_cost", "_sent_lower", "_sent_upper"):
                setattr(self, name, np.append(getattr(self, name), zeros))
        column = self._spare_slacks.pop()
        self.upper[column], self._slack_costs[column] = np.inf, 0.0
        return column

    def release_slack(self, column: int) -> None:
        del self._slack_costs[column]
        self._spare_slacks.append(column)
        self.upper[column] = 0.0

    def price_slacks(self, weights: Mapping[int, float]) -> None:
        """As multiples of the highest price."""
        if weights:
            self._slack_costs |= weights
            self._send_cost(self._cost.copy())

    def _send_cost(self, cost: Array) -> None:
        cost[list(self._slack_costs)] = np.array(list(self._slack_costs.values())) * self.penalty_unit
        changed = _differing(cost != self._cost)
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        self._cost = cost

    def _drop_cuts(self, dropped: np.ndarray) -> None:
        rows = _differing(dropped) + np.int32(self.ring.shape[0])
        if len(rows):
            self.highs.deleteRows(len(rows), rows)
            self._cut_steps, self._cut_ids = self._cut_steps[~dropped], self._cut_ids[~dropped]

    def _run(self, lower: Array, upper: Array) -> Any:
        changed = _differing((lower != self._sent_lower) | (upper != self._sent_upper))
        self.highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._sent_lower, self._sent_upper = lower.copy(), upper.copy()
        self.highs.run()
        status = self.highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kInfeasible, Status.kModelEmpty, *_UNBOUNDED):
            self.highs.clearSolver()  # an old basis can be too ill-conditioned to start from
            self.highs.run()
            status = self.highs.getModelStatus()
        self.iterations += max(self.highs.getInfo().simplex_iteration_count, 0)
        return status

    @staticmethod
    def _largest(numbers: Numbers) -> float:
        sizes = np.abs(np.concatenate([numbers.lower, numbers.upper, numbers.row_lower, numbers.row_upper]))
        return float(sizes[np.isfinite(sizes)].max(initial=1.0))


def _differing(mask: np.ndarray) -> Indices:
    return np.flatnonzero(mask).astype(np.int32)


def _no_entries() -> tuple[Indices, Indices, Array]:
    return np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0)
