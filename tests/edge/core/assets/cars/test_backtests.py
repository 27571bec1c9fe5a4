"""Whole backtests: habits, logs, priorities and the report."""

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files import History, Session
from edge.core.assets.cars.habits import Habits
from edge.site import load_site
from sim.backtest.rows import Backtest
from sim.generated import sites
from sim.generated.synthetic import JUNE_2026_S
from sim.reports.page import Page
from sim.studies.cars.logs import Drivers, workplace
from sim.studies.cars.microgrid import microgrid
from sim.studies.cars.report import car_figures, report_section
from sim.studies.cars.scoring import tally
from tests.conftest import ROOT
from tests.edge.core.assets.cars.harness import at, rows, site_of

CAR = "[[ev]]\ncharge_kw = 7\n"
HOURLY = "[control]\nslot_minutes = 60\nhorizon_hours = 24\n"
CHEAPER_BY_THE_HOUR = 0.5 - 0.02 * ((np.arange(24) - 12) % 24)


def commuter(days, seed=0):
    leaving_h = np.random.default_rng(seed).uniform(5, 9, days).round()
    return [Session("car", at(24 * day + 18), at(24 * day + 24 + hour), 14) for day, hour in enumerate(leaving_h)]


def commute(keys, history_days, days):
    history = rows(24 * days, buy=np.tile(CHEAPER_BY_THE_HOUR, days))
    return Backtest(site_of(HOURLY + CAR + keys), history, "auto", at(24 * history_days), commuter(days)).run()


def test_habits_keep_most_of_the_saving_within_the_risk():
    total = tally(commute("", 20, 60))
    assert total.short <= 0.05 * total.visits
    assert total.saving_kept() > 0.7


@pytest.mark.parametrize(("keys", "history_days"), [("", 0), ("miss_risk = 0", 20)])
def test_with_little_history_or_no_risk_it_charges_at_once(keys, history_days):
    total = tally(commute(keys, history_days, history_days + 4))
    assert (total.visits, total.short) == (3, 0)
    assert total.cost == pytest.approx(total.cost_at_once)


def test_misses_make_it_warier_and_only_gambles_count():
    record = (0, 1, 1.0, None)
    assert Habits().after(record, True, 0.05, None).debt == pytest.approx(0.96)
    assert Habits().after(record, False, 0.05, None).debt == pytest.approx(-0.04)
    assert Habits().after(record, None, 0.05, None).debt == 0


def test_an_expected_arrival_is_in_the_plan():
    test = Backtest(site_of(HOURLY + CAR), rows(24 * 21 + 13), "auto", at(24 * 21 + 12), commuter(21)).run()
    kw = test.controller.plan.schedules["car"].kw
    assert not kw[:6].any()
    assert kw.sum() == pytest.approx(14, abs=0.1)


def test_the_solver_is_set_up_once_while_cars_come_and_go():
    assert commute("", 10, 14).planner.backend.setups == 1


@pytest.mark.parametrize("policy", ["auto", "oracle", "self", "none"])
def test_visits_that_overlap_or_lie_within_rows_are_served(policy):
    spans = [(1.2, 1.7, 3, 1.7), (2.5, 5.25, 18, 5.25), (6, 10, 7, 8), (8, 11, 14, 11)]
    sessions = [Session("", at(first), at(last), kwh, at(stated)) for first, last, kwh, stated in spans]
    history = rows(13, buy=np.linspace(0.5, 0.1, 13))
    summary = Backtest(site_of(CAR), history, policy, None, sessions).run().summary()
    assert (summary["ev_sessions"], summary["ev_sessions_short"]) == (4, 0)
    assert summary["ev_charged_kwh"] == pytest.approx(42, abs=0.1)


def test_a_log_that_names_another_charger_is_refused():
    with pytest.raises(InputError, match="'cat', which is no .*did you mean car"):
        Backtest(site_of(CAR), rows(4), sessions=[Session("cat", at(0), at(2), 1)])


