from collections import Counter

import numpy as np
import pytest

from drivers.files import History, Session
from edge.core.plan.envelope import CapSchedule, envelope, present_state
from sim.backtest.rows import Backtest
from sim.fleet.community import Member
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.studies.restore.feeder import Shunt
from sim.studies.restore.homes import Home, demand_of, settle_homes
from sim.studies.restore.trial import split_target
from tests.sim.studies.restore.homes import BATTERY, START_S, recording

SOLAR_HOME = "[pv]\npeak_kw = 6\n[[battery]]\ncapacity_kwh = 4\ncharge_kw = 4\ndischarge_kw = 4\n"


def watching(site, history):
    test = Backtest(site, history, "auto", START_S)
    test.planner.learn(test.observe(test.rows.start))
    return test


def envelope_of(test, hours=4, risk=0.2):
    return envelope(test.planner, present_state(test.controller, START_S), START_S + hours * 3600, risk)


@pytest.mark.parametrize("tariff", ["0.3", "30", '[{ from = "22:00", to = "23:00", price = 2 }, { price = 0.3 }]'])
def test_a_battery_shaves_the_top_whatever_the_tariff(site_from, tariff):
    found = envelope_of(watching(site_from(f"[tariff]\nbuy = {tariff}\n{BATTERY}"), recording([1, 3, 5, 2])))
    assert found.edges_s == list(range(START_S, START_S + 5 * 3600, 3600))
    assert found.least_kw == pytest.approx([1, 2, 2, 2], abs=0.15)
    if "[" not in tariff:
        assert found.most_kw == pytest.approx([1, 3, 5, 2], abs=0.1)


def test_nothing_is_offered_without_devices_or_without_plans(site_from):
    found = envelope_of(watching(site_from(""), recording([1, 3], noise=0.5)))
    assert found.least_kw == pytest.approx(found.most_kw, abs=0.02)
    assert (found.most_kw > found.expected_kw + 0.05).all()
    paused = watching(site_from(BATTERY), recording([1, 3]))
    paused.controller.paused = True
    assert envelope_of(paused).least_kw == pytest.approx([1, 3, 1, 3], abs=0.1)


def test_less_risk_keeps_more_in_hand_unless_there_is_plenty(site_from):
    test = watching(site_from(BATTERY), recording([2], noise=0.6))
    assert envelope_of(test, risk=0.05).least_kw.sum() > envelope_of(test, risk=0.5).least_kw.sum() + 0.5
    ample = watching(site_from(BATTERY.replace("= 4", "= 40")), recording([1], noise=0.6))
    assert envelope_of(ample, risk=0.05).least_kw == pytest.approx(0, abs=0.03)


def test_asking_leaves_the_real_plans_alone(site_from):
    test = watching(site_from(BATTERY), recording([1, 3]))
    envelope_of(test)
    assert test.planner.last is None and test.planner.backend.last is None


def test_the_battery_is_saved_for_a_later_cap_which_then_expires(site_from):
    test, caps = (
        Backtest(site_from(BATTERY), recording([2]), "auto", START_S),
        CapSchedule(START_S, 3600, [9, 9, 0, 0.5]),
    )
    limits_kw = []
    for row in test.rows[:6]:
        caps.apply(test.controller, test.time_s(row))
        caps.amend(request := test.observe(row))
        test.adopt(test.planner.plan(request))
        test.act(row)
        limits_kw.append(test.controller.tick.limits.import_kw)
    assert limits_kw == [9, 9, 0, 0.5, 17, 17]
    grid_kw = test.trace()["grid_kw"]
    assert grid_kw[2] <= 0.02 and grid_kw[3] <= 0.52 and grid_kw[5] > 1.5


def test_a_cap_lapses_even_if_nothing_tends_it(site_from):
    test = Backtest(site_from(BATTERY), recording([2]), "auto", START_S)
    CapSchedule(START_S, 3600, [1, 1.5]).apply(test.controller, START_S)
    for row, limit_kw in zip(test.rows, [1, 1, 17], strict=False):
        test.observe(row)
        test.act(row)
        assert test.controller.tick.limits.import_kw == limit_kw


@pytest.fixture
def homes(site_from):
    start_s = JUNE_2026_S + 14 * 86400 + 18 * 3600
    members = [Member(site_from(SOLAR_HOME), generated_home(16, 1800, seed), []) for seed in range(6)]
    return [Home(member, range(start_s, start_s + 7 * 3600, 3600)) for member in members]


