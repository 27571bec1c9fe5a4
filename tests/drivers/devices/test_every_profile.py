"""What must hold for every Modbus profile. They are found by their folder, so that a new device is one file."""

import pytest

from drivers.device import ReadOnly
from drivers.profiles import shipped
from tests.drivers.devices.conftest import KEYS, MODBUS, SHOWN, battery, resting_a, steering


def span_kw(demand):
    """The least and most that the battery may then do."""
    if "grid_kw" in demand:
        return (demand["grid_kw"] - 0.5,) * 2
    low_kw = demand.get("battery_low_kw", demand.get("battery_kw", -99))
    return low_kw, demand.get("battery_high_kw", demand.get("battery_kw", 99))


@pytest.fixture
def shown(pair, profile):
    both = pair(profile, **KEYS)
    both.emulator.show(SHOWN)
    return both


@pytest.mark.parametrize("profile", MODBUS)
def test_what_is_shown_is_read(shown, profile):
    values = shown.driver.read()
    expected = {key: SHOWN[key] for key in values if key in SHOWN}
    if not any(
        "charge_limit_kw" in it.names for it in shipped(profile).layout.emulated.values()
    ):  # it gives its rating
        expected = {key: value for key, value in expected.items() if "limit" not in key}
    if "grid_l1_a" in values and "grid_l2_a" not in values:
        expected["grid_l1_a"] = SHOWN["grid_kw"] / 0.23
    assert {key: values[key] for key in expected} == pytest.approx(expected, abs=0.02)
    assert None not in values.values() and shown.emulator.writes == 0


@pytest.mark.parametrize("profile", MODBUS)
def test_whatever_writes_to_a_makers_device_has_two_sources(profile):
    it = shipped(profile)
    if not (it.layout.has_channels and not it.sources):  # a plain coil has no maker
        assert len({source.split("/")[0] for source in it.sources}) >= (2 if it.layout.controls else 1)
        assert it.layout.has_channels or it.layout.probe or it.layout.identity


@pytest.mark.parametrize("profile", steering("battery_kw"))
@pytest.mark.parametrize("order", [(0, 5, 0), (-5, 0, 0), (0, 0, 0), (3, 3, 3), (-2, -2, -2), (3, 5, 3)])
def test_a_battery_stays_within_its_band(shown, profile, order):
    low_kw, high_kw = span_kw(shown.hold(battery(*order)))
    if profile == "deye-1p":  # it has caps alone
        order = (min(order[0], 0), max(order[1], 0), 0)
    assert order[0] - 0.11 <= low_kw <= order[2] + 0.11 and order[2] - 0.11 <= high_kw <= order[1] + 0.11


@pytest.mark.parametrize("profile", steering("battery_kw"))
def test_a_zero_edge_holds_at_once_however_often_the_surplus_turns(shown):
    for _ in range(12):
        shown.hold(battery(0, 5, 1.5), 20)
        assert span_kw(shown.hold(battery(0, 5, 0), 4))[0] >= 0
    assert shown.emulator.flash_writes <= 16


@pytest.mark.parametrize("profile", steering("battery_kw"))
def test_self_consumption_is_left_to_the_device(shown):
    shown.hold(battery(3, 5, 3))
    assert shown.hold(battery(-5, 5, 1.2, following=True), 40) == {}


@pytest.mark.parametrize("profile", steering("ev_current_a"))
def test_a_charger_never_exceeds_its_order_and_can_pause(shown):
    for current_a in (10.7, 0, 6, 16):
        assert int(current_a) <= shown.hold({"ev_current_a": current_a})["ev_current_a"] <= current_a


@pytest.mark.parametrize("profile", steering("ev_phases"))
def test_phases_switch_where_allowed_and_are_not_switched_again(pair, profile):
    both = pair(profile, phase_switching=True)
    for phases in (1, 3, 1):
        assert both.hold({"ev_current_a": 8, "ev_phases": phases}) == {"ev_current_a": 8, "ev_phases": phases}
    writes = both.emulator.writes
    assert both.hold({"ev_phases": 1}, 50)["ev_phases"] == 1 and both.emulator.writes == writes


@pytest.fixture(params=[*steering("battery_kw"), *steering("ev_current_a"), *steering("on")])
def forced(request, pair):
    both = pair(request.param, **KEYS)
    both.emulator.show(SHOWN)
    both.setpoints = battery(3, 5, 3) | {"ev_current_a": 13, "on": True}
    both.expected = dict(both.hold(both.setpoints))
    resting = {"ev_current_a": resting_a(request.param), "on": False}
    both.resting = {key: value for key, value in resting.items() if key in both.expected}
    both.watchdog = any(it.watchdog_s for it in shipped(request.param).layout.behaviours.values())
    assert both.expected != both.resting
    return both


def test_a_setpoint_outlasts_the_watchdog_without_wear_and_then_lapses(forced):
    flash_writes = forced.emulator.flash_writes
    for _ in range(32):
        assert forced.hold(forced.setpoints, 2, step_s=5) == forced.expected
    assert forced.emulator.flash_writes == flash_writes
    assert forced.after(320) == (forced.resting if forced.watchdog else forced.expected)


def test_a_controller_that_reads_but_no_longer_decides_lets_go(forced):
    for _ in range(22):
        forced.driver.read()
        demand = forced.after(5)
    assert demand == forced.resting


def test_a_fresh_process_releases_and_a_second_release_wears_nothing(forced):
    forced.fresh().release()
    assert forced.after(40) == forced.resting
    flash_writes = forced.emulator.flash_writes
    forced.fresh().release()
    assert (forced.emulator.flash_writes, forced.after(10)) == (flash_writes, forced.resting)


def test_a_silent_restart_is_undone(forced):
    forced.emulator.reboot()
    assert forced.hold(forced.setpoints, 30) == forced.expected


def test_read_only_stops_every_write(forced):
    writes, driver = forced.emulator.writes, forced.fresh(read_only=True)
    driver.read()
    with pytest.raises(ReadOnly):
        driver.release()
    assert (forced.emulator.writes, driver.flash.used) == (writes, 0)
