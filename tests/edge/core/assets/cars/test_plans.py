"""Single plans, against hand arithmetic and HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from drivers.files import Session
from tests.edge.core.assets.cars.harness import at, plan_once, rows, site_of
from tests.edge.core.assets.cars.reference import HOURS, optimum, random_case

CAR = "[[ev]]\ncharge_kw = 4\n"
TWO_WAY = CAR + 'kind = "bidirectional"\ncapacity_kwh = 20\nefficiency = 1\nmin_soc = 0.5\n'
BATTERY = "[[battery]]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\ninitial_soc = 1\nfinal_soc = 0\n"


def planned(text, history, *visits):
    sessions = [Session(name, at(first), at(last), kwh) for name, first, last, kwh in visits]
    return plan_once(site_of(text), history, sessions)


def car_kw(plan, name="car"):
    return pytest.approx(plan.schedules[name].kw.tolist(), abs=0.02)


def test_each_of_several_visits_takes_its_own_cheapest_hours():
    history = rows(8, buy=[0.3, 0.1, 0.2, 0.05, 0.4, 0.3, 0.5, 0.2])
    plan = planned(CAR, history, ("car", 0, 3, 6), ("car", 4, 6, 5), ("car", 6, 8, 1))
    assert car_kw(plan) == [0, 4, 2, 0, 1, 4, 0, 1]
    assert plan.reason(0) == "car waits until 01:00"


def test_a_target_out_of_reach_charges_flat_out_and_says_how_short():
    plan = planned(CAR, rows(4, buy=[0.9, 0.1, 0.2, 0.1]), ("car", 0, 2.5, 13))
    assert car_kw(plan) == [4, 4, 2, 0]
    assert "will be 3.0 kWh short at 02:30" in plan.reason(0)


def test_a_block_is_not_broken_by_a_dear_hour():
    history = rows(6, buy=[0.1, 0.9, 0.1, 0.2, 0.25, 0.9])
    assert car_kw(planned(CAR + 'kind = "block"', history, ("car", 0, 6, 10))) == [0, 0, 4, 4, 2, 0]
    assert car_kw(planned(CAR + 'kind = "on_off"', history, ("car", 0, 6, 10))) == [4, 0, 4, 2, 0, 0]


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [
        ('discharge_to = "grid"', [-4, -4, 4, 4, 2]),
        ('discharge_to = "home"', [-1, -1, 4, 0, 0]),
        ('discharge_to = "grid"\nwear_per_kwh = 0.6', [0, 0, 2, 0, 0]),
    ],
)
def test_a_bidirectional_car_trades_above_its_floor_where_that_pays(keys, expected_kw):
    prices = [0.6, 0.55, 0.1, 0.12, 0.14]
    history = rows(5, load_kw=1, buy=prices, sell=np.array(prices) - 0.01)
    assert car_kw(planned(TWO_WAY + keys, history, ("car", 0, 5, 2))) == expected_kw


def test_a_bidirectional_car_burns_nothing_at_negative_prices():
    text = TWO_WAY.replace("efficiency = 1", "efficiency = 0.8") + 'discharge_to = "grid"'
    kw = planned(text, rows(2, buy=-0.5, sell=-0.5), ("car", 0, 2, 2)).schedules["car"].kw
    assert np.sum(np.minimum(kw * 0.8, kw / 0.8)) == pytest.approx(1.6, abs=0.02)


@pytest.mark.parametrize(("allowed", "battery_kw"), [("false", -1), ("true", -5)])
def test_the_home_battery_serves_the_car_only_if_allowed(allowed, battery_kw):
    plan = planned(
        BATTERY + CAR + f"from_battery = {allowed}", rows(1, load_kw=1, buy=0.3, sell=-0.01), ("car", 0, 1, 4)
    )
    assert plan.schedules["battery"].kw[0] == pytest.approx(battery_kw, abs=0.02)


def test_priority_decides_who_goes_short():
    text = f'[grid]\nimport_limit_kw = 5\n{CAR}name = "a"\n{CAR}name = "b"\npriority = 1\n'
    plan = planned(text, rows(2, buy=0.3), ("a", 0, 2, 8), ("b", 0, 2, 8))
    assert (car_kw(plan, "a"), car_kw(plan, "b")) == ([1, 1], [4, 4])


def test_cars_on_one_phase_share_its_fuse():
    cars = "".join(f'[[ev]]\nname = "{n}"\ncharge_kw = 3.68\nphase = {p}\n' for n, p in (("a", 1), ("b", 1), ("c", 2)))
    plan = planned("[grid]\nfuse_a = 16\n" + cars, rows(2, buy=[0.1, 0.3]), *((n, 0, 2, 3.68) for n in "abc"))
    assert plan.schedules["a"].kw + plan.schedules["b"].kw == pytest.approx([3.68, 3.68], abs=0.02)
    assert car_kw(plan, "c") == [3.68, 0]


def test_a_demand_charge_spreads_the_charge_but_leaves_nobody_short():
    plan = planned("[[tariff.demand]]\nprice_per_kw = 30\naverage_minutes = 60\n" + CAR, rows(2), ("car", 0, 2, 4))
    assert car_kw(plan) == [2, 2]


@pytest.mark.parametrize("kinds", [("on_off",), ("block",), ("on_off", "block", "continuous")])
def test_switched_chargers_come_near_the_exact_optimum(kinds):
    gaps = []
    for seed in range(12, 26):
        case = random_case(seed, kinds)
        plan = plan_once(site_of(case.toml()), case.history, case.sessions())
        assert plan.grid_kw.max() < case.limit_kw + 0.02
        for number, (kind, rated_kw, _, _, kwh) in enumerate(case.cars):
            kw = plan.schedules[str(number)].kw
            on = np.flatnonzero(kw > 0.02)
            assert kw.sum() * HOURS == pytest.approx(kwh, abs=0.05)
            assert kind == "continuous" or np.sum(kw[on] < rated_kw - 0.07) <= 1
            assert kind != "block" or len(on) == on[-1] - on[0] + 1
        best = optimum(case)
        gaps.append((plan.cost() - best) / max(abs(best), 0.25 * sum(car[4] for car in case.cars)))
    assert min(gaps) > -0.005
    assert np.mean(gaps) < 0.01
    assert max(gaps) < 0.05


def test_a_cost_margin_buys_the_widest_radius_that_highs_finds():
    prices = np.array([0.3, 0.26, 0.2, 0.1, 0.22])
    text = TWO_WAY + 'discharge_to = "grid"\ncost_margin = 0.5'
    plan = planned(text, rows(5, load_kw=1, buy=prices, sell=prices), ("car", 0, 5, 4))

    def least_worst_cost(radius):
        """Over import and export, from which the car's power follows. Discharging has a slight friction."""
        flow, summed = np.hstack([np.eye(5), -np.eye(5), np.zeros((5, 5))]), np.tril(np.ones((5, 5)))
        given = np.hstack([np.zeros((5, 10)), np.eye(5)])
        hours = np.arange(1, 6)
        limits = np.vstack([flow, -flow, summed @ flow, -summed @ flow, -flow - given])
        bounds = np.r_[[5] * 5, [3] * 5, 4 + hours, 6 - hours, [-1] * 5]
        costs = np.r_[prices * (1 + radius), -prices * (1 - radius), [0.0025] * 5]
        return linprog(costs, limits, bounds, [flow.sum(0)], [9]).fun

    radius, budget = plan.schedules["car"].price_radius, 1.5 * least_worst_cost(0)
    assert least_worst_cost(radius * 0.95) < budget < least_worst_cost(radius * 1.05)
    assert plan.cost() + radius * np.abs(plan.grid_kw) @ prices < budget * 1.01
    assert f"off by up to {radius:.1%}" in plan.reason(0)
