"""Odd but valid sites, prices and feeds."""

import numpy as np
import pytest

from edge.commands.plan.oneshot import plan_recording
from edge.core.assembly import build_controller, build_planner
from edge.core.plan.handover import Request
from edge.site.zones import calendar_for
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import AMSTERDAM, PV, battery, column, lossless, recording, table
from tests.edge.core.plan.test_plans import exact_cost

DAY_S = 86400


def test_a_price_spike_does_not_hide_small_gains(site_from):
    history = recording([0, 1, 1], buy=[0.2, 0.205, 30])
    plan = plan_recording(site_from(lossless(initial_soc=0, final_soc=0)), history)
    assert column(plan, "battery_kw") == pytest.approx([2, -1, -1], abs=0.01)


@pytest.mark.parametrize(("capacity", "power", "sell"), [(2000, 500, None), (300, 5, 0.3), (10, 5, 0.3)])
@pytest.mark.parametrize("rows", [2, 12])
def test_large_batteries_and_short_files_match_the_optimum(site_from, capacity, power, sell, rows):
    home, day = generated_home(1, 3600, 1), slice(9, 9 + rows)
    history = recording(home.load_kw[day], home.pv_kw[day], home.buy[day], sell or home.sell[day])
    site = site_from(
        table("[grid]", import_limit_kw=3 * power, export_limit_kw=2 * power)
        + PV
        + battery(capacity_kwh=capacity, charge_kw=power, discharge_kw=power, final_soc=0.5)
    )
    best = exact_cost(history, capacity, power, 0.95, 3 * power, 2 * power, True)
    assert plan_recording(site, history)["cost"] == pytest.approx(best, rel=0.01, abs=0.02)


def test_a_demand_charge_does_not_outbid_final_soc(site_from):
    site = site_from(table("[[tariff.demand]]", price_per_kw=40) + lossless(initial_soc=0, final_soc=0.4))
    plan = plan_recording(site, recording([1, 1], buy=0.2))
    assert column(plan, "grid_kw") == pytest.approx([3, 3], abs=0.01)


def test_directions_respect_a_demand_charge(site_from):
    """Buying 5 kW in one hour to sell it would gain 0.5 and cost 10, so both hours should share the 2 kWh."""
    site = site_from(table("[[tariff.demand]]", price_per_kw=2) + lossless(final_soc=0.7))
    plan = plan_recording(site, recording([0, 0], buy=0.1, sell=0.2))
    assert column(plan, "grid_kw") == pytest.approx([1, 1], abs=0.01)


@pytest.fixture
def new_planner(site_from):
    site = site_from(AMSTERDAM + "[control]\nslot_minutes = 60\n[tariff]\nbuy = 0.3\n")
    return lambda: build_planner(build_controller(site, calendar_for("Europe/Amsterdam")))


def buying_prices(planner, time_s, hourly=()):
    request = Request(time_s, "self", {})
    intervals = [(time_s + 3600 * hour, time_s + 3600 * (hour + 1), price) for hour, price in hourly]
    request.published = [("buy", intervals)] if intervals else []
    return planner.plan(request).buy


def test_prices_are_taken_after_a_long_outage(new_planner):
    before, after = new_planner(), new_planner()
    buying_prices(before, JUNE_2026_S, enumerate([0.1] * 24))
    after.forecaster.restore(before.forecaster.save())
    assert buying_prices(after, JUNE_2026_S + 10 * DAY_S, enumerate([0.5] * 24))[:24] == pytest.approx(0.5)


def test_a_gap_in_the_first_prices_is_not_free(new_planner):
    assert buying_prices(new_planner(), JUNE_2026_S, [(0, 0.2), (2, 0.4)])[:3] == pytest.approx([0.2, 0.3, 0.4])


def test_the_tariff_takes_over_from_a_feed_that_was_removed(new_planner):
    before, after = new_planner(), new_planner()
    buying_prices(before, JUNE_2026_S, enumerate([0.1] * 24))
    after.forecaster.restore(before.forecaster.save())
    assert buying_prices(after, JUNE_2026_S + 3600)[0] == pytest.approx(0.1)
    assert buying_prices(after, JUNE_2026_S + DAY_S) == pytest.approx(0.3)


def test_a_dead_feed_is_forecast_and_then_gives_way_to_the_tariff(new_planner):
    planner = new_planner()
    buying_prices(planner, JUNE_2026_S, enumerate([0.1] * 24))
    prices = np.array([buying_prices(planner, JUNE_2026_S + day * DAY_S)[0] for day in range(1, 26)])
    assert prices[:20] == pytest.approx(0.1, abs=0.005)
    assert prices[-3:] == pytest.approx(0.3)
