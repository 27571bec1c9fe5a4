import pytest

from edge.core.bill.saving import Saving
from sim.backtest.rows import Backtest
from sim.generated.synthetic import generated_home
from tests.edge.runtime.lab import BASICS, BATTERY, CHEAP_HOUR, INVERTER, Lab

SITE = """
[site]
timezone = "Europe/Amsterdam"
[control]
horizon_hours = 24
[[tariff.demand]]
price_per_kw = 0.4
[pv]
peak_kw = 2
[[battery]]
capacity_kwh = 8
charge_kw = 3
discharge_kw = 3
wear_per_kwh = 0.01
"""


@pytest.mark.parametrize("policy", ["self", "mpc"])
def test_it_is_the_difference_between_two_backtests(site_from, policy):
    site, history = site_from(SITE), generated_home(3, peak_kw=2.0)
    test = Backtest(site, history, policy)
    saving = Saving(site, test.calendar)
    for row in test.rows:
        if request := test.observe(row):
            test.adopt(test.planner.plan(request))
        test.act(row)
        tick = test.controller.tick
        tick.readings.site.grid_kw = test.plant.grid_kw  # as a fast tick would have seen the row
        tick.assets[-1].measured_kw = test.plant.power_kw("battery")
        saving.observe(tick, test.controller.plan)
    saved = Backtest(site, history, "self").run().summary()["cost"] - test.summary()["cost"]
    assert saving.totals(tick.time_s)["total"] == pytest.approx(saved, abs=0.02)
    assert abs(saved) > 0.1 or policy == "self"


def test_an_hour_of_cheap_charging_by_hand(site_from):
    lab = Lab(site_from(BASICS + "tick_seconds = 20\n" + CHEAP_HOUR + BATTERY + INVERTER))
    lab.run(3600)
    # 5 kWh were bought at 0.05, where self-consumption would have drawn on the battery and bought none.
    assert lab.runtime.saving() == pytest.approx(dict.fromkeys(("today", "month", "total"), -0.25), abs=0.005)
    lab.clock.time_s += 86400
    assert lab.runtime.saving() == pytest.approx({"today": 0, "month": -0.25, "total": -0.25}, abs=0.005)
