"""Plans and backtests under each kind of charge, against hand arithmetic and a mixed-integer model of their own."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from drivers.files import Session
from edge.commands.plan.oneshot import plan_recording
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.micropython import build_firmware, with_ulab
from sim.micropython.backtest import BoardBacktest
from tests.edge.core.homes import AMSTERDAM, battery, column, lossless, recording
from tests.firmware.conftest import STAND_INS, skipping_if_missing

DAY_S = 86400
DEAR_EVENING = 'buy = [{ from = "16:00", to = "21:00", price = 0.54 }, { price = 0.22 }]\n'
FREE_NOON = """
buy = [{ from = "11:00", to = "14:00", price = 0 }, { price = 0.35 }]
block = [{ period = "day", from = "11:00", to = "14:00", above_kwh = 6, extra_per_kwh = 0.5 }]
"""


def home(tariff, assets, **control):
    return site_of(f"{AMSTERDAM}[tariff]\n{tariff}\n{assets}", control=control)


def exact_cost(load_kw, buy, above_kwh, extra, price_per_kw, top_kw):
    """A lossless battery of 10 kWh and 5 kW, a daily block, and a mean of two days' peaks of at most `top_kw`."""
    n, days = len(load_kw), len(load_kw) // 24
    of_day, pairs = np.kron(np.eye(days), np.ones((24, 1))), [(a, b) for a in range(days) for b in range(a)]

    def rows(*parts):  # over imports, each day's peak, each day's energy beyond the block, and the mean peak
        count = next(len(part) for part in parts if part is not None)
        sizes = zip(parts, (n, days, days, 1), strict=True)
        return np.hstack([np.zeros((count, size)) if part is None else part for part, size in sizes])

    used_kwh, means = np.cumsum(load_kw), np.array([np.eye(days)[[a, b]].mean(axis=0) for a, b in pairs])
    rules = [
        LinearConstraint(rows(np.tri(n), None, None, None), used_kwh - np.r_[np.full(n - 1, 5), 0], used_kwh + 5),
        LinearConstraint(rows(np.eye(n), -of_day, None, None), ub=0),
        LinearConstraint(rows(of_day.T, None, -np.eye(days), None), ub=above_kwh),
        LinearConstraint(rows(None, means, None, -np.ones((len(pairs), 1))), ub=0),
    ]
    low, high = np.r_[np.maximum(load_kw - 5, 0), np.zeros(2 * days + 1)], np.r_[load_kw + 5, [99] * 2 * days, top_kw]
    found = milp(
        np.r_[buy, np.zeros(days), np.full(days, extra), price_per_kw], constraints=rules, bounds=Bounds(low, high)
    )
    return found.fun if found.success else np.inf


@pytest.mark.parametrize(("seed", "solver"), [(seed, "lite" if seed > 5 else "osqp") for seed in range(8)])
def test_plans_match_the_exact_optimum(seed, solver):
    random = np.random.default_rng(seed)
    load_kw, buy = random.exponential(1.2, 72), random.uniform(0.05, 0.6, 72)
    load_kw[random.integers(72)] += 7
    above_kwh, extra, price = random.uniform(20, 35), random.uniform(0.05, 0.4), random.uniform(0.5, 6)
    steps = [(0, 3), (2, 3 + price), (4, 3 + 2 * price), (7, 3 + 4 * price)]
    if seed % 2:
        keys = "steps = [" + ", ".join(f"{{ from_kw = {kw}, price = {cost} }}" for kw, cost in steps) + "]"
        tops = zip((2, 4, 7, 99), steps, strict=True)
        best = min(exact_cost(load_kw, buy, above_kwh, extra, 0, top_kw) + cost for top_kw, (_, cost) in tops)
    else:
        keys, best = f"price_per_kw = {price}", exact_cost(load_kw, buy, above_kwh, extra, price, 99)
    tariff = f"""demand = [{{ average_minutes = 60, mean_of = 2, {keys} }}]
                 block = [{{ period = "day", above_kwh = {above_kwh}, extra_per_kwh = {extra} }}]"""
    plan = plan_recording(home(tariff, lossless(final_soc=0.5), solver=solver), recording(load_kw, buy=buy))
    assert plan["cost"] == pytest.approx(best, rel=0.01)


