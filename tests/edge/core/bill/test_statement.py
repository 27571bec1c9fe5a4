"""Bills against hand arithmetic."""

import json
import re
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers.errors import InputError
from edge.core.bill.dates import easter_day
from edge.core.bill.meters import Meters
from edge.core.bill.statement import statement
from edge.recordings.slots import row_prices
from edge.site.zones import calendar_for
from sim.generated.sites import site_of
from tests.conftest import ROOT
from tests.edge.core.homes import AMSTERDAM, recording

CALENDAR = calendar_for("Europe/Amsterdam")
STEPS = "steps = [{ from_kw = 0, price = 125 }, { from_kw = 2, price = 190 }, { from_kw = 5, price = 300 }]"


def at(*when):
    return int(datetime(*when, tzinfo=ZoneInfo("Europe/Amsterdam")).timestamp())


def tariff_of(text):
    return site_of(f"{AMSTERDAM}[tariff]\n{text}").tariff


def billed(text, grid_kw, start=(2026, 6, 1), step_s=3600):
    grid_kw = np.array(grid_kw, float)
    return statement(tariff_of(text), CALENDAR, at(*start), step_s, grid_kw, grid_kw * 0, grid_kw * 0)


def days_peaking_at(*peaks_kw):
    """Each has its peak twice, which must count once."""
    return np.concatenate([np.r_[np.ones(18), kw, kw, np.ones(4)] for kw in peaks_kw])


@pytest.mark.parametrize(
    ("keys", "peaks_kw", "cost"),
    [
        ("price_per_kw = 81, mean_of = 3", (9, 2, 4, 3, 2), 81 * (9 + 4 + 3) / 3),
        ("price_per_kw = 81, mean_of = 3", (9, 3), 81 * (9 + 3) / 3),
        ("price_per_kw = 10, mean_of = 2, free_kw = 4", (9, 2, 3), 10 * (6 - 4)),
        ('price_per_kw = 10, mean_of = 2, weekdays = "weekdays"', (2, 2, 3, 2, 2, 9, 9), 10 * 2.5),
        ('price_per_kw = 1, period = "day"', (9, 2, 4), 15),
        (f"mean_of = 3, {STEPS}", (9, 2, 3.9, 2), 190),
        (f"mean_of = 3, {STEPS}", (9, 2, 4, 2), 300),
        (f"mean_of = 3, {STEPS}", (1, 1, 1), 125),
    ],
)
def test_demand_charges(keys, peaks_kw, cost):
    found = billed(f"demand = [{{ average_minutes = 60, {keys} }}]", days_peaking_at(*peaks_kw))
    assert found["demand_cost"] == pytest.approx(cost)


def test_each_month_has_its_own_peaks():
    text = "demand = [{ average_minutes = 60, price_per_kw = 2, mean_of = 2 }]"
    assert billed(text, days_peaking_at(8, 2, 3, 4), (2026, 6, 29))["demand_cost"] == pytest.approx(10 + 7)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ('period = "day", above_kwh = 40, extra_per_kwh = 0.5', 3 * 0.5 * (46 - 40)),
        ('period = "month", above_kwh = 50, extra_per_kwh = 0.1', 0.1 * (92 - 50)),  # the third day is July's
        ('period = "month", above_kwh = 50, extra_per_kwh = -0.1', -0.1 * (92 - 50)),
        ('period = "day", from = "11:00", to = "14:00", above_kwh = 1, extra_per_kwh = 1', 3 * (4 - 1)),
    ],
)
def test_blocks_count_imports_alone(keys, cost):
    day_kw = np.r_[np.full(12, 2), -5, np.full(11, 2)]
    assert billed(f"block = [{{ {keys} }}]", np.tile(day_kw, 3), (2026, 6, 29))["block_cost"] == pytest.approx(cost)


def test_a_standing_charge_follows_the_wall_clock():
    assert billed("standing_per_day = 0.6", np.zeros(23), (2026, 3, 29))["standing_cost"] == pytest.approx(0.6)
    found = billed("standing_per_month = 10", np.zeros(24 * 17), (2026, 2, 15))
    assert found["standing_cost"] == pytest.approx(10 * (14 / 28 + 3 / 31))


