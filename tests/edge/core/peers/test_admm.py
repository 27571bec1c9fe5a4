import numpy as np
import pytest
from scipy.optimize import linprog

from edge.core.peers.curve import Curve
from solvers.admm import OVERRUN_PENALTY, Coordinator, PeakCharge, SharedCost, relaxed


def test_the_nearest_flow_by_hand():
    cost = SharedCost(np.ones(5), 0.25)
    cost.buy, cost.sell, cost.highest_kw = np.full(5, 0.3), np.full(5, 0.1), 4.0
    penalty_kw = 10 * OVERRUN_PENALTY * 0.25
    wanted_kw = np.array([-1.0, 2.0, 5.0, 20.0, 9.0 + penalty_kw])
    assert cost.nearest(wanted_kw, 10.0) == pytest.approx([-2.0, 0.0, 2.0, 4.0, 6.0])


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_flow_is_optimal_at_the_price_that_it_implies(seed):
    random, count = np.random.default_rng(seed), 8
    cost = SharedCost(random.choice([0.25, 1.0], count), 0.05)
    cost.sell = random.uniform(-0.1, 0.1, count)
    cost.buy, cost.highest_kw, cost.lowest_kw = cost.sell + 0.2, random.uniform(-1, 8, count), np.full(count, -3.0)
    cost.charges = [
        PeakCharge(random.uniform(0.1, 2), (random.random(count) < 0.6) * 1.0, random.uniform(0, 3))
        for _ in range(seed % 3)
    ]
    wanted_kw = random.normal(4, 10, count)
    flow_kw = cost.nearest(wanted_kw, 4.0)
    price, penalty, hours = (wanted_kw - flow_kw) / 4.0, OVERRUN_PENALTY * 0.05, cost.hours

    def least(low_kw, high_kw):
        """Over the flow, its import, its overrun either way, and each peak's rise."""
        eye, zero, charges = np.eye(count), np.zeros((count, count)), len(cost.charges)
        none = np.zeros((count, charges))
        rows = [[eye, -eye, zero, none], [eye, zero, -eye, none], [-eye, zero, -eye, none]]
        bounds = [np.zeros(count), cost.highest_kw, -cost.lowest_kw]
        for number, charge in enumerate(cost.charges):
            rows.append([eye * charge.charged, zero, zero, none - np.eye(charges)[number]])
            bounds.append(np.full(count, charge.free_kw))
        rises = [charge.price_per_kw for charge in cost.charges]
        costs = np.r_[(cost.sell - price) * hours, 0.2 * hours, penalty * hours, rises]
        ranges = [*zip(low_kw, high_kw, strict=True), *[(0, None)] * (2 * count + charges)]
        return linprog(costs, np.block(rows), np.concatenate(bounds), bounds=ranges).fun

    assert least(flow_kw, flow_kw) == pytest.approx(least(flow_kw - 5, flow_kw + 5), abs=0.01)


def test_rho_rises_when_the_price_has_far_to_go():
    """Two members who each want 5 kW, at 2 per kW², share 4 kW: each takes 2 kW at a price of 12."""
    cost = SharedCost(np.ones(1), 1.0)
    cost.highest_kw = 4.0
    coordinator, aim_kw, flow_kw, done = Coordinator(cost, np.zeros(1), 0.25), np.full(1, 5.0), 5.0, False
    while not done:
        aim_kw, before_kw = aim_kw + coordinator.shift, flow_kw
        flow_kw = (20 - coordinator.price + coordinator.rho * aim_kw) / (4 + coordinator.rho)
        aim_kw = relaxed(flow_kw, aim_kw, coordinator.round)
        done = coordinator.update(2 * flow_kw, 2.0, abs(flow_kw - before_kw)[0])
    assert (flow_kw[0], coordinator.price[0]) == pytest.approx((2.0, 12.0), abs=0.02)
    assert coordinator.rho > 1 and coordinator.round < 30


def test_a_curve_is_averaged_and_its_last_day_repeats():
    curve = Curve([10, 11, 12, 14, 16], np.array([1.0, 3.0, 5.0, 7.0]))
    assert curve.over([10, 12, 13, 15, 16, 18, 22], 4) == pytest.approx([2, 5, 6, 7, 5, 6])
