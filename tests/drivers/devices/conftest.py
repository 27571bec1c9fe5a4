import dataclasses

import pytest

from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import wire_in_memory


class Clock:
    def __init__(self):
        self.now_s = 1000.0

    def __call__(self):
        return self.now_s


@dataclasses.dataclass
class Pair:
    """A driver wired straight to its emulator."""

    clock: Clock
    rig: object

    def __post_init__(self):
        self.emulator = self.rig.emulators["it"]
        self.driver = self.fresh()

    def fresh(self, read_only=False):
        return open_driver(self.rig.devices[0], read_only=read_only, links=self.rig.links, clock=self.clock)

    def after(self, seconds):
        self.clock.now_s += seconds
        return self.emulator.demand(self.clock.now_s)

    def hold(self, setpoints, seconds=10):
        for _ in range(seconds):
            self.driver.read()
            self.driver.apply(setpoints)
            demand = self.after(1)
        return demand


@pytest.fixture
def pair():
    def build(profile, **keys):
        clock = Clock()
        return Pair(clock, wire_in_memory([Device(name="it", profile=profile, host="127.0.0.1", **keys)], clock))

    return build
