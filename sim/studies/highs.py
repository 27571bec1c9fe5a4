"""Solves the planner's own problems with HiGHS: for studies, and as an independent answer in tests."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_matrix, vstack

from solvers.backends.sparse import coordinates, fill_values
from solvers.qp import Block, Problem, Solution


def row_matrix(problem: Problem) -> csr_matrix:
    rows, columns = coordinates(problem)
    values = np.empty(len(rows))
    fill_values(problem, values)
    return csr_matrix((values, (rows, columns)), shape=(problem.row_count, problem.variable_count))


class LinearProgram:
    """Minimise `cost @ x`, within `bounds`, with `equal @ x = equal_to` and `under @ x <= under_to`."""

    def __init__(self, problem: Problem) -> None:
        self.cost, _, low, high = problem.vectors()
        size = problem.variable_count
        matrix = row_matrix(problem) if problem.rows else csr_matrix((0, size))
        self.bounds, low, high = np.column_stack((low[:size], high[:size])), low[size:], high[size:]
        equal, capped, floored = low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
        self.equal, self.equal_to = matrix[equal], low[equal]
        self.under = vstack((matrix[capped], -matrix[floored]))
        self.under_to = np.concatenate((high[capped], -low[floored]))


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
