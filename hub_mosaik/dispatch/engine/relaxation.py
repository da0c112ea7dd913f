"""The window's linear relaxation: its costs, bounds and cuts, in the units that the solver works in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.condensed import Condensed, new_simplex
from hub_mosaik.dispatch.engine.cuts import CutPool
from hub_mosaik.dispatch.engine.decomposition import CrossDecomposition
from hub_mosaik.dispatch.engine.money_units import MoneyUnits
from hub_mosaik.dispatch.engine.partitioning import SHARED, deal_groups, find_parts
from hub_mosaik.dispatch.engine.ring import Numbers, Ring
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.engine.shares import Shares
from hub_mosaik.dispatch.engine.simplex import UNBOUNDED, LpData, Simplex, Status
from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

_MAX_TANGENT_ROUNDS = 100
_NO_LIMIT = 1e15


@dataclass(frozen=True)
class Point:
    """A solution. Objectives are in money, with credits and penalties."""

    values: Array
    objective: float
    """With exact squares."""
    bound: float
    """With the tangents that stand for them: no solution within the present bounds is cheaper."""
    money: float
    """The money at stake, which a gap is a share of. Penalties and terminal values are no part of it."""
    duals: Array
    """By row, in the solver's unit of money."""
    money_by_step: Array
    """The real cost."""
    bound_duals: Array | None = None
    """The duals at which the shared rows give `bound`, if they are known."""


