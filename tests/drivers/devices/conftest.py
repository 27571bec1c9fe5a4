import dataclasses

import pytest

from drivers.profiles import shipped, shipped_names
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import wire_in_memory

MODBUS = [name for name in shipped_names() if shipped(name).protocol == "modbus"]
KEYS = {"battery_max_a": 100, "rated_kw": 10}
SHOWN = {"grid_kw": -1.38, "grid_l1_a": -8.0, "grid_l2_a": 5.0, "grid_l3_a": -3.0, "grid_kvar": 0.3}
SHOWN |= {"pv_kw": 4.0, "battery_kw": 2.1, "soc": 0.43, "grid_available": True, "dimmed": True}
SHOWN |= {"ev_kw": 6.9, "ev_l1_a": 10.0, "ev_l2_a": 11.0, "ev_l3_a": 9.0, "ev_kwh": 1234.5}
SHOWN |= {"plugged": True, "charging": True}
SHOWN |= {"charge_limit_kw": 4.0, "discharge_limit_kw": 6.0}


def steering(setpoint):
    keys = {setpoint, "grid_kw"} if setpoint == "battery_kw" else {setpoint}
    return [name for name in MODBUS if any(control.setpoint in keys for control in shipped(name).layout.controls)]


def resting_a(profile):
    """What a charger gives when nobody controls it."""
    behaviour = shipped(profile).layout.behaviours.get("ev_current_a")
    return 0 if behaviour and behaviour.fallback and behaviour.fallback({}) == 0 else 6


def battery(low_kw, high_kw, exact_kw, following=False):
    band = {"battery_low_kw": low_kw, "battery_high_kw": high_kw, "battery_following": following}
    return band | {"battery_kw": exact_kw, "grid_kw": exact_kw + 0.5}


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

    def hold(self, setpoints, ticks=10, step_s=1):
        for _ in range(ticks):
            self.driver.read()
            self.driver.apply(setpoints)
            demand = self.after(step_s)
        return demand


@pytest.fixture
def pair():
    def build(profile, **keys):
        clock = Clock()
        return Pair(clock, wire_in_memory([Device(name="it", profile=profile, host="127.0.0.1", **keys)], clock))

    return build
