import random
import re
import tomllib

import pytest

from drivers.device import DeviceError, ReadOnly, Unreachable
from drivers.errors import InputError
from drivers.flash import ALL_WRITES
from drivers.homeassistant import INTEGRATIONS
from drivers.homeassistant.modes import MODES, Battery
from tests.drivers.homeassistant.conftest import DEVICE
from tests.drivers.homeassistant.stand_in import TOKEN

BY_MODES = """
modes.own = { "select.mode" = "Auto" }
modes.hold = { "select.mode" = "Hold" }
modes.charge = { "number.power" = "{power}", "select.mode" = "Charge" }
modes.discharge = { "number.power" = "{power}", "select.mode" = "Discharge" }
"""


def order(kw, low_kw=None, high_kw=None, grid_kw=0.0, following=False):
    band = {"battery_low_kw": kw if low_kw is None else low_kw, "battery_high_kw": kw if high_kw is None else high_kw}
    return band | {"battery_kw": kw, "grid_kw": grid_kw, "battery_following": following}


@pytest.fixture
def inverter(ha):
    ha.set("select.mode", "Auto", options=["Auto", "Hold", "Charge", "Discharge"])
    ha.set("number.power", 0, "W", min=0, max=5000, step=100)
    return ha


def test_units_signs_sums_attributes_and_flags(ha, opened):
    for entity, *state in (("in", 1500, "W"), ("out", 0.2, "kW"), ("bat", 700, "W"), ("soc", 55, "%"), ("t", 50, "°F")):
        ha.set(f"sensor.{entity}", *state)
    ha.set("sensor.car", "Stopped", level=80)
    ha.set("binary_sensor.outage", "off")
    keys = """[device.readings]
    grid_kw = ["sensor.in", "-sensor.out"]
    battery_kw = "-sensor.bat"
    soc = "sensor.soc"
    outdoor_c = "sensor.t"
    ev_soc = { entity = "sensor.car", attribute = "level", unit = "%" }
    plugged = { entity = "sensor.car", on = ["stopped", "charging"] }
    grid_available = "-binary_sensor.outage"
    """
    expected = {"grid_kw": 1.3, "battery_kw": -0.7, "soc": 0.55, "outdoor_c": 10, "ev_soc": 0.8}
    assert opened(ha, keys).read() == expected | {"plugged": True, "grid_available": True}


def test_a_still_state_holds_but_an_unavailable_or_lost_one_does_not(ha, opened, clock):
    ha.set("sensor.grid", 0, "W")
    driver = opened(ha, 'readings.grid_kw = "sensor.grid"')
    driver.read()
    clock.now_s += 86400
    assert (driver.read(), driver.reports_changes) == ({"grid_kw": 0}, True)
    for state in ("unavailable", "unknown", "nan", ""):
        ha.set("sensor.grid", state)
        assert driver.read() == {"grid_kw": None}
    ha.set("sensor.grid", 20)
    assert driver.read() == {"grid_kw": 0.02}
    ha.close()
    with pytest.raises(Unreachable):
        driver.read()


def test_a_wrong_name_or_unit_is_named_and_spoils_no_other_reading(ha, opened):
    ha.set("sensor.energy", 5, "kWh")
    ha.set("sensor.soc", 5, "%")
    driver = opened(ha, 'readings = { grid_kw = "sensor.energy", pv_kw = "sensor.typo", soc = "sensor.soc" }')
    assert driver.read() == {"grid_kw": None, "pv_kw": None, "soc": 0.05}
    assert "sensor.energy is in 'kWh'" in driver.description
    with pytest.raises(DeviceError, match="has no sensor.typo"):
        opened(ha, 'readings.pv_kw = "sensor.typo"').read()


def test_a_refused_token_is_not_tried_again_until_it_changes_and_is_never_logged(ha, opened, clock, caplog):
    caplog.set_level(1, "websockets.client")
    ha.set("sensor.grid", 0, "W")
    ha.token_file.write_text("wrong-secret")
    driver = opened(ha, 'readings.grid_kw = "sensor.grid"')
    for _ in range(5):
        with pytest.raises(Unreachable, match="refused the token") as raised:
            driver.read()
        clock.now_s += 60
    assert ha.logins == 1
    ha.token_file.write_text(TOKEN)
    assert driver.read() == {"grid_kw": 0}
    assert "secret" not in caplog.text + str(raised.value)


