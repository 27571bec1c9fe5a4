"""The lite back end on anything that the builder can express, against HiGHS and the conditions for an optimum."""

import contextlib

import numpy as np
import pytest

from sim.micropython.single_precision import single_precision
from sim.studies.highs import row_matrix, solve_linear
from solvers.backends.choice import open_backend
from solvers.backends.lite import LiteBackend
from solvers.backends.lite_cholesky import Band
from solvers.qp import Problem


def random_problem(seed, quadratic):
    """Feasible and bounded by construction: every bound is drawn round one point."""
    random = np.random.default_rng(seed)
    slots = int(random.choice([1, 2, 3, 7, 30, 61]))
    problem, point, blocks = Problem(np.full(slots, 0.5)), [], []
    for number in range(7):
        size = 1 if number > 4 else slots
        inside, room = random.uniform(-2, 2, size), random.choice([0, 1, 1, 3], (2, size))
        curvature = random.uniform(0, 0.1, size) * quadratic
        block = problem.variables(
            f"x{number}", inside - room[0], inside + room[1], random.normal(0, 0.2, size), curvature, number > 4
        )
        point.extend(inside)
        blocks.append(block)
    blocks.append(blocks[0].at(-1))
    for number in range(int(random.integers(1, 6))):
        single, terms = random.random() < 0.3, []
        for index in random.choice(len(blocks), 4):
            length = blocks[index].size if single else slots
            coefficient = random.uniform(0.3, 1.5, length) * random.choice([-1, 1]) if index % 2 else 0.7
            terms.append((blocks[index], coefficient, int(random.choice([0, 0, 1, 2]))))
        problem.constrain(f"row{number}", terms, single=single)
    values = row_matrix(problem) @ np.array(point)
    for rows in problem.rows:
        below, above = [(0, 0), (0.5, np.inf), (np.inf, 0.5), (1, 1)][random.integers(4)]
        own = values[rows.start : rows.start + rows.size]
        rows.low, rows.high = own - below, own + above
    return problem


def residuals(solution):
    """Of the limits, of stationarity in OSQP's sign, and of each dual times the distance to its own bound."""
    cost, quadratic, low, high = solution.problem.vectors()
    matrix, x, y = row_matrix(solution.problem), solution.x.astype(float), solution.y
    values = np.concatenate((x, matrix @ x))
    distance = np.minimum(np.where(y > 0, high - values, values - low), 1.0)
    return (
        max(np.max(low - values), np.max(values - high)),
        np.abs(cost + 2 * quadratic * x + y[: len(x)] + matrix.T @ y[len(x) :]).max(),
        np.abs(y * distance).max(),
    )


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_any_problem_is_solved(seed, single):
    problem = random_problem(seed, quadratic=seed % 2)
    with single_precision() if single else contextlib.nullcontext():
        solution = LiteBackend(precise=True).solve(problem)
    assert (solution.status, solution.x.dtype) == ("solved", np.float32 if single else np.float64)
    assert max(residuals(solution)) < (5e-3 if single else 1e-5)
    if not seed % 2:
        assert solution.objective() == pytest.approx(solve_linear(problem).objective(), abs=5e-3 if single else 1e-5)


def buying(need_kw, price=0.3, limit_kw=5.0):
    problem = Problem(np.ones(2))
    bought = problem.power("bought", limit_kw, price)
    return problem, problem.equate("balance", [(bought, 1.0, 0)], need_kw)


def test_a_balance_has_the_price_as_its_dual():
    problem, balance = buying(np.array([1.0, 2.0]), np.array([0.3, 0.5]))
    assert open_backend("lite").solve(problem).dual(balance) == pytest.approx([-0.3, -0.5], abs=1e-4)


def test_a_problem_without_rows():
    problem = Problem(np.ones(3))
    block = problem.variables("x", -np.inf, 2.0, np.array([-1.0, 1.0, -8.0]), 0.5)
    assert LiteBackend().solve(problem)[block] == pytest.approx([1, -1, 2], abs=1e-3)


@pytest.mark.parametrize(
    "keys", [{"need_kw": 6.0}, {"need_kw": np.nan}, {"need_kw": 1.0, "price": np.inf}, {"need_kw": 0, "limit_kw": -1}]
)
@pytest.mark.filterwarnings("error")
def test_a_hopeless_problem_fails_by_status_and_the_next_is_solved(keys):
    backend = LiteBackend()
    assert backend.solve(buying(1.0)[0]).status == "solved"
    assert backend.solve(buying(**keys)[0]).status == "failed"
    assert backend.solve(buying(2.0)[0]).x == pytest.approx([2, 2], abs=1e-3)


@pytest.mark.parametrize(("size", "reach"), [(1, 0), (5, 4), (24, 0), (25, 1), (27, 3), (100, 7), (130, 40)])
def test_a_band_solves_as_the_dense_matrix_does(size, reach):
    random, band, dense = np.random.default_rng(size), Band(size, reach), np.zeros((size, size))
    for offset in range(reach + 1):
        values = random.uniform(-1, 1, size - offset) + (2 * reach + 2) * (offset == 0)
        band.put(offset, 0, 1, values)
        dense += np.diag(values, -offset) + np.diag(values, offset) * (offset > 0)
    given = random.normal(size=size)
    found = given.copy()
    band.factorise()
    band.forward(found)
    band.backward(found)
    assert dense @ found == pytest.approx(given)
