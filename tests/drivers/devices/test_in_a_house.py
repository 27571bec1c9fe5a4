"""Every Modbus profile that steers, under the unmodified runtime, as in `backtest --live`."""

import numpy as np
import pytest

from drivers.files import History, Session
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from sim.live.simulation import Simulation, quietly
from sim.plant.house import House
from tests.drivers.devices.conftest import resting_a, steering

SITE = """
control = {{ tick_seconds = 2, policy = "self" }}
grid.fuse_a = 16
{asset}
device = [
    {{ name = "meter", profile = "sdm630", host = "meter" }},
    {{ name = "it", profile = "{profile}", host = "it", battery_max_a = 100, rated_kw = 5 }},
]
"""
BATTERY = "pv.peak_kw = 5\nbattery = [{ capacity_kwh = 10, charge_kw = 4, discharge_kw = 4, initial_soc = 0.5 }]"


def living(profile, asset, load_kw, sessions=()):
    site = site_of(SITE.format(profile=profile, asset=asset))
    house = House(site, History(JUNE_2026_S, 1, np.full(3600, load_kw), np.zeros(3600)), sessions)
    return Simulation(house, JUNE_2026_S)


def after(home, seconds, kind):
    for _ in range(seconds // 2):
        home.step()
    return home.house.power_kw(kind)


@pytest.mark.parametrize("profile", steering("battery_kw"))
def test_a_battery_serves_the_house_is_held_at_its_reserve_and_is_handed_back(profile):
    with quietly(), living(profile, BATTERY, 1.5) as home:
        home.start()
        assert after(home, 50, "battery") == pytest.approx(-1.5, abs=0.15)
        home.command("battery", "reserve_soc", 0.7)
        assert -0.05 <= after(home, 90, "battery") <= 0.15
        home.stop()
        assert after(home, 50, "battery") == pytest.approx(-1.5, abs=0.15)


@pytest.mark.parametrize("profile", steering("ev_current_a"))
def test_a_car_charges_within_the_fuse_and_at_the_safe_current_afterwards(profile):
    visit = Session("car", JUNE_2026_S, JUNE_2026_S + 3000, 30.0)
    with quietly(), living(profile, 'ev = [{ name = "car", charge_kw = 11, mode = "now" }]', 3.0, [visit]) as home:
        home.start()
        assert 6 < after(home, 150, "ev") < 16 * 0.69 - 3
        home.stop()
        assert after(home, 90, "ev") == pytest.approx(resting_a(profile) * 0.69, abs=0.2)
