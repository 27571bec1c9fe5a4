"""Drivers and commands over real sockets and ptys, and emulators under an independent client."""

import dataclasses
import re
import shutil
import socket
import subprocess

import pytest

from drivers.device import ReadOnly, Unreachable
from drivers.errors import InputError
from edge.commands.read.once import read_patiently
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import start_emulators
from tests.drivers.devices.conftest import Clock
from tests.drivers.devices.test_profiles import CAR, CONTROLS, HOUSE, READINGS

TCP = {"host": "127.0.0.1", "timeout_seconds": 30}


def device(profile, name="it", **keys):
    return Device(name=name, profile=profile, **({"timeout_seconds": 30} if "serial" in keys else TCP) | keys)


@pytest.mark.parametrize("profile", READINGS)
@pytest.mark.parametrize("wire", ["tcp", "pty"])
def test_every_profile_over_the_wire(tmp_path, profile, wire):
    keys, setpoints, expected, resting, _ = CONTROLS.get(profile, ({}, {}, {}, {}, False))
    clock, place = Clock(), {"serial": tmp_path / "tty"} if wire == "pty" else {}
    with start_emulators([device(profile, **keys, **place)], clock, anywhere=True) as rig:
        emulator = rig.emulators["it"]
        emulator.show(READINGS[profile])
        emulator.period_s, emulator._due_s = 0, 0
        driver = open_driver(rig.devices[0], read_only=False, links=rig.links, clock=clock)
        for link in rig.links._links.values():
            link.pause_s = 0
        values = read_patiently(driver, 60)
        assert {key: values[key] for key in READINGS[profile]} == pytest.approx(READINGS[profile], abs=1e-3)
        driver.apply(setpoints)
        clock.now_s += 10
        assert emulator.demand(clock()) == pytest.approx(expected)
        driver.release()
        assert emulator.demand(clock() + 10) == resting
        driver.close()


@pytest.mark.parametrize("fault", ["silent", "garbage"])
@pytest.mark.parametrize("wire", ["tcp", "gateway", "pty"])
def test_one_failing_device_leaves_its_bus_usable(tmp_path, wire, fault):
    place = {"pty": {"serial": tmp_path / "tty"}, "gateway": {"rtu_over_tcp": True}, "tcp": {}}[wire]
    devices = [device("sdm630", "bad", unit=1, **place), device("sdm120", "good", unit=2, **place)]
    with start_emulators(devices, anywhere=True) as rig:
        bad, good = (open_driver(table, read_only=True, links=rig.links) for table in rig.devices)
        assert bad.bus == good.bus
        (link,) = rig.links._links.values()
        rig.emulators["good"].show({"grid_kw": 1.5})
        rig.emulators["bad"].fault, link.timeout_s = fault, 0.1
        with pytest.raises(Unreachable):
            bad.read()
        rig.emulators["bad"].fault, link.timeout_s = None, 30
        assert good.read()["grid_kw"] == 1.5
        assert bad.read()["grid_kw"] == 0


@pytest.mark.parametrize("profile, way", [("deye-3p", "solarman"), ("sofar-hyd", "solarman"), ("goodwe-et", "udp")])
def test_wifi_sticks(profile, way):
    with start_emulators([device(profile, **{way: True})], Clock(), anywhere=True) as rig:
        emulator, driver = rig.emulators["it"], open_driver(rig.devices[0], read_only=False, links=rig.links)
        (link,) = rig.links._links.values()
        emulator.show(HOUSE)
        emulator.fault, link.timeout_s, link.pause_s = "garbage", 0.1, 0
        with pytest.raises(Unreachable):
            driver.read()
        emulator.fault, link.timeout_s = None, 30
        assert driver.read()["battery_kw"] == 2.1
        driver.apply({"battery_kw": 1.2})
        assert set(emulator.demand(1010).values()) == {1.2}


def test_a_wrong_serial_number_is_named():
    rig = start_emulators([device("deye-3p", solarman=True, logger_serial=5)], anywhere=True)
    with rig, pytest.raises(Unreachable, match="serial number is 2712345678, not 5"):
        open_driver(rig.devices[0], read_only=True, links=rig.links).read()


def test_a_console_on_the_port_is_named(tmp_path, monkeypatch, caplog):
    with start_emulators([device("sdm630", serial=tmp_path / "tty")]) as rig:
        (tmp_path / "active").write_text(f"tty1 {(tmp_path / 'tty').resolve().name}\n")
        monkeypatch.setattr("drivers.ports.CONSOLES", tmp_path / "active")
        open_driver(rig.devices[0], read_only=True, links=rig.links).read()
    assert "console shares this port" in caplog.text


