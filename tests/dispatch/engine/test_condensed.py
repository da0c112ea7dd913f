"""The condensed simplex against scipy's `linprog` on the whole program, as that changes."""

from datetime import timedelta
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import hub_mosaik
from hub_mosaik.dispatch.engine.condensed import Condensed, Structure
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.engine.simplex import LpData, Simplex, Status

from random_system import random_system
from support import demand, one_hub

ROWS, COLUMNS = 7, 14


def least(matrix, problem):
    """None if there is no solution."""
    sides = np.append(problem.row_upper, -problem.row_lower)
    rows = np.vstack([matrix, -matrix])[np.isfinite(sides)]
    bounds = np.transpose([problem.lower, problem.upper])
    return linprog(problem.cost, rows, sides[np.isfinite(sides)], bounds=bounds).fun


def entries(rng, *shape):
    return rng.integers(-3, 4, shape) * (rng.random(shape) < 0.4) * 1.0


def random_problem(rng, matrix, structure):
    """It is bounded, and often belies what the structure guesses."""
    rows, columns = matrix.shape
    lower, upper = np.zeros(columns), rng.integers(0, 6, columns) * 1.0
    lower[:COLUMNS][structure.free_columns] = -rng.choice([1, 50])
    lower[rng.random(columns) < 0.05] = -1.0
    activity = matrix @ rng.uniform(lower, upper + (rng.random() < 0.2))
    room = rng.choice([0.0, 1.0, np.inf], (2, rows))
    room[:, :ROWS][:, structure.equations] = 0.0
    cost = rng.normal(size=columns) * (rng.random(columns) < 0.7)
    return LpData(cost, lower, upper, activity - room[0], activity + room[1])


@given(st.integers(0, 2**32 - 1))
def test_answers_and_duals_are_those_of_the_whole_program(seed):
    rng = np.random.default_rng(seed)
    matrix, kinds = entries(rng, ROWS, COLUMNS), rng.integers(0, 4, COLUMNS)
    steady_rows, steady_columns = np.arange(ROWS) > 0, np.arange(COLUMNS) > 0
    structure = Structure(
        rng.random(ROWS) < 0.3, kinds == 0, kinds == 1, rng.random(ROWS) < 0.5, steady_rows, steady_columns
    )
    condensed = Condensed(sparse.csc_array(matrix), structure, 0)
    for change in rng.integers(0, 6, 8):
        if change == 0:
            matrix = np.vstack([matrix, cuts := entries(rng, 2, matrix.shape[1])])
            condensed.add_rows(sparse.csr_array(cuts))
        elif change == 1 and len(matrix) > ROWS:
            matrix = np.delete(matrix, ROWS, axis=0)
            condensed.drop_rows(np.array([ROWS]))
        elif change == 2:
            matrix = np.pad(matrix, ((0, 0), (0, 2)))
            condensed.add_columns(2)
        elif change == 3 and matrix[0, 0]:
            matrix[0, 0] = rng.uniform(1, 2)
            condensed.change_entries(np.array([0]), np.array([0]), matrix[0, :1])
        problem = random_problem(rng, matrix, structure)
        answer, expected = condensed.solve(problem), least(matrix, problem)
        assert answer.solved == (expected is not None)
        if expected is None:
            continue
        assert problem.cost @ answer.values == pytest.approx(expected, abs=1e-6)
        found = np.append(answer.values, matrix @ answer.values)
        lower, upper = (
            np.append(problem.lower, problem.row_lower),
            np.append(problem.upper, problem.row_upper),
        )
        assert (found >= lower - 1e-6).all()
        assert (found <= upper + 1e-6).all()
        # Complementary slackness: whatever has a price is at the bound that its sign calls for.
        prices = np.append(problem.cost - matrix.T @ answer.duals, answer.duals)
        priced = np.abs(prices) > 1e-6
        np.testing.assert_allclose(found[priced], np.where(prices > 0, lower, upper)[priced], atol=1e-6)


