"""Hybrid inverters, charge curves, the running draw and full charges, against hand arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from edge.commands.plan.oneshot import plan_recording
from edge.core.assets.battery.solar import Solar
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home
from tests.edge.core.homes import AMSTERDAM, battery, column, lossless, recording, table

SOLVERS = pytest.mark.parametrize("control", ["", '[control]\nsolver = "lite"\n'])
CURVE = "[{ soc = 0.7, kw = 5 }, { soc = 0.8, kw = 1 }]"


@SOLVERS
def test_a_hybrid_keeps_its_room_for_the_sun_above_its_rating(control):
    site = site_of(
        control + "[pv]\npeak_kw = 8\n" + lossless(capacity_kwh=3, initial_soc=0, final_soc=1, hybrid_ac_kw=4)
    )
    plan = plan_recording(site, recording([0, 0, 0], pv=[4, 6, 7], buy=0.3, sell=0.1))
    assert column(plan, "grid_kw") == pytest.approx([-4, -4, -4], abs=0.02)
    assert column(plan, "curtailed_kw").sum() == pytest.approx(2, abs=0.02)


@SOLVERS
def test_auto_saves_most_of_what_a_hybrid_would_clip(control):
    text = AMSTERDAM + control + "[tariff]\nbuy = 0.3\nsell = 0.15\n[pv]\npeak_kw = 9\n" + battery(hybrid_ac_kw=3)
    home = replace(generated_home(16, 3600, peak_kw=9), buy=None, sell=None)
    rule, auto, oracle = (
        Backtest(site_of(text), home, policy, JUNE_2026_S + 12 * 86400).run().summary()["curtailed_kwh"]
        for policy in ("self", "auto", "oracle")
    )
    assert rule - auto > 0.7 * (rule - oracle) > 2


def test_an_array_on_its_own_inverter_is_capped_apart_from_the_hybrids():
    arrays = table("[[pv.array]]", peak_kw=6, battery='"battery"') + table("[[pv.array]]", peak_kw=3, ac_kw=2)
    solar = Solar(site_of("[pv]\npeak_kw = 9\n" + arrays + battery(hybrid_ac_kw=4)))
    assert [solar.on_hybrid_kw("battery", kw) for kw in (3, 6, 8)] == pytest.approx([2, 4, 6])


@SOLVERS
def test_a_tapering_battery_starts_in_time_to_be_full(control):
    rates = '[tariff]\nbuy = [{ from = "00:00", to = "03:00", price = 0.1 }, { from = "03:00", to = "05:00", '
    text = (
        AMSTERDAM + control + rates + "price = 0.09 }, { price = 0.4 }]\n" + battery(charge_curve=CURVE, initial_soc=0)
    )
    history = recording([1.0] * (96 * 6 + 20), step_s=900)
    trace = Backtest(site_of(text), history, "auto", JUNE_2026_S + 6 * 86400).run().trace()
    assert trace["battery_kwh"][-1] > 9.8


@SOLVERS
@pytest.mark.parametrize(("running_kw", "works"), [(0.0, True), (0.06, False)])
def test_a_small_gain_does_not_pay_for_the_running_draw(control, running_kw, works):
    # 1.8 kWh gain 0.04 each, and nine hours of 60 W cost 0.12.
    site = site_of(control + battery(initial_soc=0, final_soc=0, running_kw=running_kw))
    plan = plan_recording(site, recording([0.2] * 10, buy=[0.2] + [0.26] * 9))
    assert (column(plan, "battery_kw").max() > 1) == works


@SOLVERS
def test_a_full_charge_comes_in_time_and_at_the_cheapest_hours(control):
    rates = '[tariff]\nbuy = [{ from = "02:00", to = "05:00", price = 0.28 }, { price = 0.3 }]\n'
    site = site_of(AMSTERDAM + control + rates + battery(full_every_days=3, max_soc=0.9, initial_soc=0))
    trace = Backtest(site, recording([0.5] * 24 * 7), "auto").run().trace()
    full_days = np.unique(np.flatnonzero(trace["battery_kwh"] > 9.89) // 24)
    assert len(full_days) in (2, 3) and np.diff(full_days, prepend=0).max() <= 3
    assert set(np.flatnonzero(trace["battery_kw"] > 0.5) % 24) <= {2, 3, 4}