def test_quarter_hour_prices_are_billed_by_the_hour():
    site = site_of(AMSTERDAM + "[tariff]\nbilling_minutes = 60")
    history = recording(np.ones(8), buy=np.array([1, 2, 3, 6, 0, 0, 0, 4]), step_s=900)
    assert row_prices(site, CALENDAR, history)[0].tolist() == [3] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("day", "price"),
    [
        ((2026, 12, 24), 3),
        ((2026, 12, 25), 1),
        ((2026, 4, 6), 1),  # Easter Monday
        ((2027, 3, 26), 1),  # Good Friday
        ((2026, 5, 25), 1),
        ((2026, 5, 18), 3),
        ((2026, 11, 3), 1),
        ((2027, 11, 3), 3),
        ((2026, 6, 15), 4),
        ((2026, 9, 16), 3),
        ((2027, 1, 2), 2),
        ((2030, 2, 2), 5),
    ],
)
def test_holidays_and_dated_windows(day, price):
    tariff = tariff_of("""
        holidays = ["12-25", "easter+1", "easter-2", "mon 05-25..05-31", 2026-11-03]
        buy = [{ dates = "2030-01-01..", price = 5 }, { dates = "06-15..09-15", price = 4 },
               { dates = "12-30..01-02", price = 2 }, { weekdays = "weekdays", price = 3 }, { price = 1 }]""")
    assert CALENDAR.price(tariff.buy, at(*day, 23, 30)) == price


def test_a_feeds_fee_keeps_the_tariffs_holidays():
    feed = '[[feed]]\nsource = "file"\npath = "a.csv"\nbuy.network_fee = [{ weekdays = "weekdays", price = 0.1 }]'
    fee = site_of(f'{AMSTERDAM}[tariff]\nholidays = "12-25"\n{feed}').feed[0].buy.network_fee
    assert [CALENDAR.price(fee, at(2026, 12, day, 12)) for day in (24, 25)] == [0.1, 0]


def test_easter_falls_on_its_known_dates():
    for easter in (date(1981, 4, 19), date(2008, 3, 23), date(2026, 4, 5), date(2038, 4, 25), date(2049, 4, 18)):
        assert date(1970, 1, 1) + timedelta(easter_day(easter.year)) == easter


def test_a_restart_at_any_time_changes_no_bill():
    text = f"""demand = [{{ mean_of = 3, average_minutes = 60, price_per_kw = 7 }}, {{ period = "day", {STEPS} }}]
               block = [{{ period = "day", above_kwh = 30, extra_per_kwh = 0.2 }}]"""
    tariff, random, time_s = tariff_of(text), np.random.default_rng(0), at(2026, 6, 28)
    grid_kw, meters = random.exponential(2, 5 * 288), Meters(tariff, CALENDAR, 300)
    cost = meters.observe(time_s, 0.0)
    for row, kw in enumerate(grid_kw, 1):
        cost += meters.observe(time_s + 300 * row, kw)
        if random.random() < 0.05:
            saved, meters = json.loads(json.dumps(meters.save())), Meters(tariff, CALENDAR, 300)
            meters.restore(saved)
            meters.observe(time_s + 300 * row, 0.0)
    assert cost == pytest.approx(sum(billed(text, grid_kw, (2026, 6, 28), 300).values()))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("demand = [{ mean_of = 3 }]", r"demand\[1\].price_per_kw: missing"),
        ("demand = [{ price_per_kw = 1, mean_of = 0 }]", r"demand\[1\].mean_of"),
        ("demand = [{ price_per_kw = 1, meanof = 3 }]", "meanof.*mean_of"),
        ('demand = [{ price_per_kw = 1, mean_of = 3, period = "day" }]', "mean_of: is more days"),
        ("demand = [{ steps = [{ from_kw = 2, price = 1 }] }]", r"steps\[1\].from_kw: must be 0"),
        ("demand = [{ steps = [{ from_kw = 0, price = 2 }, { from_kw = 1, price = 1 }] }]", r"steps\[2\]"),
        ("demand = [{ steps = [2, 5] }]", r"demand\[1\].steps"),
        (f"demand = [{{ price_per_kw = 1, {STEPS} }}]", "price_per_kw: does not go with steps"),
        ("block = [{ above_kwh = 1, extra_per_kwh = 1 }]", r"block\[1\].period: missing"),
        ('block = [{ period = "day", above_kwh = -1, extra_per_kwh = 1 }]', r"block\[1\].above_kwh"),
        ('holidays = ["25-12"]', "tariff.holidays: '25-12' is no date"),
        ("holidays = [true]", "tariff.holidays"),
        ('holidays = ["2026-05-01..2026-04-01"]', "ends before it starts"),
        ('buy = [{ dates = "02-30", price = 1 }, { price = 2 }]', r"buy\[1\].dates"),
        ('buy = [{ dates = "01-01..06-30", price = 1 }]', "tariff.buy: no price"),
        ("billing_minutes = 45", "tariff.billing_minutes"),
        ('standing_per_day = "50p"', "tariff.standing_per_day"),
    ],
)
def test_a_bad_key_or_value_is_named(text, words):
    with pytest.raises(InputError, match=words):
        tariff_of(text)


def test_the_manuals_examples_load():
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "tariffs.md").read_text(), re.DOTALL)
    assert [len(site_of(text).tariff.demand) for text in examples] == [0, 1, 0]
