"""The OSQP back end: set up once for each structure, then updated and warm-started."""

from typing import Any

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from solvers.backends.backend import Backend
from solvers.backends.sparse import coordinates, fill_values
from solvers.qp import TYPICAL_PRICE, Problem, Solution

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array

_SETTINGS = {
    "verbose": False,
    "eps_rel": 1e-5,  # penalties dominate the norms that this multiplies
    "check_termination": 10,
    "check_dualgap": False,
    "max_iter": 4000,
    "scaling": 0,  # kW, kWh and scaled prices are all near one already
    "adaptive_rho_interval": 200,  # by count, not by time, so that the same input gives the same plan
}
_PRECISE = {"eps_abs": 2e-6, "eps_rel": 1e-8, "max_iter": 50000}
_NEAR_FEASIBLE = 0.05
_SOLVED = osqp.SolverStatus.OSQP_SOLVED
_STALLED = (osqp.SolverStatus.OSQP_SOLVED_INACCURATE, osqp.SolverStatus.OSQP_MAX_ITER_REACHED)
_STOPPED_EARLY = (*_STALLED, osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED)


def _tuning(problem: Problem) -> tuple[float, dict[str, float]]:
    """A factor on costs, and settings. Short slots have small costs, which a tolerance would otherwise swallow."""
    if problem.short_slots:
        return 6.0, {"eps_abs": 6e-3, "rho": 0.03, "alpha": 1.6}
    return 1.0, {"eps_abs": 3e-3, "rho": 0.2, "alpha": 1.4}


class OsqpBackend(Backend):
    def __init__(self, time_limit_s: float = 5.0, precise: bool = False) -> None:
        super().__init__(time_limit_s, precise)
        self.setups = 0
        self._structure: object = None
        self._solver: osqp.OSQP = None
        self._matrix: Array = None
        self._diagonal: Array = None

    def solve_from(self, problem: Problem, x: "Array", y: "Array") -> Solution:
        cost, quadratic, low, high = problem.vectors()
        scale = _tuning(problem)[0] * TYPICAL_PRICE / problem.price_scale
        if not (np.isfinite(cost).all() and (low <= high).all()):
            return Solution(problem, x, y, "failed")
        try:
            self._load(problem, cost * scale, quadratic * (2 * scale), low, high)
        except osqp.OSQPException:
            self._structure = None
            return Solution(problem, x, y, "failed")
        found = self._run(x, y * scale)
        if found.info.status_val in _STALLED:
            # Most often rho has adapted itself into a corner, and a cold start gets out of it.
            self._solver.update_settings(rho=_tuning(problem)[1]["rho"])
            again = self._run(0 * x, 0 * y)
            found = again if again.info.prim_res < found.info.prim_res or again.info.status_val == _SOLVED else found
        if found.info.status_val == _SOLVED:
            status = "solved"
        elif found.info.status_val in _STOPPED_EARLY and found.info.prim_res < _NEAR_FEASIBLE:
            status = "inaccurate"
        else:
            self._structure = None
            return Solution(problem, x, y, "failed", found.info.iter)
        within_bounds = np.minimum(np.maximum(found.x, low[: len(x)]), high[: len(x)])
        return Solution(problem, within_bounds, found.y * self._weights / scale, status, found.info.iter)

    def _run(self, x: "Array", y: "Array") -> Any:
        self._solver.warm_start(x=x, y=y / self._weights)
        found = self._solver.solve(raise_error=False)
        found.x, found.y = found.x.copy(), found.y.copy()  # the next solve overwrites OSQP's own
        return found

    def _load(self, problem: Problem, cost: "Array", diagonal: "Array", low: "Array", high: "Array") -> None:
        structure = problem.structure()
        if structure != self._structure:
            self._set_up(problem, cost, diagonal, low, high)
            self._structure = structure
            return
        entries = self._entries(problem)
        self._solver.update(q=cost, l=low * self._weights, u=high * self._weights)
        # New matrix values cost a factorisation, which even slots never need.
        if (entries != self._matrix).any() or (diagonal != self._diagonal).any():
            self._solver.update(Px=diagonal, Ax=entries)
            self._matrix, self._diagonal = entries, diagonal

    def _entries(self, problem: Problem) -> "Array":
        fill_values(problem, self._terms[problem.variable_count :])
        return np.bincount(self._place, self._terms) * self._entry_weights

    def _set_up(self, problem: Problem, cost: "Array", diagonal: "Array", low: "Array", high: "Array") -> None:
        count, height = problem.variable_count, len(low)
        identity = np.arange(count)
        rows, columns = coordinates(problem)
        keys = np.concatenate((identity * height + identity, columns * height + rows + count))
        cells, self._place = np.unique(keys, return_inverse=True)
        self._terms, self._weights = np.ones(len(keys)), problem.weights()
        self._entry_weights = self._weights[cells % height]
        self._matrix, self._diagonal = self._entries(problem), diagonal
        column_starts = np.searchsorted(cells, np.arange(count + 1) * height)
        matrix = csc_matrix((self._matrix, cells % height, column_starts), shape=(height, count))
        hessian = csc_matrix((diagonal, identity, np.arange(count + 1)), shape=(count, count))
        settings = _SETTINGS | _tuning(problem)[1] | (_PRECISE if self.precise else {})
        self._solver = osqp.OSQP()
        self._solver.setup(
            hessian, cost, matrix, low * self._weights, high * self._weights, time_limit=self.time_limit_s, **settings
        )
        self.setups += 1
