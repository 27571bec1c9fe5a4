import json

import numpy as np
import pytest

from edge.core.forecast.site import Learner
from edge.core.plan.horizon import Horizon
from edge.core.plan.slots import Slots
from edge.core.tick.averager import SlotMeans
from edge.site.zones import calendar_for
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import HOME

HOUR = np.arange(24)
EVENING_KW = 0.3 + 2.0 * (HOUR == 18)
SUN_KW = 4 * np.maximum(np.cos((HOUR - 13) * np.pi / 14), 0)


class Home:
    def __init__(self, site, start_s=JUNE_2026_S, slot_s=3600):
        self.slots, self.now_s = Slots(slot_s), start_s
        self.learner = Learner(site, calendar_for("Europe/Amsterdam"), self.slots)

    def live(self, load_kw, pv_kw=None, held_back=False):
        for load, pv in zip(load_kw, np.zeros(len(load_kw)) if pv_kw is None else pv_kw, strict=True):
            self.learner.learn(SlotMeans(self.slots.index(self.now_s), load, pv, held_back))
            self.now_s += self.slots.length_s
        return self

    def future(self, count=24):
        return self.learner.future(Horizon(self.slots, self.now_s, count, count))


@pytest.fixture
def home(site_from):
    return Home(site_from(HOME))


def test_day_one_has_a_plausible_mean_and_a_spread(home):
    future = home.future()
    assert future.load_kw == pytest.approx(0.4, abs=0.02)
    assert future.pv_kw[2] == 0 and 1 < future.pv_kw[13] < 4
    assert future.scenarios().pv_kw[:, 13].std() > 0.3


def test_two_days_teach_the_daily_shape(home):
    future = home.live(np.tile(EVENING_KW, 2), np.tile(SUN_KW, 2)).future()
    assert future.load_kw == pytest.approx(EVENING_KW, abs=0.1)
    assert future.pv_kw == pytest.approx(SUN_KW, abs=0.1)


def test_weekends_differ(home):
    week = np.concatenate([EVENING_KW + 1.5 * (day > 4) * (abs(HOUR - 12) < 3) for day in range(7)])
    noons_kw = home.live(np.tile(week, 6)[:-72]).future(48).load_kw[12::24]
    assert noons_kw[1] > noons_kw[0] + 0.5


def test_gaps_and_spikes_leave_it_sound(home):
    load_kw = list(np.tile(EVENING_KW, 20))
    load_kw[100:230] = [None] * 130
    load_kw[300], load_kw[-2], load_kw[-1] = float("nan"), 6553.5, None
    assert home.live(load_kw).future().load_kw == pytest.approx(EVENING_KW, abs=0.05)


def test_a_holiday_is_followed_within_days(home):
    busy = generated_home(30, 3600).load_kw
    assert home.live(busy).live([0.15] * 72).future().load_kw.mean() < 0.6 * busy.mean()


def test_a_dull_morning_lowers_the_afternoon(site_from):
    past = generated_home(30, 3600)
    dull, bright = (
        Home(site_from(HOME)).live(past.load_kw, past.pv_kw).live([0.4] * 12, SUN_KW[:12] * k) for k in (0.2, 1)
    )
    assert dull.future().pv_kw[:3].sum() < 0.6 * bright.future().pv_kw[:3].sum()


def test_scenarios_keep_the_correlation_of_load_and_sun(home):
    for sunny in np.random.default_rng(0).uniform(0.3, 1, 42):
        home.live(0.3 + sunny * SUN_KW / 2, sunny * SUN_KW)
    scenarios = home.future().scenarios()
    assert np.corrcoef(scenarios.load_kw[:, 13], scenarios.pv_kw[:, 13])[0, 1] > 0.8
    assert np.corrcoef(scenarios.pv_kw[:, 11], scenarios.pv_kw[:, 15])[0, 1] > 0.8