def test_the_home_battery_never_drains_into_a_car():
    text = "[grid]\nimport_limit_kw = 6\n[[battery]]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n" + CAR
    history = rows(4, load_kw=1, buy=[0.9, 0.2, 0.2, 0.2], sell=[0.89, 0, 0, 0])
    trace = Backtest(site_of(text), history, "auto", None, [Session("car", at(0), at(2), 14)]).run().trace()
    assert trace["battery_kw"][:2].min() > -1 - 1e-6


def test_the_report_gives_the_premium_of_a_priority():
    text = f'[grid]\nimport_limit_kw = 7\n{CAR}name = "early"\n{CAR}name = "<doctor>"\npriority = 2\n'
    sessions = [Session("early", at(0), at(3), 21), Session("<doctor>", at(1), at(3), 14)]
    test = Backtest(site_of(text), rows(4, buy=0.3), "auto", None, sessions).run()
    (premium,) = car_figures(test)["priority_premiums"]
    assert (premium["gained_kwh"], premium["others_short_kwh"]) == pytest.approx((14, 14))
    assert premium["per_kwh"] == pytest.approx(0.3)
    page = Page("")
    report_section(page, test, car_figures(test))
    assert "&lt;doctor&gt;" in "".join(page._parts)


def test_a_backtest_gives_the_price_radius():
    test = Backtest(
        site_of(CAR + "cost_margin = 0.2"), rows(3), "oracle", None, [Session("car", at(0), at(3), 21)]
    ).run()
    assert car_figures(test)["price_radius"] == pytest.approx(0.2, abs=0.01)


def test_the_chance_constraint_misses_less_than_planning_on_the_mean():
    misses = [tally(microgrid("on_off", 2, hours=72, on_the_mean=mean).run()).avoidably_short for mean in (False, True)]
    assert misses[0] == 0 < misses[1]


def test_a_measured_driver_with_stated_departures_is_never_short(measured):
    total = tally(Drivers(measured).backtest(3, "nl", 14, stated=True).run())
    assert total.short == 0 < total.visits


def test_a_measured_car_park_keeps_its_limit(measured):
    assert workplace(measured, "none", 60, days=4).run().summary()["peak_import_kw"] == pytest.approx(60)


def test_at_the_limit_a_small_charge_goes_before_a_large_one_that_came_first():
    sessions = [
        Session(name, day_s + hour * 3600, day_s + 12 * 3600, kwh)
        for day_s in range(JUNE_2026_S, JUNE_2026_S + 10 * 86400, 86400)
        for name, hour, kwh in (("large", 8, 28), ("small", 9, 4), ("middling", 9, 6))
    ]
    cars = [{"name": name, "charge_kw": 7} for name in ("large", "small", "middling")]
    site = sites.site_of(control={"horizon_hours": 16}, grid={"import_limit_kw": 7}, ev=cars)
    idle = History(JUNE_2026_S, 900, np.zeros(10 * 96), np.zeros(10 * 96))
    first_come, planned = (
        Backtest(site, idle, policy, JUNE_2026_S + 7 * 86400, sessions).run().summary() for policy in ("none", "auto")
    )
    assert (first_come["ev_sessions_short"], planned["ev_sessions_short"]) == (6, 3)
    assert planned["ev_charged_kwh"] == pytest.approx(first_come["ev_charged_kwh"], abs=0.1)


def test_a_shortfall_falls_on_the_largest_charge_and_not_on_every_car():
    asked_kwh = {"small": 6, "middling": 10, "large": 20}
    cars = [{"name": name, "charge_kw": 7} for name in asked_kwh]
    site, left_s = sites.site_of(grid={"import_limit_kw": 8}, ev=cars), JUNE_2026_S + 4 * 3600
    sessions = [Session(name, JUNE_2026_S, left_s, kwh, left_s) for name, kwh in asked_kwh.items()]
    idle = History(JUNE_2026_S, 900, np.zeros(20), np.zeros(20))
    summary = Backtest(site, idle, "auto", sessions=sessions).run().summary()
    assert summary["ev_sessions_short"] == 1 and summary["ev_short_kwh"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("name", ["charger", "car-park"])
def test_the_examples_load(name):
    assert load_site(ROOT / "examples" / f"{name}.toml").ev
