"""Planning must never cost an owner money or sense: seeded properties, and the cases that once broke them."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.files import Session
from edge.commands.plan.oneshot import plan_recording
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import AMSTERDAM, PV, battery, column, recording, table

LEARNT_DAYS, SCORED_DAYS = 12, 4
NIGHT = '[tariff]\nbuy = [{ from = "00:00", to = "06:00", price = 0.08 }, { price = 0.3 }]\n'


def random_home(seed):
    """Each seed has its own kind of prices, and its own battery, inverter and limits."""
    random, home = np.random.default_rng(seed), generated_home(LEARNT_DAYS + SCORED_DAYS, 3600, seed, 3 + seed % 4)
    hour = np.arange(len(home)) % 24
    buy, sell = [
        (home.buy, home.sell),
        (np.where(hour < 5, 0.08, 0.28), np.full(len(home), 0.15)),
        (1.21 * home.sell - 0.02, home.sell - 0.04),
        (np.full(len(home), 0.3), np.full(len(home), 0.08)),
        (np.where((hour >= 16) & (hour < 21), 0.5, 0.22), np.full(len(home), 0.05)),
    ][seed % 5]
    keys = {"capacity_kwh": random.uniform(5, 14), "charge_kw": random.uniform(2.5, 5), "wear_per_kwh": 0.01}
    keys |= [{}, {"hybrid_ac_kw": 3}, {"grid_discharging": False}][seed % 3]
    text = AMSTERDAM + table("[grid]", export_limit_kw=random.choice([2, 10])) + PV + battery(**keys)
    return site_of(text), replace(home, buy=buy, sell=sell)


def run(site, history, policy, days=LEARNT_DAYS, after_row=lambda test, row: None):
    test = Backtest(site, history, policy, history.start_s + days * 86400)
    return test.run(lambda row: after_row(test, row))


def bill(site, history, policy):
    """Energy left stored counts at the lowest buying price of the last day."""
    test = run(site, history, policy)
    return test.summary()["cost"] - max(history.buy[-24:].min(), 0) * test.plant.stored_kwh()


@pytest.mark.parametrize("seed", range(10))
def test_knowing_more_is_no_worse_by_over_two_cents_a_day(seed):
    rule, auto, oracle = (bill(*random_home(seed), policy) for policy in ("self", "auto", "oracle"))
    assert oracle - 0.02 * SCORED_DAYS <= auto <= rule + 0.02 * SCORED_DAYS


@pytest.mark.parametrize("seed", range(10))
def test_a_better_price_never_raises_the_bill_by_over_two_cents_a_day(seed):
    (site, history), random = random_home(seed), np.random.default_rng(seed)
    hour = np.arange(len(history)) % 24 == random.integers(24)
    lower = replace(history, buy=history.buy - hour * random.uniform(0, 0.1))
    higher = replace(history, sell=np.where(hour, np.maximum(history.buy + 0.001, history.sell), history.sell))
    ordinary = run(site, history, "auto")
    for better in (lower, higher):
        test = run(site, better, "auto")
        unspent_kwh = max(test.plant.stored_kwh() - ordinary.plant.stored_kwh(), 0)
        assert test.summary()["cost"] - 0.3 * unspent_kwh <= ordinary.summary()["cost"] + 0.02 * SCORED_DAYS


@pytest.mark.parametrize("seed", range(10))
def test_the_oracle_pays_what_one_plan_for_the_same_days_says(seed):
    site, history = random_home(seed)
    test = run(site, history, "oracle")
    rows = slice(test.rows.start, None)
    days = recording(*(values[rows] for values in (history.load_kw, history.pv_kw, history.buy, history.sell)))
    ending = replace(site.battery[0], final_soc=test.plant.stored_kwh() / site.battery[0].capacity_kwh)
    plan = plan_recording(replace(site, battery=(ending,)), days)
    assert test.summary()["cost"] == pytest.approx(plan["cost"], abs=0.02 * SCORED_DAYS)


@pytest.mark.parametrize("policy", ["auto", "mpc", "oracle"])
@pytest.mark.parametrize("seed", range(5))
def test_the_battery_does_what_its_reason_says(seed, policy):
    said = set()

    def check(test, row):
        tick, kw = test.controller.tick, test.plant.power_kw("battery")
        word = tick.plan.schedules["battery"].reason(tick.plan, tick.slot).split(" at ")[0].split(" for ")[0]
        said.add(word)
        if word.startswith("charging"):
            assert kw > 0
        elif word.startswith("selling stored"):
            assert kw < 0
        elif word.startswith(("holding", "storing", "battery full")) and test.plant.pv_kw > test.plant.load_kw:
            assert kw >= 0

    run(*random_home(seed), policy, after_row=check)
    assert len(said) > 2


@pytest.mark.parametrize("policy", ["mpc", "oracle"])
def test_room_is_kept_for_the_sun_above_an_export_limit(policy):
    site = site_of(AMSTERDAM + "[grid]\nexport_limit_kw = 3\n[tariff]\nbuy = 0.3\nsell = 0.08\n" + PV + battery())
    sun_kw = 5.5 * np.maximum(np.cos((np.arange(24) - 12.5) * np.pi / 13), 0)
    test = run(site, recording([0.5] * 24 * 9, np.tile(sun_kw, 9)), policy, 7)
    assert test.summary()["curtailed_kwh"] < 1.5


def test_a_one_off_plan_feeds_no_car_from_the_battery():
    site = site_of(battery(initial_soc=1, final_soc=0) + '[[ev]]\nname = "car"\ncharge_kw = 7\n')
    visit = Session("car", JUNE_2026_S, JUNE_2026_S + 4 * 3600, 20, JUNE_2026_S + 4 * 3600)
    plan = plan_recording(site, recording([0.5] * 4, buy=0.3), [visit])
    assert column(plan, "battery_kw") == pytest.approx([-0.5] * 4, abs=0.02)


@pytest.mark.parametrize("solver", ["osqp", "lite"])
def test_charging_leaves_the_last_third_of_a_cheap_window_spare(solver):
    site = site_of(AMSTERDAM + f'[control]\nsolver = "{solver}"\n' + NIGHT + battery(initial_soc=0))
    trace = run(site, recording([0.8] * 96 * 7, step_s=900), "auto", 6).trace()
    assert trace["battery_kwh"][17] > 9
    assert trace["battery_kwh"][23] > 9.9


def test_the_battery_serves_the_house_when_no_later_price_is_dearer():
    rates = '{ from = "00:00", to = "01:00", price = 0.1 }, { from = "01:00", to = "02:00", price = 0.46 }'
    site = site_of(AMSTERDAM + f"[tariff]\nbuy = [{rates}, {{ price = 0.5 }}]\n" + battery(initial_soc=0))
    battery_kw = run(site, recording([0.8] * (96 * 6 + 12), step_s=900), "auto", 6).trace()["battery_kw"]
    assert battery_kw == pytest.approx([5] * 4 + [0] * 4 + [-0.8] * 4, abs=0.02)


def test_a_ripple_in_the_prices_changes_no_mode():
    ripple = np.random.default_rng(0).uniform(-0.002, 0.002, 96 * 9)
    hour = np.arange(96 * 9) // 4 % 24
    history = recording([0.6] * 96 * 9, buy=np.where((hour >= 17) & (hour < 21), 0.45, 0.25) + ripple, step_s=900)
    battery_kw = run(site_of(AMSTERDAM + battery(initial_soc=0)), history, "auto", 7).trace()["battery_kw"]
    assert np.count_nonzero(np.diff(np.sign(battery_kw.round(2)))) <= 2 * 8


def test_a_negative_price_fills_the_battery_at_once():
    site = site_of("[tariff]\nbuy = -0.1\nsell = -0.2\n" + PV + battery(initial_soc=0.1))
    assert run(site, recording([0.5] * 4, step_s=900), "auto", 0).trace()["battery_kw"] == pytest.approx([5] * 4)
