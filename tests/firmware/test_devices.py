"""The board's drivers on the unix port, against the emulators on ptys and loopback."""

import dataclasses
import time

import pytest

from edge.runtime.devices import Links, open_driver
from edge.site import load_site
from sim.emulators import start_emulators
from sim.micropython import ROOT
from tests.edge.core.homes import battery

OPEN = """
import bench
from gridling.board import Board
board = Board(path, lambda name, baud, framing: bench.Uart(ptys[name]))
station = board._stations[0]
"""
SHOWN = {"grid_kw": -2.5, "pv_kw": 4.0, "battery_kw": 1.2, "soc": 0.6, "ev_kw": 3.7, "plugged": True, "charging": True}


@pytest.fixture
def wired(unix, exported):
    rigs = []

    def wire(site):
        patient = [dataclasses.replace(device, timeout_seconds=20.0) for device in site.device]
        rigs.append(rig := start_emulators(patient, anywhere=True))
        ptys = {device.serial.name: str(device.serial) for device in rig.devices if device.serial}
        unix.run(OPEN, path=exported(dataclasses.replace(site, device=rig.devices)), ptys=ptys)
        unix.run("for each in board._stations:\n    getattr(each.driver, '_link', each).pause_ms = 0")
        return rig

    yield wire
    for rig in rigs:
        rig.__exit__()


def settled(emulator):
    return emulator.demand(time.monotonic() + 10)


def tick_until(unix, done):
    deadline_s = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline_s, unix.value("board.status()")
        unix.run("board.tick()")


@pytest.mark.parametrize(
    ("profile", "keys"),
    [
        ("sdm630", 'serial = "bus"\ninvert = true'),
        ("sdm120", 'serial = "bus"\nrole = "pv"'),
        ("heidelberg", 'serial = "bus"'),
        ("sungrow-sh", 'serial = "bus"'),
        ("deye-3p", 'host = "127.0.0.1"\nrtu_over_tcp = true'),
        ("victron-gx", 'host = "127.0.0.1"\nignore = "pv_kw"'),
        ("alfen-eve", 'host = "127.0.0.1"'),
        ("relay", 'serial = "bus"'),
        ("kostal-plenticore", 'host = "127.0.0.1"'),
        ("deye-1p", 'serial = "bus"'),
        ("keba", 'host = "127.0.0.1"'),
        ("solax-hybrid", 'serial = "bus"'),
    ],
)
def test_a_board_reads_what_the_full_driver_reads(unix, wired, site_from, profile, keys):
    rig, links = wired(site_from(f'[[device]]\nname = "it"\nprofile = "{profile}"\n{keys}')), Links()
    rig.emulators["it"].show(SHOWN)
    unix.run("station.poll()")
    values, driver = unix.value("station.values"), open_driver(rig.devices[0], read_only=True, links=links)
    full = driver.read()
    driver.close()
    assert values and values == pytest.approx({key: full[key] for key in values}, abs=1e-5)
    assert set(values) >= set(full) & set(SHOWN)


def test_the_example_site_charges_within_its_fuse_and_hands_back(unix, wired):
    rig = wired(load_site(ROOT / "firmware/site.toml"))
    meter, charger = rig.emulators["meter"], rig.emulators["charger"]
    meter.show({"grid_kw": 15 * 0.69})  # 15 A of the 25 on each phase
    charger.show({"plugged": True})
    unix.run("board.command('car', 'mode', 'now')")
    tick_until(unix, lambda: unix.value("board.status()['grid_kw']") and 70 < charger.tables["holding"][261] < 150)
    assert 9 <= settled(charger)["ev_current_a"] <= 10
    writes = charger.writes
    unix.run("board.tick()")
    assert charger.writes == writes
    unix.run("board.release()")
    assert charger.tables["holding"][261] == 60


def test_a_battery_is_steered_over_tcp_and_left_alone_once_it_is_silent(unix, wired, site_from):
    device = '[[device]]\nname = "gx"\nprofile = "victron-gx"\nhost = "127.0.0.1"\n'
    gx = wired(site_from(battery(reserve_soc=0.6) + device)).emulators["gx"]
    gx.show({"grid_kw": 2.0, "battery_kw": 0.0, "soc": 0.5})
    unix.run("board.tick()")
    assert settled(gx)["grid_kw"] == pytest.approx(2.0, abs=0.002)  # the reserve is not to be spent on the house
    gx.fault = "silent"
    unix.run("station.driver._link.timeout_ms = 20\nstation._age_s = 1e6\nboard.tick()")
    assert unix.value("board.status()['problems']") == {"gx": "no answer within 20 ms"}
    assert unix.value("board.controller.tick.orders[0].released")
    gx.fault = None
    unix.run("station.driver._link.timeout_ms = 20000")
    tick_until(unix, lambda: not unix.value("board.status()['problems']"))
    assert gx.flash_writes == 0


def test_a_digest_of_the_first_release_is_understood(unix, wired, site_from):
    rig = wired(site_from('[[device]]\nname = "it"\nprofile = "alfen-eve"\nhost = "127.0.0.1"'))
    rig.emulators["it"].show(SHOWN)
    steps = {"offered": "True", "write": [["limit", "floor(ev_current_a * 10) / 10"]], "release": [["limit", "6"]]}
    digest = {"unit": 1, "single_writes": False, "constants": {"watchdog_s": 60.0}, "identity": "True"}
    digest |= {"requests": [["holding", 344, 2], ["holding", 1210, 2]], "controls": {"ev_current_a": steps}}
    digest["formulas"] = {"ev_kw": "known(lambda: power, lambda: 0)"}
    digest["registers"] = {
        "power": ["holding", [344, 345], "f", 0.001, [], False],
        "limit": ["holding", [1210, 1211], "f", 1.0, [], True],
    }
    unix.run("old = type(station.driver)(station.driver._link, digest)", digest=digest)
    assert unix.value("old.read()") == pytest.approx({"ev_kw": 3.7})
    unix.run("old.apply({'ev_current_a': 7.55})")
    assert settled(rig.emulators["it"]) == {"ev_current_a": 7.5}


def test_a_band_reaches_a_device_that_takes_one(unix, wired, site_from):
    rig = wired(site_from('[[device]]\nname = "it"\nprofile = "sma-hybrid"\nhost = "127.0.0.1"'))
    rig.emulators["it"].show(SHOWN)
    unix.run("station.poll()\nstation.driver.apply({'battery_kw': 1.0, 'battery_low_kw': 0.0, 'battery_high_kw': 4.0})")
    assert settled(rig.emulators["it"]) == {"battery_low_kw": 0, "battery_high_kw": 4}


def test_garbage_on_the_bus_is_no_reading(unix, wired, site_from):
    meter = wired(site_from('[[device]]\nname = "it"\nprofile = "sdm120"\nserial = "bus"')).emulators["it"]
    meter.fault = "garbage"
    unix.run("station.driver._link.timeout_ms = 200\nstation.poll()")
    assert unix.value("[station.values, bool(station.problem)]") == [{}, True]