def test_what_does_not_matter_stays_out_of_the_solver():
    # pump − exchange − unserved = 0 and exchange − purchase = 0, with a pump that must run at 2.
    matrix = sparse.csc_array(np.array([[1.0, -1, -1, 0], [0, 1, 0, -1]]))
    column, yes = np.arange(4), np.ones(4, dtype=bool)
    structure = Structure(~yes[:2], column == 2, column == 1, yes[:2], yes[:2], yes)
    condensed = Condensed(matrix, structure, 0)

    def solve(max_buy_kw):
        lower, upper = np.array([2, -np.inf, 0, 0]), np.array([2, np.inf, 2, max_buy_kw])
        return condensed.solve(LpData(np.array([0, 0, 100, 0.3]), lower, upper, np.zeros(2), np.zeros(2)))

    answer = solve(5)
    assert (condensed._simplex.highs.getNumRow(), condensed._simplex.highs.getNumCol()) == (1, 2)
    assert answer.values == pytest.approx([2, 2, 0, 2])
    assert answer.duals == pytest.approx([-0.3, -0.3])
    assert solve(1.5).values == pytest.approx([2, 1.5, 0.5, 1.5])


def test_a_row_leaves_the_solver_when_it_loses_its_bounds():
    # x + y ≥ 1 always, and x ≤ most_x at times. x is the cheaper.
    matrix, yes = sparse.csc_array(np.array([[1.0, 1], [1, 0]])), np.ones(2, dtype=bool)
    condensed = Condensed(matrix, Structure(np.array([False, True]), ~yes, ~yes, ~yes, yes, yes), 0)
    for most_x, values, rows in ((0.25, [0.25, 0.75], 2), (np.inf, [1, 0], 1), (0.5, [0.5, 0.5], 2)):
        by_row = np.array([1, -np.inf]), np.array([np.inf, most_x])
        answer = condensed.solve(LpData(np.array([1.0, 2]), np.zeros(2), np.full(2, 5.0), *by_row))
        assert answer.values == pytest.approx(values)
        assert condensed._simplex.highs.getNumRow() == rows


def test_a_parked_program_gets_the_same_answer_whatever_was_solved_before_it():
    def solved(seed):
        rng = np.random.default_rng(seed)
        simplex = Simplex(sparse.csc_array(np.abs(entries(rng, 30, 60))), 0)
        found = []
        for cost in rng.integers(1, 3, (3, 60)) * 1.0:  # many optima, so the path shows
            simplex.park()
            bounds = np.zeros(60), np.full(60, 9.0), rng.integers(0, 5, 30) * 1.0, np.full(30, np.inf)
            found.append(simplex.solve(LpData(cost, *bounds)).values.tolist())
        simplex.park()
        return found

    first = solved(0)
    assert all(first)
    assert solved(1) != first
    assert solved(0) == first


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_each_window_of_a_run_costs_what_a_new_solver_finds(seed, tight):
    """The new one gets the whole program, and no row outside the window."""
    scenario, steps, step_h = random_system(seed, tight=tight)
    solve, costs = Relaxation.solve, []

    def checked(lp, lower=None, upper=None, cost=None, **options):
        point = solve(lp, lower, upper, cost)
        if cost is not None:
            return point
        fresh = Simplex(lp.whole().tocsc(), 0)
        fresh.send(lp.problem(lp.lower if lower is None else lower, lp.upper if upper is None else upper))
        whole = fresh.highs
        outside = np.flatnonzero(~np.isin(np.arange(lp.ring.shape[0]) % lp.ring.size, lp.numbers.slots))
        whole.deleteRows(len(outside), outside.astype(np.int32))
        whole.run()
        if not lp.was_boxed:
            feasible = whole.getModelStatus() == Status.kOptimal
            expected = lp.to_money(whole.getObjectiveValue()) if feasible else np.inf
            costs.append((point.objective if point else np.inf, expected))
        return point

    horizon = timedelta(hours=step_h * (steps // 2))
    with mock.patch.object(Relaxation, "solve", checked):
        hub_mosaik.run(scenario | {"dispatch": {"horizon": horizon}})
    # The solver's rounding counts 1e5-fold in a penalised variable.
    assert [ours for ours, _ in costs] == pytest.approx([theirs for _, theirs in costs], rel=1e-6, abs=1e-3)


def test_a_hub_with_nothing_to_decide_reports_its_shortage():
    results = hub_mosaik.run(one_hub({"heating": demand(2, "heat")}, 3, dispatch={"horizon": "1h"}))
    assert results.summary["unserved_kwh"] == pytest.approx(6)
    assert (results.series["price.home.heat"] > 0).all()
