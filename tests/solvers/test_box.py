import numpy as np
import pytest
from scipy.optimize import lsq_linear

from solvers.box import BoxedSquares


@pytest.mark.parametrize("seed", range(5))
def test_each_solve_of_a_drifting_problem_is_as_good_as_scipys(seed):
    chance = np.random.default_rng(seed)
    rows, weights = chance.normal(size=(30, 12)), 10 ** chance.uniform(-2, 2, 30)
    solver, targets = BoxedSquares(rows, weights), chance.normal(size=30)
    solver.most_steps = 100
    for _ in range(20):
        targets += chance.normal(size=30)
        low = chance.uniform(-1, 0.3, 12)
        high = low + chance.uniform(0, 2, 12) * (chance.random(12) > 0.2)
        exact = lsq_linear(rows * weights[:, None] ** 0.5, targets * weights**0.5, (low, high + 1e-12), "bvls", 1e-14)
        x = np.array(solver.solve(targets.tolist(), low.tolist(), high.tolist()))
        assert x == pytest.approx(np.clip(x, low, high))
        assert weights @ (rows @ x - targets) ** 2 <= 2 * exact.cost * (1 + 1e-8)


def test_a_solve_that_runs_out_of_steps_is_carried_on_by_the_next():
    solver, problem = BoxedSquares(np.eye(4), np.ones(4)), ([5, -4, 3, 0.5], [-1] * 4, [1] * 4)
    solver.most_steps = 2
    assert solver.solve(*problem) is None
    assert solver.solve(*problem) == pytest.approx([1, -1, 1, 0.5])
    assert solver.solve([6, -4, 3, 0.2], *problem[1:]) == pytest.approx([1, -1, 1, 0.2]) and solver.steps == 1