def test_one_high_day_is_no_licence_for_the_next():
    load_kw = np.ones(72)
    load_kw[8] = 9
    tariff = """buy = [{ from = "00:00", to = "03:00", price = 0.5 }, { price = 1.0 }]
                demand = [{ price_per_kw = 81, average_minutes = 60, mean_of = 3 }]"""
    visit = Session("car", JUNE_2026_S + 42 * 3600, JUNE_2026_S + 54 * 3600, 24)
    plan = plan_recording(home(tariff, "[[ev]]\ncharge_kw = 11"), recording(load_kw), [visit])
    # The car's 24 kWh raise one day by 4 kW for six hours, and that is the day with the cheap three.
    assert column(plan, "grid_kw").reshape(3, 24).max(axis=1) == pytest.approx([9, 1, 5], abs=0.02)


def test_a_cheaper_block_is_taken_into_account():
    tariff = 'block = [{ period = "day", above_kwh = 10, extra_per_kwh = -0.2 }]'
    history = recording(np.r_[np.ones(24), np.full(24, 0.2)], buy=np.repeat([0.3, 0.25], 24))
    plan = plan_recording(home(tariff, lossless(initial_soc=0, final_soc=0)), history)
    assert plan["cost"] == pytest.approx(10 * 0.3 + (14 + 4.8) * 0.1, abs=0.02)


def test_a_holiday_has_no_peak_to_store_for():
    tariff = 'holidays = "06-01"\n' + DEAR_EVENING.replace("price = 0.54", 'weekdays = "weekdays", price = 0.54')
    plan = plan_recording(home(tariff, battery(initial_soc=0, final_soc=0)), recording(np.ones(24)))
    assert plan["cost"] == pytest.approx(24 * 0.22, abs=0.005)


@pytest.mark.parametrize(
    ("kind", "control"), [(Backtest, {"solver": "lite"}), (LiveBacktest, {"tick_seconds": 10, "stale_seconds": 30})]
)
def test_a_free_window_is_used_up_to_its_cap(kind, control):
    site = home(FREE_NOON, battery(capacity_kwh=20, initial_soc=0), horizon_hours=24, slot_minutes=30, **control)
    run = kind(site, recording(np.ones(7 * 24 + 14)), "auto", JUNE_2026_S + 7 * DAY_S + 11 * 3600).run().summary()
    assert run["imported_kwh"] == pytest.approx(6, abs=0.4)
    assert run["block_cost"] < 0.1


def test_auto_makes_no_peak_in_a_months_last_hours():
    site = home(DEAR_EVENING + "demand = [{ price_per_kw = 4.5 }]", battery(initial_soc=0), horizon_hours=24)
    history = recording(np.full(8, 0.4), step_s=900, start_s=JUNE_2026_S - 7200)
    assert Backtest(site, history).run().summary()["peak_import_kw"] < 0.5


def test_auto_charges_evenly_under_a_daily_charge():
    site = home(DEAR_EVENING + 'demand = [{ price_per_kw = 0.5, period = "day" }]', battery(initial_soc=0))
    history = recording(np.tile(np.r_[np.full(16, 0.4), np.full(5, 1.4), np.full(3, 0.4)], 6))
    run = Backtest(site, history, "auto", JUNE_2026_S + 4 * DAY_S).run().summary()
    assert run["peak_import_kw"] < 1.1  # 0.4 kW, and 7.8 kWh over the 16 hours before the first evening


def test_rare_days_free_no_peak_for_ordinary_ones():
    load_kw = np.ones(31 * 24)
    for day in (10, 22):
        load_kw[24 * day + 18 : 24 * day + 20] = 11
    tariff = 'buy = [{ from = "02:00", to = "03:00", price = 0.2 }, { price = 0.24 }]\ndemand = [{ price_per_kw = 9 }]'
    run = Backtest(home(tariff, lossless(initial_soc=0)), recording(load_kw), "auto", JUNE_2026_S + 30 * DAY_S).run()
    assert run.summary()["peak_import_kw"] < 2


def test_every_charge_does_on_ulab_what_it_does_on_numpy(tmp_path):
    steps = "[{ from_kw = 0, price = 1 }, { from_kw = 2, price = 9 }, { from_kw = 5, price = 20 }]"
    tariff = f"""{FREE_NOON}holidays = ["easter+1", "06-04"]\nbilling_minutes = 60
        demand = [{{ mean_of = 3, average_minutes = 60, steps = {steps}, weekdays = "weekdays" }}]"""
    site = home(tariff, battery(initial_soc=0), slot_minutes=60, horizon_hours=12, solver="lite")
    history, from_s = recording(np.ones(4 * 24 + 15)), JUNE_2026_S + 4 * DAY_S + 9 * 3600
    here = Backtest(site, history, "auto", from_s).run().trace()
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        on_board = BoardBacktest(board, site, history, "auto", from_s).run().trace()
    assert here["grid_kw"].max() > 1.5
    assert on_board["grid_kw"] == pytest.approx(here["grid_kw"], abs=0.03)