def test_an_outside_forecast_is_corrected_for_a_shaded_roof(home):
    roof = np.where(HOUR > 15, 0.3, 0.8)
    for day, sunny in enumerate([*np.random.default_rng(0).uniform(0.2, 1, 20), 0.25]):
        home.learner.publish(
            "pv_kw", [(home.now_s + h * 3600, home.now_s + (h + 1) * 3600, sunny * SUN_KW[h]) for h in range(24)]
        )
        if day < 20:
            home.live(EVENING_KW, sunny * SUN_KW * roof)
    assert home.future().pv_kw == pytest.approx(0.25 * SUN_KW * roof, abs=0.08)


def test_curtailment_does_not_teach_that_the_sun_is_weak(home):
    home.live(np.tile(EVENING_KW, 7), np.tile(SUN_KW, 7))
    home.live(np.tile(EVENING_KW, 7), np.tile(np.minimum(SUN_KW, 0.3), 7), held_back=True)
    assert home.future().pv_kw[13] > 0.7 * SUN_KW[13]


def test_published_prices_stand_and_later_ones_are_forecast(home):
    prices = 0.2 + 0.1 * np.sin(np.arange(24 * 8 * 4) * np.pi / 48)
    home.learner.publish("buy", [(JUNE_2026_S + q * 900, JUNE_2026_S + (q + 1) * 900, p) for q, p in enumerate(prices)])
    future = home.live([0.4] * 24 * 7).future(48)
    hourly = prices[:96].reshape(24, 4).mean(axis=1)
    assert future.buy[:24] == pytest.approx(hourly)
    assert future.buy[24:] == pytest.approx(hourly, abs=0.01)
    assert future.prices_known_until_s == home.now_s + 86400


@pytest.mark.parametrize(("hours", "rows"), [(1, 1), (3, 12), (24, 1)])
def test_a_dated_price_changes_its_own_span_alone(home, hours, rows):
    tariff, row_s = home.future(48).buy, hours * 3600 // rows
    home.learner.publish("buy", [(home.now_s + n * row_s, home.now_s + (n + 1) * row_s, 0.0) for n in range(rows)])
    future = home.future(48)
    assert not future.buy[:hours].any() and future.buy[hours:] == pytest.approx(tariff[hours:])
    assert future.prices_known_until_s is None
    assert home.live([0.4] * 24).future(24).buy == pytest.approx(tariff[24:])


@pytest.mark.parametrize("prices", [[2.0, 2.1, 2.3, 2.2, 2.4, 2.1, 2.0, 1.9], [2.0] * 24])
def test_the_first_hours_of_a_feed_already_outweigh_the_tariff(home, prices):
    home.learner.publish("buy", [(home.now_s + h * 3600, home.now_s + (h + 1) * 3600, p) for h, p in enumerate(prices)])
    assert home.future(48).buy.min() > 1.5


def test_habits_keep_to_the_wall_clock_when_it_changes(site_from):
    home = Home(site_from(HOME), JUNE_2026_S + 126 * 86400)  # 5 October; clocks go back on the 25th
    home.live(np.tile(EVENING_KW, 20)).live(np.r_[0.3, EVENING_KW])
    assert home.future().load_kw.argmax() == 18


@pytest.mark.parametrize("jump_days", [400, -400])
def test_a_long_outage_or_a_wrong_clock_keeps_what_was_learnt(home, jump_days):
    home.live(np.tile(EVENING_KW, 14))
    home.now_s += jump_days * 86400
    assert home.future().load_kw.max() > 2


@pytest.mark.parametrize("slot_s", [3600, 900])
def test_history_survives_a_restart_even_with_another_slot_length(home, site_from, slot_s):
    home.live(np.tile(EVENING_KW, 9), np.tile(SUN_KW, 9))
    again = Home(site_from(HOME), home.now_s, slot_s)
    again.learner.restore(json.loads(json.dumps(home.learner.save())))
    assert again.future(86400 // slot_s).pv_kw.reshape(24, -1).mean(axis=1) == pytest.approx(SUN_KW, abs=0.05)