def test_a_charger_is_rounded_down_stopped_by_its_switch_and_left_safe(ha, opened):
    ha.set("number.amps", 16, "A", min=6, max=16, step=1)
    ha.set("switch.charge", "off")
    ha.set("select.phases", "Three", options=["One", "Three"])
    phases = '{ entity = "select.phases", options = { 1 = "One", 3 = "Three" } }'
    driver = opened(ha, f'setpoints = {{ ev_current_a = ["switch.charge", "number.amps"], ev_phases = {phases} }}')
    driver.read()
    for _ in range(3):
        driver.apply({"ev_current_a": 9.9, "ev_phases": 1})
        driver.read()
    assert [list(data.values()) for _, data in ha.calls] == [
        ["select.phases", "One"],
        ["number.amps", 9],
        ["switch.charge"],
    ]
    driver.apply({"ev_current_a": 0, "ev_phases": 1})
    assert (ha["switch.charge"], driver.flash.used) == ("off", 0)
    driver.release()
    assert (ha["switch.charge"], ha["number.amps"], ha["select.phases"]) == ("on", "6.0", "Three")
    alone = opened(ha, 'setpoints.ev_current_a = "number.amps"')
    alone.read()
    with pytest.raises(DeviceError, match="cannot go down to 0 A"):
        alone.apply({"ev_current_a": 0})


def test_read_only_sends_nothing(inverter, opened):
    driver = opened(inverter, BY_MODES, read_only=True)
    driver.read()
    with pytest.raises(ReadOnly):
        driver.apply(order(3))
    assert not inverter.calls


@pytest.mark.parametrize(
    ("wanted", "of_all", "of_four", "without_power"),
    [
        (order(-1, -5, 5, following=True), "own", "own", "own"),
        (order(0, 0, 0, grid_kw=1), "hold", "hold", "hold"),
        (order(0, 0, 5, grid_kw=1), "charge_only", "hold", "hold"),  # at min_soc, at night
        (order(2, 0, 5), "charge_only", "own", "own"),  # and in the sun
        (order(0, -5, 0, grid_kw=-2), "discharge_only", "hold", "hold"),  # at max_soc
        (order(-1, -5, 0), "discharge_only", "own", "own"),
        (order(-5, -5, 0, grid_kw=2), "discharge_only", "own", "own"),  # a load beyond its rating
        (order(3, 3, 5, grid_kw=4), "charge", "charge", "hold"),  # full power might break a limit
        (order(5, 5, 5, grid_kw=6), "charge", "charge", "charge"),
        (order(-5, -5, -5, grid_kw=-4), "discharge", "discharge", "discharge"),
        (order(-0.5, -0.5, 5, grid_kw=7), "discharge", "discharge", "hold"),  # it may not serve the car
        (order(2, 2, 2), "charge", "charge", "hold"),  # a second battery must not follow the meter
    ],
)
def test_the_nearest_mode_is_chosen(wanted, of_all, of_four, without_power):
    powered = ("charge", "discharge")
    batteries = Battery(MODES, powered, 5, 5), Battery(MODES[:4], powered, 5, 5), Battery(MODES[:4], (), 5, 5)
    assert [battery.best(wanted).mode for battery in batteries] == [of_all, of_four, without_power]


def test_modes_are_written_in_order_once_and_handed_back(inverter, opened, clock):
    driver = opened(inverter, BY_MODES)
    driver.read()
    driver.release()
    for kw in (3.05, 3.02, 3.08):
        driver.apply(order(kw, grid_kw=4))
        assert "battery_kw" not in driver.read()
    assert [list(data.values())[1] for _, data in inverter.calls] == [3000, "Charge"]
    driver.apply(order(1, grid_kw=4))  # the guard's cut does not wait
    assert (inverter["number.power"], driver.flash.used) == ("1000.0", 3)
    driver.apply(dict.fromkeys(order(0)))
    assert inverter["select.mode"] == "Auto"
    inverter.set("select.mode", "Hold")  # the owner's own doing, while paused
    driver.read()
    driver.apply(dict.fromkeys(order(0)))
    assert inverter["select.mode"] == "Hold"


