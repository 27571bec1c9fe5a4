"""The care that drivers take, against emulators in memory."""

import math
import random

import pytest

from drivers.device import DeviceError, Unreachable
from tests.drivers.devices.conftest import battery

HOUSE = {"grid_kw": -1.38, "pv_kw": 4.0, "battery_kw": 2.1, "soc": 0.43}
CAR = {"ev_kw": 6.9, "ev_l1_a": 10.0, "ev_kwh": 1234.5, "plugged": True, "charging": True}
METER = {"grid_kw": -1.38, "grid_l1_a": -2.0}
READINGS = {
    **dict.fromkeys(("sunspec", "victron-gx", "sungrow-sh", "deye-1p", "deye-3p", "solaredge"), HOUSE),
    **dict.fromkeys(("alfen-eve", "heidelberg"), CAR),
    "sdm630": METER | {"grid_l2_a": 5.0, "grid_kvar": 0.3},
    "sdm120": {"grid_kw": -1.38, "grid_l1_a": -6.0},
    "dsmr": METER | {"interval_demand_kw": 1.2, "month_peak_kw": 4.5},
    "vedirect": {"battery_kw": -0.33, "soc": 0.837},
    "relay": {"on": False},
    "dimming-contact": {"dimmed": True},
}


CHARGE = battery(3.0, 5.0, 3.0)
# profile: keys, setpoints, what the device then does, what it does by itself, whether it has a watchdog
CONTROLS = {
    "sunspec": ({}, CHARGE, {"battery_low_kw": 3.0, "battery_high_kw": 5.0}, {}, True),
    "victron-gx": ({}, CHARGE, {"grid_kw": 3.5}, {}, False),
    "sungrow-sh": ({}, battery(-5.0, -2.0, -2.0), {"battery_kw": -2.0}, {}, True),
    "deye-3p": ({}, CHARGE, {"battery_kw": 3.0}, {}, True),
    "deye-1p": ({"battery_max_a": 90}, battery(0, 0, 0), {"battery_low_kw": 0, "battery_high_kw": 0}, {}, False),
    "alfen-eve": ({}, {"ev_current_a": 13.37, "ev_phases": 1}, {"ev_current_a": 13.3}, {"ev_current_a": 6}, True),
    "heidelberg": ({}, {"ev_current_a": 32}, {"ev_current_a": 16}, {"ev_current_a": 6}, True),
    "relay": ({"channel": 3}, {"on": True}, {"on": True}, {"on": False}, False),
}


@pytest.mark.parametrize("profile", READINGS)
def test_what_is_shown_is_read(pair, profile):
    both = pair(profile)
    both.emulator.show(READINGS[profile])
    values = both.driver.read()
    assert {key: values[key] for key in READINGS[profile]} == pytest.approx(READINGS[profile], abs=1e-3)
    assert both.driver.provides == set(values)
    assert both.emulator.writes == 0


@pytest.mark.parametrize("profile", ["sunspec", "sungrow-sh", "deye-1p", "deye-3p", "solaredge"])
def test_sentinels_and_impossible_values_are_unknown(pair, profile):
    both = pair(profile)
    both.emulator.show(HOUSE | {"grid_kw": None, "soc": 1.7})
    values = both.driver.read()
    assert (values["grid_kw"], values["soc"], values["pv_kw"]) == (None, None, 4.0)


