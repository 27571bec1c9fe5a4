"""Steering through sensors that are renewed at different paces, stand still, go away or hang."""

import contextlib

import pytest

from edge.services.status import Reporter
from tests.drivers.homeassistant.slow_house import BY_MODES, BY_POWER, CHEAP_NOW, FLAT, SITE, SITE_OF_TWO, SlowHouse

either_layout = pytest.mark.parametrize("devices", [SITE, SITE_OF_TWO], ids=["one device", "two devices"])


@pytest.fixture
def house(ha, site_from, monkeypatch):
    monkeypatch.setattr("drivers.homeassistant.driver._APPLY_PATIENCE_S", 60)
    with contextlib.ExitStack() as stack:
        yield lambda text, soc, **manner: stack.enter_context(
            contextlib.closing(SlowHouse(ha, site_from(ha.table + text), soc, **manner))
        )


def near(kw, grid_kw):
    return grid_kw == pytest.approx([kw] * len(grid_kw), abs=0.15)


@pytest.mark.parametrize(("battery_s", "grid_s"), [(10, 2), (60, 2), (10, 60)])
def test_a_power_setpoint_follows_a_step_with_one_write_and_stays(house, ha, battery_s, grid_s):
    home = house(SITE + BY_POWER + FLAT, 0.6, battery_s=battery_s, grid_s=grid_s)
    assert near(0, home.run(67, load_kw=1)[6:])
    assert near(0, home.run(130, load_kw=3)[grid_s + 6 :]) and len(ha.calls) == 2


@either_layout
@pytest.mark.parametrize("battery_s", [10, 60])
def test_a_late_battery_sensor_makes_nothing_look_frozen(house, ha, devices, battery_s):
    home = house(devices + BY_MODES + CHEAP_NOW, 0.1, noise_kw=0, battery_s=battery_s)
    assert near(6, home.run(63, load_kw=1)[8:])
    grid_kw = home.run(70, load_kw=5.5)
    assert max(grid_kw[8:]) < 6.1 and near(6, grid_kw[15:])
    assert near(6, home.run(70, load_kw=3)[8:])
    assert all(data.get("option") != "Auto" for _, data in ha.calls)


def test_states_that_stand_still_are_not_stale(house, ha):
    home = house(SITE + BY_POWER + FLAT, 0.6, noise_kw=0)
    assert near(0, home.run(300, load_kw=1)[6:]) and len(ha.calls) == 1


@pytest.mark.parametrize("sensor", ["grid", "battery"])
def test_an_unavailable_sensor_hands_the_battery_back_until_it_returns(house, ha, sensor):
    home = house(SITE + BY_MODES + CHEAP_NOW, 0.1)
    home.run(20, load_kw=2)
    home.away = {sensor}
    home.run(3, load_kw=2)
    assert ha["select.mode"] == "Auto" and Reporter(home.runtime).status()["reason"].startswith("no reading from the")
    assert home.runtime.health()["devices"]["ha"]["detail"] == f"no reading of {sensor}_kw from sensor.{sensor}"
    home.away = set()
    assert near(6, home.run(50, load_kw=2)[-10:]) and home.runtime.health()["devices"]["ha"]["ok"]


@either_layout
def test_a_grid_sensor_that_hangs_does_not_empty_the_battery_into_the_grid(house, ha, devices):
    home = house(devices + BY_POWER + FLAT, 0.6)
    home.run(40, load_kw=1)
    home.run(3, load_kw=2)
    home.hung = {"grid"}
    assert near(2, home.run(130, load_kw=2)[-15:]) and float(ha["number.power"]) == 0
    home.hung = set()
    assert near(0, home.run(20, load_kw=2)[-10:])