def test_a_forced_discharge_is_cut_at_once_however_many_writes_are_spent(inverter, opened):
    driver = opened(inverter, BY_MODES)
    driver.read()
    driver.flash.spend(60)
    for kw in (-5, -2):  # the house's load has gone, and the export limit is near
        driver.apply(order(kw, grid_kw=-2))
    assert inverter["number.power"] == "2000.0"


def test_a_timed_remote_control_is_triggered_last_and_kept_alive(ha, opened, clock):
    stem = "solax_remotecontrol"
    ha.set(f"number.{stem}_active_power", 0, "W", min=-30000, max=30000, step=100)
    ha.set(f"number.{stem}_autorepeat_duration", 0, "s", min=0, max=172800, step=1)
    ha.set(f"select.{stem}_power_control", "Disabled")
    ha.set(f"button.{stem}_trigger", "unknown")
    ha.set("sensor.solax_battery_capacity", 50, "%")
    driver = opened(ha, 'integration = "solax"')
    driver.read()
    for clock.now_s, kw in ((0, -2), (60, 0), (130, 0)):
        driver.apply(order(kw, grid_kw=3))
    assert [[*data.values()][-1] for _, data in ha.calls] == [
        *(-2000, "Enabled Battery Control", 300, f"button.{stem}_trigger"),
        *(0, f"button.{stem}_trigger"),
    ]
    driver.release()
    assert ha[f"select.{stem}_power_control"] == "Disabled"


def test_a_day_of_clouds_leaves_writes_for_the_cheap_night(inverter, opened, clock):
    driver, rng, surplus_kw = opened(inverter, BY_MODES), random.Random(1), 0.0
    for _ in range(12 * 120):
        surplus_kw = rng.uniform(-1.5, 2) if rng.random() < 0.3 else surplus_kw
        clock.now_s += 30
        driver.read()
        driver.apply(order(max(surplus_kw, 0), 0, 5, grid_kw=max(-surplus_kw, 0)))
    assert 20 < driver.flash.used < 65
    for _ in range(10):
        clock.now_s += 30
        driver.apply(order(5, grid_kw=6))
    assert inverter["select.mode"] == "Charge"


def test_with_no_writes_left_the_battery_goes_back_to_its_own_control(inverter, opened, clock):
    driver = opened(inverter, BY_MODES)
    driver.read()
    driver.apply(order(4, grid_kw=5))
    driver.flash.spend(78)
    with pytest.raises(DeviceError, match="used up"):
        driver.apply(order(2, grid_kw=5))
    assert inverter["select.mode"] == "Auto"
    assert driver.flash.used <= ALL_WRITES


def test_a_signed_power_follows_every_order_when_it_is_not_flash(ha, opened):
    ha.set("number.power", 0, "W", min=-5000, max=5000, step=1)
    driver = opened(ha, 'flash = false\nsetpoints.battery_kw = "-number.power"')
    driver.read()
    for kw in (1, 1.05, -2, -2.2, -9):
        driver.apply(order(kw, -5, 5, following=True))
        assert float(ha["number.power"]) == pytest.approx(min(-1000 * kw, 5000))
    driver.release()
    assert (ha["number.power"], driver.flash.used) == ("0.0", 0)


def test_a_late_state_neither_repeats_a_write_nor_hides_one_that_is_needed(inverter, opened, clock):
    driver = opened(inverter, BY_MODES)
    driver.read()
    inverter.obeys = False
    for clock.now_s in range(0, 80, 10):
        driver.apply(order(0, grid_kw=1))
    assert len(inverter.calls) == 1
    clock.now_s = 100
    with pytest.raises(DeviceError, match="select.mode does not take"):
        driver.apply(order(0, grid_kw=1))
    driver.release()  # it still shows Auto, but Hold may be on its way
    assert inverter.calls[-1][1]["option"] == "Auto"