def test_read_only_lets_no_write_reach_the_socket():
    with start_emulators([device("sunspec")], anywhere=True) as rig:
        driver = open_driver(rig.devices[0], read_only=True, links=rig.links)
        with pytest.raises(ReadOnly):
            driver.apply({"battery_kw": 1})
        assert rig.emulators["it"].writes == 0


def test_two_channels_of_one_relay_board():
    with start_emulators([device("relay", "a"), device("relay", "b", channel=2)], Clock(), anywhere=True) as rig:
        open_driver(rig.devices[1], read_only=False, links=rig.links).apply({"on": True})
        assert [rig.emulators[name].demand(1001) for name in "ab"] == [{"on": False}, {"on": True}]


def test_emulators_stay_on_loopback_and_replace_no_file(tmp_path):
    with pytest.raises(InputError, match="loopback"):
        start_emulators([device("sdm630", host="meter.invalid")])
    (tmp_path / "tty").write_text("mine")
    with pytest.raises(InputError, match="free path"):
        start_emulators([device("sdm630", serial=tmp_path / "tty")])
    assert (tmp_path / "tty").read_text() == "mine"


def mbpoll(table, *words):
    if not shutil.which("mbpoll"):
        pytest.skip("mbpoll is not installed")
    options, values = [word for word in words if isinstance(word, str)], [w for w in words if not isinstance(w, str)]
    place = ["-m", "rtu", "-P", "none", table.serial] if table.serial else ["-p", table.port, table.host]
    command = ["mbpoll", "-0", "-1", "-o", "10", *" ".join(options).split(), *place, *values]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return [float(number) for number in re.findall(r"^\[\d+\]:\s+(-?[\d.]+)", done.stdout, re.MULTILINE)]


@pytest.mark.parametrize(
    "profile, options, expected",
    [
        ("sunspec", "-r 40084", 1900),
        ("victron-gx", "-a 100 -r 843", 43),
        ("sungrow-sh", "-t 3:int -r 13009", 1380),
        ("deye-1p", "-r 186", 4000),
        ("deye-3p", "-t 4:int -r 20", 120_000),
        ("solaredge", "-t 4:float -r 57716", 2100),
        ("sdm120", "-t 3:float -B -r 12", -1380),
        ("sdm630", "-t 3:float -B -r 52", -1380),
        ("alfen-eve", "-t 4:float -B -r 344", 6900),
        ("heidelberg", "-t 3 -r 5", 7),
        ("relay", "-t 0 -r 0", 0),
        ("dimming-contact", "-t 1 -r 0", 1),
    ],
)
def test_mbpoll_reads_each_emulator(profile, options, expected):
    with start_emulators([device(profile)], anywhere=True) as rig:
        rig.emulators["it"].show(HOUSE | CAR | {"dimmed": True})
        assert mbpoll(rig.devices[0], options) == [expected]


def test_mbpoll_commands_an_emulator_over_rtu(tmp_path):
    with start_emulators([device("heidelberg", serial=tmp_path / "tty")], Clock()) as rig:
        mbpoll(rig.devices[0], "-r 261", 105)
        assert mbpoll(rig.devices[0], "-r 261") == [105]
        assert rig.emulators["it"].demand(1010) == {"ev_current_a": 10.5}
        assert rig.emulators["it"].demand(1020) == {"ev_current_a": 0}
    assert not list(tmp_path.iterdir())


def test_read_warns_of_a_backwards_meter_and_reports_a_lost_device(gridling, tmp_path):
    with (
        start_emulators([dataclasses.replace(device("sunspec"), invert=True)], anywhere=True) as rig,
        socket.socket() as shut,
    ):
        rig.emulators["it"].show({"grid_kw": 1.5, "soc": 0.5})
        site = tmp_path / "site.toml"
        entry = '[[device]]\nname = "{}"\nprofile = "sunspec"\nhost = "127.0.0.1"\nport = {}\ntimeout_seconds = 30\n'
        site.write_text(entry.format("it", rig.devices[0].port))
        assert "wired backwards" in gridling("read", site).err
        site.write_text(site.read_text() + "invert = true\n")
        assert gridling("read", site).err == ""
        shut.bind(("127.0.0.1", 0))
        site.write_text(site.read_text() + entry.format("lost", shut.getsockname()[1]))
        outcome = gridling("read", site)
    assert outcome.code == 1 and "1.5" in outcome.out and re.search("lost: .*cannot connect", outcome.err)
