"""The saving of cars and loads, against hand arithmetic and against a second backtest without control."""

import numpy as np
import pytest

from drivers.files import Session
from edge.core.bill.saving import Saving
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.live.scenario import Scenario
from tests.edge.core.homes import AMSTERDAM, PV, recording

NIGHT = '[tariff]\nbuy = [{ from = "01:00", to = "06:00", price = 0.1 }, { price = 0.4 }]\nsell = 0.05\n'
CAR = "[[ev]]\ncharge_kw = 7\n"


def visit(from_h, to_h, kwh):
    return Session("car", JUNE_2026_S + from_h * 3600, JUNE_2026_S + to_h * 3600, kwh, JUNE_2026_S + to_h * 3600)


def run(text, history, sessions=(), policy="oracle"):
    """Returns the saving and the backtest."""
    site = site_of(AMSTERDAM + text, control={"slot_minutes": 60, "horizon_hours": 18})
    test = Backtest(site, history, policy, None, sessions)
    assets, parts = test.controller.assets, {part.name: part for part in test.plant.parts}
    saving = Saving(site, test.calendar, assets)
    for row in test.rows:
        if request := test.observe(row):
            test.adopt(test.planner.plan(request))
        test.act(row)
        tick, before_kw = test.controller.tick, [asset.kw for asset in assets]
        tick.readings.site.grid_kw = test.plant.grid_kw  # as a fast tick would have seen the row
        for asset in assets:
            asset.kw = asset.measured_kw = parts[asset.name].kw
        saving.observe(tick, test.controller.plan)
        for asset, kw in zip(assets, before_kw, strict=True):
            asset.kw = asset.measured_kw = kw
    return saving.totals(tick.time_s)["total"], test


def test_a_car_that_waits_for_the_night():
    saved, _ = run(NIGHT + CAR, recording(np.full(34, 0.5)), [visit(23, 31, 20)])
    assert saved == pytest.approx(14 * (0.4 - 0.1), abs=0.01)  # the last 6 kWh would have been cheap anyway


def test_a_car_that_waits_for_the_sun():
    history = recording(np.zeros(18), pv=np.r_[np.zeros(8), 2, 0, 0, np.full(5, 4), 0, 0])
    saved, _ = run(NIGHT + PV + CAR, history, [visit(8, 17, 14)])
    assert saved == pytest.approx(12 * (0.4 - 0.05), abs=0.01)


@pytest.mark.parametrize(
    "charge",
    [
        "demand = [{ price_per_kw = 2, average_minutes = 60 }]",
        'block = [{ period = "day", above_kwh = 15, extra_per_kwh = 0.2 }]',
    ],
)
def test_a_cars_peak_and_block_count(charge):
    text, history, visits = f"{NIGHT}{charge}\n{CAR}", recording(np.full(34, 0.5)), [visit(18, 31, 20)]
    (saved, test), (nothing, plain) = run(text, history, visits), run(text, history, visits, "none")
    assert saved == pytest.approx(plain.summary()["cost"] - test.summary()["cost"], abs=0.15)
    assert saved > 20 * 0.3 + 1 and nothing == pytest.approx(0, abs=1e-9)


def test_an_appliance_that_waits():
    washer = '[[deferrable]]\nname = "washer"\npower_kw = 2\nrun_minutes = 120\nfrom = "20:00"\nto = "07:00"\n'
    history = recording(np.full(20, 0.5), start_s=JUNE_2026_S + 12 * 3600)
    assert run(NIGHT + washer, history)[0] == pytest.approx(4 * (0.4 - 0.1), abs=0.01)


def test_a_load_that_is_turned_down_bears_its_cost():
    pump = '[[curtailable]]\nname = "pump"\npower_kw = 1\ncost_per_kwh = 0.3\n'
    assert run(NIGHT + pump, recording(np.zeros(24)))[0] == pytest.approx(19 * (0.4 - 0.3), abs=0.01)


def test_heat_that_is_stored_overnight():
    tank = """[[thermal]]\nname = "tank"\nkind = "hot_water"\npower_kw = 3\nmin_kw = 0\ncapacity_kwh_per_c = 0.3
        loss_kw_per_c = 0.01\nmin_c = 45\nmax_c = 70\ninitial_c = 45.1\n"""
    history = recording(np.full(50 * 12, 0.5), step_s=300)
    (saved, test), (nothing, plain) = run(NIGHT + tank, history), run(NIGHT + tank, history, policy="none")
    assert saved == pytest.approx(plain.summary()["cost"] - test.summary()["cost"], rel=0.1)
    assert saved > 1 and nothing == pytest.approx(0, abs=0.02)


def test_a_wallbox_without_a_meter_saves_live_and_across_a_restart():
    site = """
        control = { tick_seconds = 10, stale_seconds = 30, horizon_hours = 6 }
        tariff.buy = [{ from = "01:00", to = "06:00", price = 0.1 }, { price = 0.4 }]
        ev = [{ charge_kw = 11.04, ready_by = "02:30", target_kwh = 8 }]
        device = [{ name = "charger", profile = "alfen-eve", host = "127.0.0.1" }]"""
    with Scenario(site, at="00:00") as home:
        car = home.plug_in()
        home.run(3000)
        home.restart(crash=False)
        home.run(2.5 * 3600 - 3000)
        assert car.short_kwh == pytest.approx(32, abs=0.3)
        assert home.status()["saving"]["total"] == pytest.approx(8 * (0.4 - 0.1), abs=0.15)
