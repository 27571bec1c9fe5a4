"""The stochastic recursion against the exact linear program of a scenario tree."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from solvers.models.battery import Storage
from solvers.storage_value import Market, orthonormal, worth_after_first_slot

STAGES, CAPACITY, POWER, END_WORTH, CEILING, FLOOR, PENALTY = 4, 6.0, 3.0, 0.12, 2.5, -2.0, 1.0


def tree_cost(tree, buy, sell, storage, start_kwh):
    """`tree` maps each path from the root to its probability and net load."""
    paths = list(tree)
    width = 7  # import, excess import, export, spill, charge, discharge, energy
    cost, rows, sides = np.zeros(width * len(paths)), [], []
    for number, path in enumerate(paths):
        (chance, net_kw), stage, at = tree[path], len(path), width * number
        end = -END_WORTH * (stage == STAGES)
        cost[at : at + width] = chance * np.array(
            [buy[stage], buy[stage] + PENALTY, -sell[stage], 0, 0, storage.wear_per_kwh, end]
        )
        balance, energy = np.zeros((2, len(cost)))
        balance[at : at + 6] = 1, 1, -1, -1, -1, 1
        energy[at + 4 : at + 7] = -storage.charge_efficiency, 1 / storage.discharge_efficiency, 1
        if stage > 1:
            energy[width * paths.index(path[:-1]) + 6] = -1
        rows += [balance, energy]
        sides += [net_kw, start_kwh * (stage == 1)]
    bounds = [(0, high) for high in (CEILING, None, -FLOOR, None, POWER, POWER, CAPACITY)] * len(paths)
    return linprog(cost, A_eq=rows, b_eq=sides, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(4))
def test_matches_the_trees_linear_program(seed):
    random, tree = np.random.default_rng(seed), {(): (1.0, 0.0)}
    for path in (path for stage in range(STAGES) for path in itertools.product((0, 1), repeat=stage)):
        up = random.uniform(0.2, 0.8)
        for branch, chance in enumerate((up, 1 - up)):
            tree[(*path, branch)] = (tree[path][0] * chance, 0.5 * tree[path][1] + random.uniform(-3.5, 4))
    leaves = [path for path in tree if len(path) == STAGES]
    weights = np.array([tree[leaf][0] for leaf in leaves])
    net_kw = np.array([[tree[leaf[:stage]][1] for stage in range(STAGES + 1)] for leaf in leaves])
    nodes = [
        np.array([[float(leaf[:stage] == other[:stage]) for stage in range(STAGES + 1)] for leaf in leaves])
        for other in leaves
    ]
    buy, sell = random.uniform(0.15, 0.5, STAGES + 1), random.uniform(0, 0.14, STAGES + 1)
    storage = Storage(0, CAPACITY, POWER, POWER, 0.95, 0.9, 0.02)
    market = Market(FLOOR, CEILING, 0 * sell, sell, buy, buy + PENALTY)
    worth = worth_after_first_slot(
        storage, market, np.ones(STAGES + 1), net_kw, weights, orthonormal(nodes, weights), np.full(240, END_WORTH)
    )
    del tree[()]
    empty = tree_cost(tree, buy, sell, storage, 0)
    for cells in (40, 120, 240):
        saved = empty - tree_cost(tree, buy, sell, storage, cells * worth.cell_kwh)
        assert worth.per_kwh[:cells].sum() * worth.cell_kwh == pytest.approx(saved, abs=2e-3)