@pytest.mark.parametrize("profile, keys", [("sungrow-sh", {}), ("sofar-hyd", {})])
def test_flash_stays_within_its_budget_through_restarts_and_ends_released(pair, profile, keys):
    both, dice, written_s = pair(profile, **keys), random.Random(1), []
    for tick in range(2 * 86_400 // 30):
        exact_kw = dice.uniform(-5, 5)
        both.driver.apply(battery(exact_kw, exact_kw, exact_kw) if dice.random() < 0.8 else battery(-5, 5, 0))
        both.after(30)
        if tick % 500 == 499:
            saved, both.driver = both.driver.save(), both.fresh()
            both.driver.restore(saved)
            both.driver.release()
        written_s += [both.clock.now_s] * (both.emulator.flash_writes - len(written_s))
    assert len(written_s) > 100
    assert all(later - earlier > 86_400 for earlier, later in zip(written_s, written_s[99:], strict=False))
    both.driver.release()
    assert both.after(10) == {}


def test_a_spent_budget_releases_and_does_not_stay_forced(pair):
    both = pair("sungrow-sh")
    both.hold(CHARGE)
    both.driver.restore({"flash_write_ages_s": [0] * 77})
    assert both.hold(battery(1, 5, 1)) == {}


@pytest.mark.parametrize("profile", ["sungrow-sh", "huawei-sun2000", "solaredge"])
def test_the_last_of_the_budget_is_kept_for_holding_the_reserve(pair, profile):
    both = pair(profile)
    both.driver.restore({"flash_write_ages_s": [0] * 66})
    assert both.hold(battery(-2, -2, -2)) == {}
    for order in (CHARGE, battery(0, 5, 0)):
        demand = both.hold(order)
        assert demand.get("battery_low_kw", demand.get("battery_kw")) == 0
    assert both.emulator.flash_writes <= 3


@pytest.mark.parametrize("profile", ["sungrow-sh", "huawei-sun2000", "deye-1p"])
def test_a_charge_that_flickers_at_its_floor_spends_little_and_stays_held(pair, profile):
    both = pair(profile, battery_max_a=100)
    for _ in range(90):  # three hours
        both.hold(battery(-5, 5, -2, following=True), 2, step_s=10)
        demand = both.hold(battery(0, 5, 0), 10, step_s=10)
        assert demand.get("battery_low_kw", demand.get("battery_kw")) == 0
    assert both.emulator.flash_writes < 66
    assert both.hold(battery(-5, 5, 2, following=True), 2, step_s=10) == {}


@pytest.mark.parametrize("profile", ["sungrow-sh", "sigenergy", "sofar-hyd"])
def test_a_surplus_that_flickers_about_zero_spends_little(pair, profile):
    both = pair(profile)
    for _ in range(180):  # an hour
        both.hold(battery(-5, 5, 0.02, following=True), 2, step_s=5)
        both.hold(battery(0, 5, 0), 2, step_s=5)
    assert both.emulator.flash_writes < 40


def test_less_power_passes_at_once_and_a_small_rise_is_not_worth_flash(pair):
    both = pair("sungrow-sh")
    both.hold(CHARGE, 100)
    assert both.hold(battery(2.95, 2.95, 2.95), 3) == pytest.approx({"battery_kw": 2.9})
    assert both.hold(battery(3.1, 3.1, 3.1), 300) == pytest.approx({"battery_kw": 2.9})
    assert both.hold(battery(4, 4, 4)) == pytest.approx({"battery_kw": 4})


def test_a_setpoint_that_keeps_sinking_costs_few_writes(pair):
    both = pair("sungrow-sh")
    for watts in range(5000, 0, -10):
        demand = both.hold(battery(watts / 1000, 5, watts / 1000), 1)
    assert demand == {"battery_kw": 0}
    assert both.emulator.flash_writes <= 15


def test_a_write_that_does_not_take_is_reported(pair):
    both = pair("heidelberg")
    both.emulator.write = lambda *_: None
    with pytest.raises(DeviceError, match="holding 261 reads back 0.0 after 10.0"):
        both.hold({"ev_current_a": 10})


def test_a_gateway_that_shows_writes_late_costs_no_extra_flash(pair):
    both = pair("sungrow-sh")
    cached, read = dict(both.emulator.tables["holding"]), both.emulator.read
    both.emulator.read = lambda table, address, count: (
        [cached[address + offset] for offset in range(count)]
        if table == "holding" and both.clock.now_s < 1004
        else read(table, address, count)
    )
    assert both.hold(CHARGE) == {"battery_kw": 3}
    assert both.emulator.flash_writes == 3


def test_the_wrong_deye_map_is_never_written(pair):
    both = pair("deye-1p", battery_max_a=90)
    both.emulator.put(0, "u16", 5)
    for act in (both.driver.read, both.driver.release, lambda: both.driver.apply(CHARGE)):
        with pytest.raises(DeviceError, match="not a Deye or Sunsynk single-phase"):
            act()
    assert both.emulator.writes == 0


def test_high_voltage_deye_counts_tens_of_watts_and_wide_grid_power(pair):
    both = pair("deye-3p")
    both.emulator.tables["holding"].update({0: 0x601, 590: 300, 672: 1200, 625: 40_000, 690: 0})
    assert both.driver.read().items() >= {"grid_kw": 40.0, "pv_kw": 12.0, "battery_kw": -3.0, "soc": None}.items()


def test_old_firmware_reads_what_it_has(pair):
    both = pair("sungrow-sh")
    both.emulator.show(HOUSE)
    del both.emulator.tables["input"][5213], both.emulator.tables["input"][13015]
    assert both.driver.read().items() >= HOUSE.items()


def test_a_meter_can_be_turned_round_and_given_another_role(pair):
    both = pair("sdm630", role="ev", invert=True)
    both.emulator.show(CAR)
    assert both.emulator.tables["input"][52] >> 15  # negative on the wire
    values = both.driver.read()
    assert (values["ev_kw"], values["ev_l1_a"], values["ev_kwh"]) == (6.9, 10, 1234.5)
    assert not any(key.startswith("grid") for key in values)


def test_a_lost_device_is_tried_ever_less_often_and_found_again(pair):
    both, asked_s = pair("sdm630"), []
    bus = both.rig.ends[both.driver.bus]
    answering = bus._answering
    bus._answering = lambda unit: asked_s.append(both.clock.now_s) or answering(unit)
    both.emulator.fault = "silent"
    for _ in range(120):
        with pytest.raises(Unreachable):
            both.driver.read()
        both.after(1)
    assert 8 <= len(asked_s) <= 15
    both.emulator.fault = None
    both.after(15)
    assert both.driver.read()["grid_kw"] == 0


def test_a_setpoint_that_is_no_number_is_refused(pair):
    with pytest.raises(DeviceError, match="no setpoint"):
        pair("sunspec").driver.apply({"battery_kw": math.nan})


def test_the_emulator_delays_and_ramps(pair):
    both = pair("deye-3p")
    both.driver.apply(CHARGE)
    assert [both.after(step_s) for step_s in (0.9, 0.6, 5)] == [{}, {"battery_kw": 1.0}, {"battery_kw": 3.0}]
