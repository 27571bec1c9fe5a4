import random

import pytest

from drivers.device import DeviceError, NothingYet, ReadOnly
from drivers.mqtt.topics import number_in
from edge.runtime.broker import open_link
from edge.runtime.devices import open_driver
from sim.emulators import wire_in_memory
from sim.fleet.broker import LocalBroker
from tests.drivers.devices.conftest import Clock
from tests.drivers.feeds.waiting import until

SITE = """
[[device]]
name = "it"
profile = "mqtt"
readings.grid_kw = { topic = "meter", field = "power.total", scale = 0.001 }
readings.plugged = "car/plugged"
setpoints.ev_current_a = "car/set"
setpoints.on = { topic = "boiler/set", on = "1", off = "0" }
"""


@pytest.fixture(scope="module")
def broker():
    with LocalBroker() as running, open_link(running.table, "test") as link:
        until(lambda: link.connected)
        running.link = link
        yield running


def reading(driver):
    try:
        return driver.read()
    except DeviceError:
        return {}


def test_topics_both_ways(broker, site_from):
    clock, (device,) = Clock(), site_from(SITE).device
    with wire_in_memory([device], clock, broker.link) as rig:
        emulator = rig.emulators["it"]
        driver = open_driver(device, read_only=False, links=rig.links, broker=broker.link, clock=clock)
        with pytest.raises(NothingYet, match="car/plugged, meter"):
            driver.read()
        emulator.show({"grid_kw": 1.5, "plugged": True})
        until(lambda: reading(driver) == {"grid_kw": 1.5, "plugged": True})
        for _ in range(5):
            driver.apply({"ev_current_a": 10, "on": True})
        until(lambda: emulator.writes == 2)
        clock.now_s += 31
        assert emulator.demand(clock()) == {"ev_current_a": 10, "on": True}
        assert driver.read() == {"grid_kw": None, "plugged": True}  # a flow goes stale, a state does not
        driver.release()
        until(lambda: emulator.writes == 4)
        assert emulator.demand(clock() + 10) == {"ev_current_a": 6, "on": False}
        driver.close()


def test_read_only_publishes_nothing(broker, site_from):
    driver = open_driver(site_from(SITE).device[0], read_only=True, links=None, broker=broker.link)
    with pytest.raises(ReadOnly):
        driver.apply({"on": True})
    driver.close()


def test_the_read_command_takes_retained_messages(broker, gridling, tmp_path):
    broker.link.publish("kept", "55", qos=1, retain=True)
    entry = '[[device]]\nname = "it"\nprofile = "mqtt"\nreadings.soc = { topic = "kept", scale = 0.01 }'
    (tmp_path / "site.toml").write_text(f"[mqtt]\nport = {broker.port}\n{entry}")
    assert gridling("read", tmp_path / "site.toml", "--json", "--wait", 60).json["it"]["soc"] == 0.55


@pytest.mark.parametrize(
    "payload, field, expected",
    [
        (b" -12.5\n", "", -12.5),
        (b"ON", "", 1),
        (b"unavailable", "", None),
        (b"", "", None),
        (b"nan", "", None),
        (b'{"a": [{"b": "7"}]}', "a.0.b", 7),
        (b'{"a.b": false}', "a.b", 0),
        (b'{"a": null}', "a", None),
        (b"[" * 60_000, "a", None),
    ],
    ids=range(9),
)
def test_payloads(payload, field, expected):
    assert number_in(payload, field) == expected


def test_fuzz_noise_is_unknown():
    dice = random.Random(4)
    assert {number_in(b"\xff" + dice.randbytes(12), dice.choice(("", "a.0"))) for _ in range(500)} == {None}
