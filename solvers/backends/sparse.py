"""A problem's rows as the coordinates and values of a sparse matrix. Needs numpy."""

import numpy as np

from solvers.qp import Problem

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array


def coordinates(problem: Problem) -> "tuple[Array, Array]":
    """Row and column of each entry, term by term."""
    row_runs, column_runs = [], []
    for rows in problem.rows:
        for block, _, lag in rows.terms:
            slots = np.arange(lag, max(rows.size, block.size))
            row_runs.append(rows.start + slots * (rows.size > 1))
            column_runs.append(block.start + (slots - lag) * (block.size > 1))
    return np.concatenate(row_runs), np.concatenate(column_runs)


def fill_values(problem: Problem, values: "Array") -> None:
    """Write each entry's value, in the order of `coordinates`."""
    start = 0
    for rows in problem.rows:
        for block, coefficient, lag in rows.terms:
            stop = start + max(max(rows.size, block.size) - lag, 0)
            values[start:stop] = coefficient[lag:] if isinstance(coefficient, np.ndarray) else coefficient
            start = stop