def test_homes_hold_their_shares_of_a_target_despite_forecast_error(homes):
    load = Shunt("street", "", "bus", {1: 40 + 0j})
    (residents,) = settle_homes([load], homes)
    demand = demand_of(load, residents)
    assert 40 - max(home.expected_kw.max() for home in homes) < demand.expected_kw.max() <= 40
    target_kw = 0.95 * demand.least_kw + 0.05 * demand.most_kw
    caps_kw = {home: split_target(demand, target_kw, home) for home in homes}
    assert sum(number * caps_kw[home] for home, number in residents.items()) == pytest.approx(target_kw)
    assert split_target(demand, 0 * target_kw, homes[0]) == pytest.approx(homes[0].least_kw)
    assert split_target(demand, 9 * demand.most_kw, homes[0]) == pytest.approx(homes[0].most_kw)

    def excess_kwh(capped):
        runs = {home: home.run(0, np.zeros(6), caps_kw[home] if capped else None) for home in homes}
        assert all(run.released for run in runs.values())
        drawn_kw = sum(number * runs[home].import_kw[:-1] for home, number in residents.items())
        return np.maximum(drawn_kw - target_kw, 0).sum()

    assert excess_kwh(capped=True) < min(0.02 * target_kw.sum(), excess_kwh(capped=False) / 2)


def test_an_envelope_knows_nothing_of_the_future(site_from):
    past = recording([1, 3], noise=0.3)
    load_kw = np.where(np.arange(len(past)) >= 20 * 24, 9.0, past.load_kw)
    first, second = (
        Home(Member(site_from(BATTERY), history, []), range(START_S, START_S + 4 * 3600, 3600))
        for history in (past, History(past.start_s, 3600, load_kw, past.pv_kw))
    )
    assert first.most_kw == pytest.approx(second.most_kw) and first.least_kw == pytest.approx(second.least_kw)
    assert settle_homes([Shunt("shed", "", "bus", {1: 0.1 + 0j})], [first]) == [Counter([first])]


def test_a_car_puts_off_what_it_can_and_still_leaves_full(site_from):
    tariff = '[tariff]\nbuy = [{ from = "22:00", to = "02:00", price = 0.1 }, { price = 0.3 }]\n'
    stay = Session("car", START_S - 3600, START_S + 6 * 3600, 25.0, START_S + 6 * 3600)
    member = Member(site_from(tariff + "[[ev]]\ncharge_kw = 7\n"), recording([1]), [stay])
    home = Home(member, range(START_S, START_S + 5 * 3600, 3600))
    assert home.expected_kw.sum() == pytest.approx(4 + 25, abs=0.5)
    assert home.least_kw.sum() == pytest.approx(4 + 25 - 2 * 7, abs=0.5)
    import_kw = home.run(0, np.zeros(4), home.least_kw).import_kw
    assert (import_kw[:4] <= home.least_kw + 0.01).all()
    assert import_kw[4] == pytest.approx(8, abs=0.2)


HEAT_PUMP = """[[thermal]]
name = "heat pump"
kind = "heating"
power_kw = 3
min_kw = 0
cop = 3
capacity_kwh_per_c = 5
loss_kw_per_c = 0.15
ambient_c = 0
min_c = 19
max_c = 22
"""
DISHWASHER = '[[deferrable]]\nname = "dishwasher"\npower_kw = 2\nrun_minutes = 120\nfrom = "20:00"\nto = "06:00"\n'


@pytest.mark.parametrize(("device", "needed_kw"), [(HEAT_PUMP, 19 * 0.15 / 3), (DISHWASHER, 0)])
def test_loads_give_up_cheap_hours_but_not_comfort(site_from, device, needed_kw):
    tariff = '[tariff]\nbuy = [{ from = "22:00", to = "24:00", price = 0.1 }, { price = 0.3 }]\n'
    home = Home(Member(site_from(tariff + device), recording([1]), []), range(START_S, START_S + 3 * 3600, 3600))
    assert home.expected_kw.min() > 2.9
    assert home.least_kw == pytest.approx([1 + needed_kw] * 2, abs=0.15)
    assert (home.run(0, np.zeros(2), home.least_kw).import_kw[:2] <= home.least_kw + 0.01).all()
