"""`gridling probe`, against emulators on loopback. No port is touched that a test has not opened."""

import contextlib
import dataclasses
import socket
import tomllib

import pytest

from drivers.profiles import shipped, shipped_names
from edge.commands.probe import identify, search
from edge.site.devices import Device
from sim.emulators import start_emulators, wire_in_memory
from tests.drivers.devices.conftest import MODBUS, SHOWN, Clock

KNOWN = [name for name in MODBUS if not shipped(name).layout.has_channels] + ["sunspec"]
WEB = [name for name in shipped_names() if shipped(name).protocol == "http"]


@pytest.fixture
def served(monkeypatch):
    """Without the pauses that real devices need."""
    monkeypatch.setattr("time.sleep", lambda _: None)
    with contextlib.ExitStack() as stack:

        def serve(*devices, anywhere=True):
            rig = stack.enter_context(start_emulators(devices, anywhere=anywhere))
            for emulator in rig.emulators.values():
                emulator.show(SHOWN)
            return rig

        yield serve


def device(profile, **keys):
    return Device(**{"name": profile, "profile": profile, "host": "127.0.0.1"} | keys)


@pytest.mark.parametrize("profile", KNOWN)
@pytest.mark.parametrize("zeros", [False, True])
def test_each_device_is_taken_for_itself_alone(monkeypatch, profile, zeros):
    """Some devices give zeros for any register at any unit."""
    rig = wire_in_memory([device(profile)], Clock())
    emulator = rig.emulators[profile]
    emulator.show(SHOWN)
    if zeros:
        emulator.read = lambda table, first, count: [emulator.tables[table].get(first + n, 0) for n in range(count)]
        if profile != "sunspec":
            next(iter(rig.ends.values())).units.update(dict.fromkeys(range(256), emulator))
    monkeypatch.setattr(identify, "Links", lambda: rig.links)
    found = identify.Probe(device("sunspec", port=rig.devices[0].port)).run()
    assert [finding.device.profile for finding in found] == [profile] and emulator.writes == 0


def test_a_device_that_has_moved_to_unit_1_is_found(monkeypatch):
    rig = wire_in_memory([device("bender", unit=1)], Clock())
    monkeypatch.setattr(identify, "Links", lambda: rig.links)
    (found,) = identify.Probe(device("sunspec", port=rig.devices[0].port)).run()
    assert (found.device.profile, found.device.unit) == ("bender", 1)


@pytest.mark.parametrize(
    "profile, keys, flags",
    [
        ("sunspec", {}, []),
        ("keba", {}, []),
        ("deye-3p", {"solarman": True}, ["--solarman", "--unit", 1]),
        ("goodwe-et", {"udp": True}, ["--udp", "--unit", 247]),
    ],
)
def test_the_printed_entry_works(served, gridling, tmp_path, profile, keys, flags):
    rig = served(device(profile, **keys))
    probed = gridling("probe", f"127.0.0.1:{rig.devices[0].port}", "--timeout", 30, *flags)
    (entry,) = tomllib.loads(probed.out)["device"]
    assert entry["profile"] == profile
    (tmp_path / "site.toml").write_text(probed.out + "timeout_seconds = 30")
    values = gridling("read", tmp_path / "site.toml", "--json").json[entry["name"]]
    assert values.get("ev_kw") == SHOWN["ev_kw"] or values["soc"] == SHOWN["soc"]
    assert rig.emulators[profile].writes == 0


@pytest.mark.parametrize("profile", WEB)
def test_web_devices(served, monkeypatch, tmp_path, profile):
    (tmp_path / "token").write_text("secret")
    needs_token = shipped(profile).layout.auth == "bearer"
    rig = served(device(profile, token="secret" if needs_token else None))
    address = device("sunspec", port=rig.devices[0].port, timeout_seconds=30, token_file=tmp_path / "token")
    address = dataclasses.replace(address, tls=rig.devices[0].tls)
    monkeypatch.setattr(identify, "WEB_PORTS", (address.port,))
    assert [finding.device.profile for finding in identify.Probe(address, thorough=False).run()] == [profile]


@pytest.mark.parametrize("profile", ["dsmr", "sml"])
def test_a_meter_is_heard_on_a_serial_port(served, gridling, tmp_path, monkeypatch, profile):
    monkeypatch.setattr(identify, "QUICK_LISTEN_S", 0)
    rig = served(Device(name="it", profile=profile, serial=tmp_path / "tty"), anywhere=False)
    rig.emulators["it"].period_s = 0
    (found,) = gridling("probe", tmp_path / "tty", "--json", "--timeout", 0.05).json["devices"]
    assert found["entry"] == {"name": "meter", "profile": profile, "serial": str(tmp_path / "tty")}


def test_a_subnet_is_searched_and_one_host_alone_is_not(served, gridling, monkeypatch):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))  # held, so that the port is nobody else's
        port = spare.getsockname()[1]
        hosts = {"sdm630": "127.77.0.2", "sdm120": "127.77.0.3", "vestel": "127.77.0.5"}
        served(*(device(name, host=host, port=port) for name, host in hosts.items()), anywhere=False)
        monkeypatch.setattr(search, "USUAL_PORTS", (port,))
        entries = tomllib.loads(gridling("probe", "127.77.0.0/29", "--timeout", 30).out)["device"]
        assert {entry["profile"]: entry["host"] for entry in entries} == hosts
        assert len({entry["name"] for entry in entries}) == 3
        assert len(gridling("probe", "127.77.0.5", "--json", "--timeout", 30).json["devices"]) == 1
        assert "cannot connect" in gridling("probe", "127.77.0.6").err


@pytest.mark.parametrize(
    "subnet, complaint",
    [("127.0.0.0/8", "limit of 1024"), ("127.0.0.0/33", "not a subnet"), ("127.0.300.0/24", "not a")],
)
def test_a_subnet_that_cannot_be_searched_is_refused(gridling, subnet, complaint):
    outcome = gridling("probe", subnet)
    assert outcome.code == 2 and complaint in outcome.err
