import itertools

import numpy as np
import pytest

from solvers.discrete.switching import Dwell
from tests.edge.core.assets.loads.exact import Case


@pytest.mark.parametrize(("appliances", "generator", "cases"), [(3, False, 15), (0, True, 8), (2, True, 3)])
def test_choices_are_feasible_and_near_the_milp(appliances, generator, cases):
    gaps = [Case(seed, appliances, generator).gap() for seed in range(cases)]
    assert min(gaps) > -1e-3
    assert np.mean(gaps) < 0.01
    assert max(gaps) < 0.05


@pytest.mark.parametrize("seed", range(20))
def test_the_cheapest_pattern_is_that_of_full_enumeration(seed):
    random = np.random.default_rng(seed)
    hours, costs = random.choice([0.25, 1.0], 8), random.normal(size=8)
    dwell = Dwell(hours, *random.uniform(0, 2, 2), bool(seed % 2), random.choice([0, 0.6]))

    def cost(pattern):
        return pattern @ costs + 0.3 * np.sum(np.diff(pattern, prepend=dwell.on) > 0)

    allowed = [p for p in map(np.array, itertools.product((0.0, 1.0), repeat=8)) if dwell.allows(p)]
    assert cost(dwell.cheapest(costs, 0.3)) == pytest.approx(min(map(cost, allowed)))
    assert all(dwell.allows(pattern) for pattern in dwell.roundings(random.uniform(size=8)))


def test_minimum_times_are_in_hours_whatever_the_slots():
    dwell = Dwell(np.array([0.25, 0.25, 1, 1]), 1.0, 0.0, False)
    assert not dwell.allows(np.array([1, 1, 0, 0]))
    assert dwell.allows(np.array([0, 0, 1, 0]))
