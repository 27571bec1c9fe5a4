"""Solves the planner's own problems with HiGHS: for studies, and as an independent answer in tests."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_matrix

from solvers.qp import Block, Problem, Solution
from solvers.sparse import coordinates, fill_values


def row_matrix(problem: Problem) -> csr_matrix:
    rows, columns = coordinates(problem)
    values = np.empty(len(rows))
    fill_values(problem, values)
    return csr_matrix((values, (rows, columns)), shape=(problem.row_count, problem.variable_count))


def solve_linear(problem: Problem, integer: Sequence[Block] = ()) -> Solution:
    """The optimum without the quadratic costs, and without duals. Variables of `integer` take whole values."""
    cost, _, low, high = problem.vectors()
    count = problem.variable_count
    integrality = np.zeros(count)
    for block in integer:
        integrality[block.start : block.start + block.size] = 1
    found = milp(
        cost,
        constraints=LinearConstraint(row_matrix(problem), low[count:], high[count:]),
        bounds=Bounds(low[:count], high[:count]),
        integrality=integrality,
    )
    x = found.x if found.success else np.zeros(count)
    return Solution(problem, x, np.zeros(len(low)), "solved" if found.success else "failed")