class Relaxation:
    """Integers are continuous here, and exclusive pairs independent.

    A squared cost is a further column that tangents hold above the parabola; they are added as needed.
    """

    def __init__(
        self,
        ring: Ring,
        first: Numbers,
        settings: Settings,
        *,
        decomposes: bool = True,
        recedes: bool = False,
    ) -> None:
        """If it `decomposes`, a large program is solved in groups.

        One that `recedes` is condensed. A single window gains more from the solver's own presolve.
        """
        self.ring, self.numbers, self._settings, seed = ring, first, settings, settings.seed
        self.was_boxed = False
        """Whether this window needed the ceiling to have a solution."""
        self.revision = 0
        """It counts the changes after which a bound may no longer hold. Cuts that come and go are none."""
        program = ring.program
        self._squared = np.array([variable for variable, _ in program.squares], dtype=np.int32)
        self._epigraphs = np.arange(len(self._squared), dtype=np.int32) + len(program.variables)
        count = ring.shape[1] + len(self._squared) * ring.size
        self.lower, self.upper, self._cost = np.zeros((3, count))
        self.cuts, self._units = CutPool(), MoneyUnits()
        self._factors = np.repeat(first.factors[:, -1:], ring.size, axis=1)
        self._factors[:, first.slots] = first.factors
        self._slack_costs: dict[int, float] = {}
        self._spare_slacks: list[int] = []
        # An epigraph column holds x² / size, so that it is about as large as x.
        reach = first.upper[ring.columns(self._squared, first.slots)].max(axis=1, initial=0.0)
        demand = _largest(first.row_lower, first.row_upper)
        self._sizes = np.maximum(
            np.where(reach < 1e4 * demand, reach, min(self._largest(first), 100 * demand)), 1e-3
        )[:, None]

        matrix, structure = self._matrix(), ring.structure(first).widened(count) if recedes else None
        self.parts = parts = find_parts(program) if decomposes else None
        groups = parts and deal_groups(program, parts, ring.size, seed)
        self.engine: Simplex | Condensed | CrossDecomposition
        if parts is None or groups is None:
            self.engine = new_simplex(matrix, structure, seed)
        else:
            of_column, of_row = (np.repeat(part, ring.size) for part in groups)
            of_column = np.pad(of_column, (0, count - len(of_column)), constant_values=SHARED)
            shares = Shares(
                matrix, structure, of_column, of_row, np.repeat(parts.of_variable, ring.size), ring.size, seed
            )
            self.engine = CrossDecomposition(shares, self._allowed_gap, settings)

    def load(self, numbers: Numbers) -> None:
        """Move to another window."""
        ring, slots = self.ring, numbers.slots
        self._drop_cuts(self.cuts.steps < numbers.start)
        self.revision += numbers is not self.numbers
        self.numbers, self.was_boxed = numbers, False
        epigraphs = ring.columns(self._epigraphs, slots)
        extra = np.zeros(len(self.lower) - ring.shape[1])
        self.lower, self.upper = np.append(numbers.lower, extra), np.append(numbers.upper, extra)
        self.upper[epigraphs] = self.upper[list(self._slack_costs)] = np.inf
        self.upper[ring.columns(ring.program.last_resorts, slots)] = 0.0

        linear = numbers.money - numbers.credit
        self._choose_units(linear)
        linear = linear - numbers.terminal
        # Tie-breaks must stay below an ordinary price, and penalties above the highest.
        weights = numbers.penalty / ring.program.step_h
        cost = np.append(
            linear / self.money_unit + weights * np.where(weights > 1, self.penalty_unit, 1.0), extra
        )
        cost[epigraphs] = numbers.squares * self._sizes / self.money_unit
        self._cost = cost
        self.penalised = np.flatnonzero(weights > 1)
        """The columns that are to be avoided at any price."""
        self.price_slacks({})

        moved = numbers.factors != self._factors[:, slots]
        if moved.any():
            self._factors[:, slots] = numbers.factors
            rows, columns = ring.varying_entries(slots)
            self.engine.change_entries(rows[moved], columns[moved], numbers.factors[moved])

    def _choose_units(self, linear: Array) -> None:
        slopes = np.abs(linear).reshape(-1, self.ring.size).max(axis=1)
        slopes[self._squared] += (2 * self.numbers.squares * self._sizes).max(axis=1, initial=0.0)
        self._units.choose(slopes, np.abs(self.numbers.terminal).max(), self.ring.program.step_h)

    def adapt_units(self, point: Point) -> bool:
        """True if the window must be loaded again."""
        return self._units.adapt(point.values[: self.ring.shape[1]].reshape(-1, self.ring.size))

    @property
    def money_unit(self) -> float:
        return self._units.money

    @property
    def penalty_unit(self) -> float:
        return self._units.penalty

    def allow_last_resorts(self) -> None:
        self.revision += 1
        self.upper[self.ring.columns(self.ring.program.last_resorts, self.numbers.slots)] = np.inf

    @property
    def highs(self) -> Any:
        """The one solver of a program that is neither condensed nor grouped."""
        if not isinstance(self.engine, Simplex):
            raise RunError("this program is not held by one solver")
        return self.engine.highs

    @property
    def ceiling(self) -> float:
        """Far above any flow that the window's demands and capacities could explain."""
        return 100 * self._largest(self.numbers) * np.sqrt(len(self.ring.program.variables))  # type: ignore[no-any-return]

    @property
    def cost(self) -> Array:
        """By column, in `money_unit`."""
        return self._cost

    def solve(
        self,
        lower: Array | None = None,
        upper: Array | None = None,
        cost: Array | None = None,
        *,
        roughly: bool = False,
    ) -> Point | None:
        """Within the window's own bounds or others, and at its own cost or another. None if infeasible.

        `roughly` lets groups stay within their shares, and prove nothing.
        """
        engine = self.engine
        solve = engine.try_out if roughly and isinstance(engine, CrossDecomposition) else engine.solve
        lower, upper = self.lower if lower is None else lower, self.upper if upper is None else upper
        for _ in range(_MAX_TANGENT_ROUNDS):
            answer = solve(self.problem(lower, upper, cost))
            if answer.status in UNBOUNDED:
                self.was_boxed = True
                answer = solve(self.problem(*self.boxed(lower, upper), cost))
            if answer.status == Status.kInfeasible:
                return None
            if not answer.solved:
                raise RunError(self._failure(answer.status.name.removeprefix("k")))
            point = replace(
                self.point(answer.values, answer.duals, answer.gap), bound_duals=answer.bound_duals
            )
            if cost is not None or not self.add_tangents(point):
                break
        return point

    def _failure(self, status: str) -> str:
        """Names the two ends of the program's range of numbers."""
        ring, numbers = self.ring, self.numbers
        bounds = np.abs([numbers.lower, numbers.upper])
        limits = np.where(bounds < _NO_LIMIT, bounds, 0.0).reshape(2, -1, ring.size).max(axis=(0, 2))
        ranges = []
        for what, sizes in (
            ("limits", limits),
            ("factors", ring.largest_factors(numbers)),
            ("prices", self._units.slopes),
        ):
            if len(given := np.flatnonzero(sizes)):
                ends = given[sizes[given].argmin()], given[sizes[given].argmax()]
                low, high = (f"{sizes[end]:.3g} ({ring.program.variables[end].owner})" for end in ends)
                ranges.append(f"{what} from {low} to {high}")
        return f"the numbers are beyond the solver (status {status}); bring these closer: {'; '.join(ranges)}"

    def whole(self) -> sparse.csr_array:
        """The matrix with its cuts, and with nothing left out."""
        return sparse.csr_array(sparse.vstack([self._matrix().tocsr(), *self.cuts.blocks(len(self.lower))]))

    def steps_of_columns(self) -> np.ndarray:
        """From the window's start. A slack has that of its cuts, and the past is in the first."""
        size, length = self.ring.size, len(self.numbers.slots)
        steps: np.ndarray = (np.arange(len(self.lower)) - self.numbers.slots[0]) % size
        steps[steps >= length] = 0
        own = self.ring.shape[1] + len(self._squared) * size
        for (columns, _), step in zip(self.cuts.entries, self.cuts.steps - self.numbers.start, strict=True):
            steps[columns[columns >= own]] = step
        return steps

    def _matrix(self) -> sparse.csc_array:
        """The ring's, with an empty column for each further one."""
        matrix, count = self.ring.matrix(self.numbers), len(self.lower)
        starts = np.pad(matrix.indptr, (0, count - matrix.shape[1]), mode="edge")
        return sparse.csc_array((matrix.data, matrix.indices, starts), shape=(matrix.shape[0], count))

    def problem(self, lower: Array, upper: Array, cost: Array | None = None) -> LpData:
        row_lower, row_upper = (
            np.append(self.numbers.row_lower, self.cuts.bounds[0]),
            np.append(self.numbers.row_upper, self.cuts.bounds[1]),
        )
        return LpData(self._cost if cost is None else cost, lower, upper, row_lower, row_upper)

    def boxed(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds, with the ceiling in place of infinity."""
        own = np.arange(len(upper)) < self.ring.shape[1]
        ceiling = self.ceiling
        return np.where(np.isinf(lower), -ceiling, lower), np.where(np.isinf(upper) & own, ceiling, upper)

    def point(self, values: Array, duals: Array | None = None, gap: float = 0.0) -> Point:
        linear = self.to_money(float(self._cost @ values))
        missed = float(self._underestimates(values).sum()) if len(self._squared) else 0.0
        by_step = self.ring.money(self.numbers, values)
        return Point(
            values,
            linear + missed,
            linear - gap * self.money_unit,
            self._stake(values, float(by_step.sum())),
            np.zeros(0) if duals is None else duals,
            by_step,
        )

    def _stake(self, values: Array, money: float) -> float:
        """Where costs and earnings cancel, a tenth of the turnover stands in for what is left."""
        numbers, own = self.numbers, values[at := self.numbers.priced]
        turnover = float(np.abs(numbers.money[at]) @ np.abs(own))
        stake = max(abs(money), abs(money - float(numbers.credit[at] @ own)), turnover / 10)
        # With nothing bought or sold, 10 W at the usual price stand in, or any residue would be 100 %.
        return stake if stake > 1e-9 * self.money_unit else self.money_unit * len(self.numbers.slots) / 100

    def _allowed_gap(self, values: Array) -> float:
        """For a decomposition, in `money_unit`."""
        stake = self._stake(values, float(self.ring.money(self.numbers, values).sum()))
        return self._settings.decomposed_gap * stake / self.money_unit

    def noise(self, point: Point) -> float:
        """The money that the solver's own tolerances may miss."""
        return 1e-7 * self.money_unit + 1e-12 * abs(point.objective)

    def gap(self, point: Point, objective: float, bound: float) -> float:
        """How far an objective may be above the least, as a share of the money at stake; at most 1."""
        above = objective - bound - self.noise(point)
        return min(max(above / point.money, 0.0), 1.0)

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
        wanted = self._underestimates(point.values) > np.maximum(
            noise, self._settings.square_error * point.money / len(slots)
        )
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
        if not len(steps):
            return []
        self.engine.add_rows(matrix)
        return self.cuts.add(matrix, lower, upper, self.numbers.start + steps)

    def remove_cuts(self, ids: Sequence[int]) -> None:
        if ids:
            self._drop_cuts(np.isin(self.cuts.ids, ids))

    def cut_dual(self, point: Point, cut: int) -> float:
        """The objective's change, in money, for each unit that the cut's bound rises."""
        return float(point.duals[self.ring.shape[0] + int(self.cuts.ids.searchsorted(cut))]) * self.money_unit

    def take_slack(self) -> int:
        """A column from zero up, for cuts to lean on. Columns are reused, never deleted."""
        if not self._spare_slacks:
            count = max(16, len(self._slack_costs))
            self.engine.add_columns(count)
            self._spare_slacks = list(range(len(self.lower), len(self.lower) + count))
            self.lower, self.upper, self._cost = (
                np.pad(part, (0, count)) for part in (self.lower, self.upper, self._cost)
            )
        column = self._spare_slacks.pop()
        self.upper[column], self._slack_costs[column] = np.inf, 0.0
        return column

    def release_slack(self, column: int) -> None:
        del self._slack_costs[column]
        self._spare_slacks.append(column)
        self.upper[column] = 0.0

    def price_slacks(self, weights: Mapping[int, float]) -> None:
        """As multiples of the highest price."""
        self.revision += any(weight < self._slack_costs[column] for column, weight in weights.items())
        self._slack_costs |= weights
        self._cost[list(self._slack_costs)] = np.array(list(self._slack_costs.values())) * self.penalty_unit

    def _drop_cuts(self, dropped: np.ndarray) -> None:
        if dropped.any():
            self.engine.drop_rows(np.flatnonzero(dropped) + self.ring.shape[0])
            self.cuts.keep(~dropped)

    @staticmethod
    def _largest(numbers: Numbers) -> float:
        return _largest(numbers.lower, numbers.upper, numbers.row_lower, numbers.row_upper)


def _largest(*bounds: Array) -> float:
    sizes = np.abs(np.concatenate(bounds))
    return float(sizes[sizes < _NO_LIMIT].max(initial=1.0))
