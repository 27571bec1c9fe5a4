import contextlib

import pytest

from edge.runtime.devices import Links, open_driver
from tests.drivers.homeassistant.stand_in import StandIn

BATTERY = "[[battery]]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
DEVICE = '[[device]]\nname = "ha"\nprofile = "home-assistant"\n'


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def ha(tmp_path):
    with contextlib.closing(StandIn(tmp_path)) as stand_in:
        yield stand_in


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def opened(site_from, clock, monkeypatch):
    """Opens a device with these keys. Calls are waited for, however slow this machine is."""
    monkeypatch.setattr("drivers.homeassistant.driver._APPLY_PATIENCE_S", 60)

    def open_device(server, keys, read_only=False):
        site = site_from(server.table + BATTERY + DEVICE + "timeout_seconds = 60\nwatchdog_seconds = 9000\n" + keys)
        return open_driver(site.device[0], read_only=read_only, links=links, site=site, clock=clock)

    with contextlib.closing(Links()) as links:
        yield open_device
