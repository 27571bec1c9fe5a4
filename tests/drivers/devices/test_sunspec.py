import json

import pytest

from drivers.device import DeviceError, Options, Unreachable
from drivers.sunspec.driver import SunSpec
from edge.site.devices import Device
from sim.emulators import start_emulators
from sim.emulators.modbus import Bus
from sim.emulators.sunspec import Chain
from tests.drivers.devices.conftest import Clock

HOUSE = {"grid_kw": -1.38, "pv_kw": 4.0, "battery_kw": -2.1, "soc": 0.43, "grid_l1_a": -2.0}


def wired(models=Chain.HYBRID, maker="Fronius", **options):
    clock, bus = Clock(), Bus()
    emulator = bus.units[1] = Chain(Device(name="it"), clock, models, maker)
    emulator.show(HOUSE)
    return SunSpec(Options(**options), "bus", clock, bus, 1), emulator


@pytest.mark.parametrize(
    "capture, profile, expected",
    [
        ("sunspec/sma_sb36_2023-08-10", "sunspec", {"pv_kw": 1.08}),
        ("sunspec/sma_sb36_2025-05-18", "sunspec", {"pv_kw": 3.68}),
        ("sunspec/sma_sb36_2025-06-08_night", "sunspec", {}),
        ("sunspec/fimer_pvs_2024-07-22", "sunspec", {"pv_kw": 141.38}),
        ("sunspec/solaredge_se17k_3phase", "sunspec", {"pv_kw": 0.865}),
        ("sunspec/solaredge_se17k_3phase", "solaredge", {"pv_kw": 0.865}),
        ("sunspec/emulated_der_7xx", "sunspec", {"pv_kw": 9.8}),
        (
            "sunspec/solaredge_se10k_sparse",
            "solaredge",
            {"grid_kw": -3.484, "pv_kw": 0, "battery_kw": 5.002, "soc": 2 / 3},
        ),
        ("eastron/sdm630_input_0-79", "sdm630", {"grid_kw": 1.82089}),
    ],
)
def test_real_dumps(measured, gridling, tmp_path, capture, profile, expected):
    dump = json.loads((measured / "captures" / f"{capture}.json").read_text())
    with start_emulators([Device(name="it", profile=profile, host="127.0.0.1")], anywhere=True) as rig:
        rig.emulators["it"].tables = {
            table: {int(address): word for address, word in dump.get(table, {}).items()}
            for table in ("holding", "input")
        }
        site = tmp_path / "site.toml"
        address = f'host = "127.0.0.1"\nport = {rig.devices[0].port}\ntimeout_seconds = 30'
        site.write_text(f'[[device]]\nname = "it"\nprofile = "{profile}"\n{address}')
        values = gridling("read", site, "--json").json["it"]
    for key in ("grid_kw", "pv_kw", "battery_kw", "soc"):
        assert values[key] == pytest.approx(expected.get(key), abs=1e-4), key


@pytest.mark.parametrize("models", [Chain.HYBRID, Chain.FLOAT_HYBRID, (103, 802, 203)])
@pytest.mark.parametrize("maker", ["Fronius", "SolarEdge"])
def test_every_layout_reads_alike(models, maker):
    values = wired(models, maker)[0].read()
    assert {key: values[key] for key in HOUSE} == pytest.approx(HOUSE)


def test_a_band_becomes_the_registers_worked_by_hand():
    driver, emulator = wired()
    driver.apply({"battery_low_kw": 2.5, "battery_high_kw": 8, "battery_kw": 2.5})
    start = emulator.at[124]
    assert [emulator.get(start + offset, "i16") for offset in (5, 12, 13, 15, 17)] == [3, -2500, 8000, 60, 1]


def test_a_band_can_jump_without_passing_through_an_empty_one():
    driver, emulator = wired()
    for low_kw, high_kw in ((4, 5), (-5, -4), (0, 0), (20, 30), (-1, 1)):
        driver.apply({"battery_low_kw": low_kw, "battery_high_kw": high_kw})
    assert emulator.demand(1030) == {"battery_low_kw": -1, "battery_high_kw": 1}
    assert emulator.flash_writes == 1


def test_an_exact_setpoint_outside_the_band_wins():
    driver, emulator = wired()
    driver.apply({"battery_low_kw": 3, "battery_high_kw": 5, "battery_kw": 1})
    assert emulator.demand(1030) == {"battery_low_kw": 1, "battery_high_kw": 1}


@pytest.mark.parametrize("models", [Chain.PV_ONLY, (701, 702, 704)])
def test_the_pv_limit_is_set_lifted_and_reverts(models):
    driver, emulator = wired(models)
    driver.apply({"pv_limit_kw": 2.5})
    assert driver.controls == {"pv_limit_kw"}
    assert emulator.demand(1030) == {"pv_limit_kw": 2.5}
    assert emulator.demand(1070) == {}
    driver.clock.now_s = 1070
    driver.apply({"pv_limit_kw": 3})
    driver.apply({"pv_limit_kw": None})
    assert emulator.demand(1080) == {}


def test_an_sma_is_switched_on_once_and_lifted_by_its_percentage():
    driver, emulator = wired(Chain.PV_ONLY, "SMA")
    emulator.in_flash = frozenset(emulator.at[123] + offset for offset in (7, 9))
    for limit_kw in (1, 2, None, 3, None):
        driver.apply({"pv_limit_kw": limit_kw})
    assert (emulator.demand(1030), emulator.flash_writes, driver.flash.used) == ({"pv_limit_kw": 10}, 2, 2)


def test_a_hybrids_limit_leaves_room_for_the_battery():
    driver, emulator = wired()
    driver.apply({"pv_limit_kw": 3, "battery_kw": 2})
    assert emulator.get(emulator.at[123] + 5) == 1000  # 1 kW of 10


def test_the_700_models_take_active_and_reactive_power():
    driver, emulator = wired(Chain.DER)
    assert driver.read() == {"soc": 0.43, "battery_kw": -2.1, "battery_kvar": 0}
    driver.apply({"battery_kw": 1.5, "battery_kvar": -0.7})
    assert emulator.demand(1030) == {"battery_kw": 1.5, "battery_kvar": -0.7}
    assert emulator.demand(1070) == {}


def test_a_refused_limit_does_not_keep_the_battery_forced():
    driver, emulator = wired()
    driver.apply({"pv_limit_kw": 3, "battery_kw": 2})
    emulator.writable.remove(emulator.at[123] + 9)
    with pytest.raises(DeviceError, match="no such register"):
        driver.release()
    assert set(emulator.demand(1030)) == {"pv_limit_kw"}


def test_models_are_found_again_after_an_outage():
    driver, emulator = wired()
    driver.read()
    emulator.fault = "silent"
    with pytest.raises(Unreachable):
        driver.read()
    emulator.fault, emulator.models, emulator.at = None, Chain.FLOAT_HYBRID, {}
    emulator.reboot()
    assert driver.read()["battery_kw"] == -2.1


def test_models_that_move_without_an_outage_are_not_misread():
    driver, emulator = wired()
    driver.read()
    emulator.models, emulator.at = Chain.FLOAT_HYBRID, {}
    emulator.reboot()
    with pytest.raises(DeviceError, match="moved"):
        driver.read()
    assert driver.read()["battery_kw"] == -2.1


def test_an_ignored_battery_is_left_alone():
    driver, emulator = wired(ignore=("battery_kw",))
    driver.apply({"battery_kw": 2})
    assert (driver.controls, emulator.writes) == ({"pv_limit_kw"}, 0)