def test_a_slow_call_holds_up_no_reading(inverter, opened, monkeypatch):
    monkeypatch.setattr("drivers.homeassistant.driver._APPLY_PATIENCE_S", 0)
    inverter.set("sensor.grid", 1, "kW")
    driver = opened(inverter, BY_MODES + 'readings.grid_kw = "sensor.grid"')
    driver.read()
    inverter.finishes = False
    for _ in range(3):
        driver.apply(order(2, grid_kw=3))
        assert driver.read() == {"grid_kw": 1}
    inverter.finish()
    for _ in range(2):
        driver.apply(order(2, grid_kw=3))
        driver.read()
    assert (inverter["select.mode"], len(inverter.calls)) == ("Charge", 2)


def test_nothing_is_half_forced_but_a_release_does_what_it_can(inverter, opened):
    driver = opened(inverter, BY_MODES.replace("own = {", 'own = { "number.power" = "{max}",'))
    inverter.set("number.power", "unavailable")
    inverter.set("select.mode", "Hold")
    driver.read()
    with pytest.raises(DeviceError, match="number.power is unavailable"):
        driver.apply(order(2, grid_kw=3))
    assert not inverter.calls
    with pytest.raises(DeviceError, match="number.power is unavailable"):
        driver.release()
    assert inverter["select.mode"] == "Auto"


def test_a_timed_action_names_its_device_and_is_repeated(ha, opened, clock):
    ha.set("number.akku_maximum_discharging_power", 5000, "W", min=0, max=5000)
    ha.answers["config/entity_registry/get"] = lambda asked: {"device_id": "of " + asked["entity_id"]}
    ha.set("sensor.akku_state_of_capacity", 50, "%")
    driver = opened(ha, 'integration = "huawei"\nrename = { batteries = "akku" }')
    assert driver.read()["soc"] == 0.5
    for clock.now_s in (0, 1000, 1900):
        driver.apply(order(2.5, grid_kw=3))
    data = {"device_id": "of sensor.akku_state_of_capacity", "power": 2500, "duration": 35}
    assert ha.calls == [("huawei_solar.forcible_charge", data)] * 2


@pytest.mark.parametrize("name", INTEGRATIONS)
def test_an_integrations_own_mode_undoes_every_limit(name, site_from, ha):
    device = site_from(ha.table + DEVICE + f'integration = "{name}"\nreadings.grid_kw = "sensor.p1"').device[0]
    assert (device.readings["grid_kw"][0].entity, len(device.readings)) == ("sensor.p1", 4)
    modes = tomllib.loads(INTEGRATIONS[name].read_text())["modes"]
    lasting = {target for recipe in modes.values() for target, value in recipe.items() if isinstance(value, str | int)}
    forced_powers = {target for target in lasting if re.search("force|ems_power|trigger|autorepeat", target)}
    assert lasting - forced_powers <= modes["own"].keys()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("", "name at least one entity"),
        ('readings.grid_kw = "Grid Power"', "must be an entity id"),
        ('readings.gird_kw = "sensor.a"', "did you mean grid_kw"),
        ('readings.grid_kw = { entity = "sensor.a", unit = "kw" }', "unknown unit"),
        ('setpoints.battery_kw = "sensor.a"', "a sensor cannot be set"),
        ('modes.hold = "script.hold"', "modes.own: missing"),
        ('modes.own = { select.mode = "Auto" }', "put the whole name in quotes"),
        ('modes.own = { "number.a" = "{powr}" }', "must be given a number"),
        ('integration = "sungro"', "did you mean sungrow"),
    ],
)
def test_mistakes_are_named(site_from, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        site_from('[home_assistant]\nurl = "http://127.0.0.1:1"\ntoken_file = "t"\n' + DEVICE + keys)


def test_the_table_is_needed_and_echoes_no_login(site_from):
    with pytest.raises(InputError, match=r"needs a \[home_assistant\] table"):
        site_from(DEVICE + 'readings.grid_kw = "sensor.a"')
    with pytest.raises(InputError, match="without login") as raised:
        site_from('[home_assistant]\nurl = "http://me:secret@127.0.0.1"\ntoken_file = "t"')
    assert "secret" not in str(raised.value)
