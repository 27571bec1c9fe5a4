"""Devices, the broker and the controller itself fail, and come back."""

import pytest

from drivers.device import GRID_CURRENTS
from edge.site.devices import TopicReading
from sim.live.scenario import Scenario
from tests.sim.live.homes import (
    CHEAP_AT_THREE,
    FUSE,
    PLANNED,
    PV,
    SELF,
    battery,
    car,
    changed,
    health_code,
    heat_pump,
)

BUSY = PLANNED + FUSE + CHEAP_AT_THREE + battery(initial_soc=0.12, charge_kw=2) + car("now")


def flat_out(truth):
    return (truth.kw["car"] > 10) & (truth.kw["battery"] > 1.5)


def made_safe(home):
    return home.demand("car")["ev_current_a"] <= 6 and not home.demand("battery")


@pytest.fixture
def busy():
    with Scenario(BUSY, at="03:00") as home:
        home.plug_in()
        assert flat_out(home.run(70))[-1]
        yield home


@pytest.mark.parametrize(("fault", "within_s"), [("silent", 46), ("garbage", 16), ("frozen", 121)])
def test_without_its_meter_the_home_is_made_safe_and_says_so(busy, fault, within_s):
    busy.fail("meter", fault)
    busy.run(within_s + 6)
    assert made_safe(busy) and health_code(busy) == 503
    busy.fail("meter", None)
    assert flat_out(busy.run(60))[-1] and health_code(busy) == 200


def test_a_coarse_meter_that_rests_at_zero_is_not_frozen():
    with Scenario(SELF + battery(initial_soc=0.75) + car("now"), load_kw=0.6, at="21:00") as home:
        home.set("meter", step_kw=0.1)
        home.run(200)
        assert home.troubles() == {}
        home.plug_in()
        assert home.run(60).kw["car"][-1] > 10


def test_a_coarse_meter_is_not_frozen_by_a_charger_that_reports_after_it():
    with Scenario(SELF + car("now"), load_kw=0.6, at="21:00") as home:
        home.set("meter", period_s=1, delay_s=0, step_kw=0.1, noise_kw=0)
        home.set("car", period_s=3, delay_s=3, on_change=False)
        home.plug_in()
        home.run(60)
        home.unplug()
        home.run(60)
        assert home.troubles() == {}


def test_a_meter_that_turns_coarse_is_no_longer_expected_to_show_single_watts():
    with Scenario(SELF, load_kw=0.6) as home:
        home.set("meter", step_kw=0.001)
        home.run(20)
        home.set("meter", step_kw=0.1, noise_kw=0)
        for load_kw in (0.8, 0.3, 0.7, 0.5):
            home.load(load_kw)
            home.run(10)
        home.run(150)
        assert home.troubles() == {}


def test_the_home_goes_on_when_the_broker_is_back(busy):
    busy.link.disconnect()
    busy.run(90)
    assert health_code(busy) == 503
    busy.link.reconnect()
    assert flat_out(busy.run(40))[-1]


def test_a_dead_inverter_is_noticed_and_its_order_is_no_measurement(busy):
    busy.fail("battery")
    busy.set("battery", takes_kw=0, gives_kw=0)
    busy.run(60)
    assert "devices/battery" in busy.troubles() and busy.asset("battery")["kw"] in (None, 0)
    assert busy.status()["load_kw"] in (None, pytest.approx(0.4, abs=0.2))
    busy.switch("oven", 2.6)
    truth = busy.run(90)
    assert (truth.amps > 20.5).sum() < 12 and truth.kw["car"][-1] > 3.9


def test_a_heat_pump_does_not_run_on_after_its_thermometer_has_died():
    with Scenario(SELF + heat_pump(initial_c=18)) as home:
        assert home.run(40).kw["pump"][-1]
        home.set("pump", lost=("temperature_c",))
        home.parts["pump"].temperature_c = 26
        assert not home.run(300).kw["pump"][-1] and home.troubles()


@pytest.mark.parametrize("name", ["battery", "car", "pv"])
def test_a_device_that_speaks_only_on_change_is_neither_lost_nor_taken_for_load(name):
    with Scenario(BUSY + PV, load_kw=0.7, sun_kw=0.5, at="03:00") as home:
        home.set(name, on_change=True, noise_kw=0, step_kw=0.1, step_a=1)
        home.plug_in()
        home.run(70)
        for _ in range(8):
            assert flat_out(home.run(45)).all()
            assert home.status()["load_kw"] == pytest.approx(0.7, abs=0.25) and home.troubles() == {}


def test_a_stop_hands_every_device_back(busy):
    busy.stop()
    busy.run(4)
    assert made_safe(busy)


def test_after_a_crash_devices_are_released_first_and_commands_are_kept(busy):
    busy.command("battery", "reserve_soc", 0.14)
    busy.run(1)
    busy.restart(down_s=7)
    heard = {}
    busy.broker.link().subscribe("home/+/+/set", lambda topic, payload, _: heard.setdefault(topic, payload))
    assert flat_out(busy.run(70))[-1] and busy.asset("battery")["reserve_soc"] == 0.14
    assert heard == {"home/battery/battery_kw/set": b"auto", "home/car/ev_current_a/set": b"6"}


def test_a_dead_meters_retained_word_is_not_believed():
    with Scenario(SELF + FUSE + car("now")) as home:
        home.fail("meter")
        for key, value in {"grid_kw": "-5.2", **dict.fromkeys(GRID_CURRENTS, "-7.5")}.items():
            home.broker.publish(f"home/meter/{key}", value, retain=True)
        home.switch("hob", 2.9)
        home.plug_in()
        truth = home.run(90)
    assert truth.kw["car"].max() < 4.2 and truth.amps.max() < 20


def test_a_battery_that_is_wired_backwards_is_reported():
    site = changed(PLANNED + CHEAP_AT_THREE + battery(initial_soc=0.15), "battery", invert=True)
    with Scenario(site, at="03:00") as home:
        home.run(150)
        assert home.troubles()


def test_a_sleeping_car_is_woken_by_a_charger_that_measures_nothing():
    site = changed(SELF + car("now"), "car", readings={"plugged": TopicReading(topic="car/plugged")})
    with Scenario(site) as home:
        home.set("car", sleeps_after_s=45)
        home.start()
        home.command("car", "mode", "off")
        home.plug_in()
        home.run(60)
        home.command("car", "mode", "now")
        kw = home.run(200).kw["car"]
        assert kw[100] == 0 and kw[-1] > 4 and home.asset("car")["delivered_kwh"] < 0.15


def test_a_battery_that_has_not_told_its_charge_is_reported():
    with Scenario(SELF + battery()) as home:
        home.set("battery", lost=("soc",))
        home.run(20)
        assert "has not told its state of charge" in home.troubles()["controller/estimate"]


@pytest.mark.parametrize("frozen", [False, True])
def test_a_battery_too_cold_to_charge_is_told_from_one_whose_readings_are_frozen(frozen):
    site = PLANNED + "tick_seconds = 3\n" + CHEAP_AT_THREE + battery(capacity_kwh=5, min_soc=0.2, initial_soc=0.2)
    with Scenario(site, load_kw=1.5, at="03:20") as home:
        home.set("battery", takes_kw=0)
        home.run(30)
        if frozen:
            home.fail("battery", "frozen")
            home.set("battery", takes_kw=4.5)
        truth = home.run(210)
        assert ("devices/battery" in home.troubles()) == frozen and (frozen or truth.kw["battery"].min() == 0)
