"""Every shipped profile that controls something steers the simulated house through its real driver."""

from dataclasses import replace

import pytest

from drivers.profiles import shipped_names
from edge.site.devices import Device, TopicReading
from sim.generated.sites import site_of
from sim.live.equipment import equipped
from sim.live.scenario import Scenario
from sim.live.search.sites import CANNOT_FORCE, device_of, profiles
from sim.live.simulation import runs_in_memory
from tests.sim.live.homes import CHEAP_AT_THREE, PLANNED, SELF, battery, car, heat_pump


def served_by(text, name, profile):
    site = equipped(site_of(text))
    devices = [device_of(name, profile, 1) if device.name == name else device for device in site.device]
    return replace(site, device=tuple(devices))


def test_only_a_bridge_to_unknown_equipment_cannot_be_simulated():
    assert [name for name in shipped_names() if not runs_in_memory(device_of("any", name, 1))] == ["home-assistant"]


def test_typical_devices_stand_in_for_one_that_cannot_be_simulated(caplog):
    bridge = Device(name="hub", profile="home-assistant", readings={"grid_kw": TopicReading(topic="sensor.grid")})
    with Scenario(replace(site_of(SELF + car("now")), device=(bridge,))) as home:
        home.plug_in()
        assert home.run(45).kw["car"][-1] > 10 and "hub: cannot be emulated" in caplog.text


@pytest.mark.parametrize("profile", profiles()["battery"])
def test_an_inverter_charges_or_holds_in_the_cheap_hours(profile):
    site = served_by(PLANNED + CHEAP_AT_THREE + battery(initial_soc=0.25), "battery", profile)
    with Scenario(site, load_kw=1.2, at="03:30") as home:
        assert home.run(60).kw["battery"][-1] > (-0.1 if profile in CANNOT_FORCE else 2)


@pytest.mark.parametrize("profile", profiles()["ev"])
def test_a_charger_keeps_to_the_import_limit(profile):
    with Scenario(served_by(SELF + "[grid]\nimport_limit_kw = 8\n" + car("now"), "car", profile)) as home:
        home.plug_in()
        assert 6.8 < home.run(100).grid_kw[-20:].mean() < 8.05


@pytest.mark.parametrize("profile", profiles()["thermal"])
def test_a_relay_switches_a_heat_pump(profile):
    site = equipped(site_of(SELF + heat_pump(initial_c=17)))
    meter, pump = site.device
    thermometer = replace(pump, readings={"temperature_c": pump.readings["temperature_c"]}, setpoints=None)
    with Scenario(replace(site, device=(meter, thermometer, device_of("relay", profile, 1, binds=("pump",))))) as home:
        home.parts["pump"].thermostat = False
        assert home.run(40).kw["pump"][-1] == pytest.approx(1.8)


@pytest.mark.parametrize("profile", profiles()["meter"])
def test_a_meter_shows_the_house(profile):
    with Scenario(served_by(SELF, "meter", profile), load_kw=1.7) as home:
        home.run(25)
        assert home.status()["grid_kw"] == pytest.approx(1.7, abs=0.05)


@pytest.mark.parametrize("profile", profiles()["ev"])
def test_a_charger_that_fell_back_while_it_was_away_is_stopped_again(profile):
    with Scenario(served_by(SELF + car("off"), "car", profile)) as home:
        home.plug_in()
        home.run(20)
        home.fail("car", for_s=100)
        assert home.run(200).kw["car"][-1] == 0


def test_a_tick_that_outlasts_a_watchdog_is_warned_of(tmp_path, gridling):
    device = '[[device]]\nname = "wallbox"\nprofile = "mennekes-compact"\nhost = "127.0.0.1"\n'
    for tick_s, warned in ((5, False), (20, True)):
        (tmp_path / "site.toml").write_text(f"[control]\ntick_seconds = {tick_s}\n" + car("now") + device)
        outcome = gridling("check", tmp_path / "site.toml")
        assert outcome.code == 0 and ("wallbox may drop its order between ticks; use 8" in outcome.err) == warned
