"""One-off plans against hand arithmetic and an exact mixed-integer model written apart from the planner."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from edge.commands.plan.oneshot import plan_recording
from sim.generated.synthetic import generated_home
from tests.edge.core.homes import HOME, PV, battery, column, lossless, recording, table


def exact_cost(history, capacity, power, eta, import_kw, export_kw, curtailable):
    n, dt, eye, none = len(history), history.step_s / 3600, np.eye(len(history)), np.zeros((len(history),) * 2)
    total = np.tril(np.ones((n, n))) * dt
    # import, export, charge, discharge, curtail, importing?, charging?
    stored = np.hstack([none, none, eta * total, -total / eta, none, none, none])
    net = history.load_kw - history.pv_kw
    rules = [
        LinearConstraint(np.hstack([eye, -eye, -eye, eye, -eye, none, none]), net, net),
        LinearConstraint(stored, np.r_[np.full(n - 1, -capacity / 2), 0], capacity / 2),
        LinearConstraint(np.hstack([eye, none, none, none, none, -import_kw * eye, none]), ub=0),
        LinearConstraint(np.hstack([none, eye, none, none, none, export_kw * eye, none]), ub=export_kw),
        LinearConstraint(np.hstack([none, none, eye, none, none, none, -power * eye]), ub=0),
        LinearConstraint(np.hstack([none, none, none, eye, none, none, power * eye]), ub=power),
    ]
    found = milp(
        np.r_[history.buy * dt, -history.sell * dt, np.zeros(5 * n)],
        constraints=rules,
        bounds=Bounds(0, np.r_[np.full(4 * n, np.inf), history.pv_kw * curtailable, np.ones(2 * n)]),
        integrality=np.r_[np.zeros(5 * n), np.ones(2 * n)],
    )
    return found.fun


@pytest.mark.parametrize("seed", range(12))
def test_plans_match_the_exact_optimum_at_any_prices(site_from, seed):
    random, home = np.random.default_rng(seed), generated_home(1, 3600, seed)
    sell = home.sell - random.choice([0, 0.1, 0.25]) + 0.02 * random.standard_normal(24)
    history = recording(home.load_kw, home.pv_kw, 1.21 * sell + random.choice([0.15, 0.0, -0.05]), sell)
    capacity, power, eta = random.uniform(3, 20), random.uniform(2, 7), random.uniform(0.85, 0.98)
    curtailable = seed % 3 > 0
    export_kw = random.choice([2, 10]) if curtailable else 10
    site = site_from(
        table("[grid]", import_limit_kw=8, export_limit_kw=export_kw)
        + table("[pv]", peak_kw=6, curtailable=curtailable)
        + battery(
            capacity_kwh=capacity,
            charge_kw=power,
            discharge_kw=power,
            charge_efficiency=eta,
            discharge_efficiency=eta,
            final_soc=0.5,
        )
    )
    plan, best = plan_recording(site, history), exact_cost(history, capacity, power, eta, 8, export_kw, curtailable)
    assert plan["cost"] == pytest.approx(best, abs=max(0.02, 0.01 * abs(best)))
    kw = column(plan, "battery_kw")
    stored = capacity / 2 + np.cumsum(np.where(kw > 0, kw * eta, kw / eta))
    assert column(plan, "battery_kwh") == pytest.approx(stored, abs=1e-3)
    assert stored[-1] > capacity / 2 - 0.01
    assert column(plan, "grid_kw").min() > -export_kw - 1e-3


def test_buys_cheap_for_the_dear_hour_through_both_losses(site_from):
    site = site_from(battery(initial_soc=0, final_soc=0, charge_efficiency=0.8, discharge_efficiency=0.5))
    plan = plan_recording(site, recording([0, 1], buy=[0.1, 0.5]))
    assert column(plan, "battery_kw") == pytest.approx([2.5, -1], abs=1e-3)
    assert plan["cost"] == pytest.approx(0.25, abs=1e-3)
    assert plan["slots"][0]["reason"] == "charging from the grid at 0.10 for the 23:00 peak"


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [
        ({}, [5, -5]),
        ({"wear_per_kwh": 0.5}, [0, 0]),
        ({"grid_charging": False}, [2, -2]),
        ({"grid_discharging": False}, [1, -1]),
        ({"max_soc": 0.3}, [3, -3]),
    ],
)
def test_battery_keys(site_from, keys, expected_kw):
    site = site_from(lossless(initial_soc=0, final_soc=0, **keys))
    plan = plan_recording(site, recording([0, 1], pv=[2, 0], buy=[0.1, 0.5], sell=[0.05, 0.4]))
    assert column(plan, "battery_kw") == pytest.approx(expected_kw, abs=1e-2)


def test_holds_for_the_peak_and_says_so(site_from):
    site = site_from(lossless(initial_soc=0.42, final_soc=0, grid_charging=False))
    plan = plan_recording(site, recording([1, 5], buy=[0.2, 0.5]))
    assert plan["slots"][0]["reason"] == "holding 4.2 kWh for the 23:00 peak"


def test_self_discharge_halves_what_waits(site_from):
    site = site_from(lossless(self_discharge_per_day=0.5, final_soc=0, grid_charging=False, discharge_kw=0))
    assert column(plan_recording(site, recording([0] * 24, buy=0.3)), "battery_kwh")[-1] == pytest.approx(2.5, abs=1e-3)


def test_the_battery_with_less_wear_goes_first(site_from):
    site = site_from(
        lossless(name='"a"', wear_per_kwh=0.2, final_soc=0) + lossless(name='"b"', wear_per_kwh=0.1, final_soc=0)
    )
    assert plan_recording(site, recording([4, 3], buy=0.3))["cost"] == pytest.approx(5 * 0.1 + 2 * 0.2, abs=1e-2)


def test_curtails_in_place_of_exporting_at_a_loss(site_from):
    plan = plan_recording(site_from(PV), recording([1, 1], pv=4, buy=0.2, sell=[-0.05, 0.05]))
    assert column(plan, "grid_kw") == pytest.approx([0, -3], abs=1e-3)


def test_recovers_from_below_the_reserve_and_chases_an_unreachable_target(site_from):
    site = site_from(lossless(initial_soc=0, reserve_soc=0.3, charge_kw=2, final_soc=1))
    plan = plan_recording(site, recording([1, 1, 1], buy=[0.9, 0.5, 0.1]))
    assert column(plan, "battery_kwh") == pytest.approx([2, 4, 6], abs=1e-2)
    assert plan["slots"][0]["reason"] == "charging back up to the reserve"


def test_an_overfull_battery_and_an_overloaded_grid_still_give_a_plan(site_from):
    site = site_from(table("[grid]", import_limit_kw=2) + lossless(initial_soc=1, max_soc=0.8, discharge_kw=3))
    assert column(plan_recording(site, recording([9, 9], buy=0.3)), "grid_kw") == pytest.approx([6, 6], abs=1e-2)


def test_any_currency_gives_the_same_plan(site_from):
    home = generated_home(1, 3600)
    plans = [
        plan_recording(site_from(HOME), recording(home.load_kw, home.pv_kw, home.buy * k, home.sell * k))
        for k in (1, 400)
    ]
    assert plans[1]["cost"] / 400 == pytest.approx(plans[0]["cost"], abs=5e-3)


def test_the_same_input_gives_the_same_plan(site_from):
    assert plan_recording(site_from(HOME), generated_home(1)) == plan_recording(site_from(HOME), generated_home(1))


def test_demand_charges_each_keep_their_window_and_free_threshold(site_from):
    charges = table("[[tariff.demand]]", price_per_kw=10, average_minutes=60, free_kw=5)
    charges += table("[[tariff.demand]]", price_per_kw=3, average_minutes=60, **{"from": '"23:00"', "to": '"24:00"'})
    plan = plan_recording(site_from(charges + lossless(final_soc=0)), recording([8, 4], buy=0.1))
    assert column(plan, "grid_kw") == pytest.approx([5, 2], abs=1e-2)
    assert plan["cost"] == pytest.approx(0.7 + 3 * 2, abs=0.05)


def test_a_demand_interval_longer_than_the_slots_is_held_on_average(site_from):
    charge = table("[[tariff.demand]]", price_per_kw=10, average_minutes=60)
    site = site_from(charge + lossless(initial_soc=0.1, final_soc=0, grid_charging=False))
    plan = plan_recording(site, recording([8, 0, 0, 0, 3, 3, 3, 3], buy=0.1, step_s=900))
    assert column(plan, "grid_kw").reshape(2, 4).mean(axis=1) == pytest.approx([2, 2], abs=1e-2)


@pytest.mark.parametrize(
    ("key", "roughness"),
    [
        ("variance_cost", np.var),
        ("range_cost", np.ptp),
        ("slope_cost", lambda kw: np.abs(np.diff(kw)).sum()),
        ("curvature_cost", lambda kw: np.square(np.diff(kw, 2)).sum()),
    ],
)
def test_each_shaping_cost_lowers_its_own_measure(site_from, key, roughness):
    home = generated_home(1, 3600)
    plain, shaped = (
        column(plan_recording(site_from(HOME + more), home), "grid_kw") for more in ("", f"[shaping]\n{key} = 1")
    )
    assert roughness(shaped) < 0.3 * roughness(plain)


def test_variance_trades_against_price_as_calculus_says(site_from):
    # Moving d kW from the dear hour saves 0.2 d and costs 0.1 * 2 d^2.
    site = site_from(lossless(final_soc=0.5) + "[shaping]\nvariance_cost = 0.1")
    assert column(plan_recording(site, recording([2, 2], buy=[0.1, 0.3])), "grid_kw") == pytest.approx(
        [2.5, 1.5], abs=0.02
    )


def test_ramp_limit_and_battery_smoothing(site_from):
    home = generated_home(1, 3600)
    ramped = plan_recording(site_from(HOME + "[shaping]\nramp_kw_per_hour = 0.5"), home)
    assert np.abs(np.diff(column(ramped, "grid_kw"))).max() < 0.51
    steps = [
        np.diff(column(plan_recording(site_from(HOME + more), home), "battery_kw"))
        for more in ("", "smoothing_cost = 0.5")
    ]
    assert np.square(steps[1]).sum() < 0.3 * np.square(steps[0]).sum()


def test_red_zone_goes_to_the_dearest_hours_that_leave_time_to_cool(site_from):
    zone = table("[battery.red_zone]", discharge_kw=3, cost_per_kwh=0.1, max_on_minutes=60, cooldown_minutes=120)
    site = site_from(lossless(capacity_kwh=100, discharge_kw=1, final_soc=0) + zone)
    plan = plan_recording(site, recording([5] * 6, buy=[0.05, 0.8, 0.9, 0.3, 0.6, 0.2]))
    assert column(plan, "battery_kw") == pytest.approx([-1, -3, -1, -1, -3, -1], abs=1e-2)
