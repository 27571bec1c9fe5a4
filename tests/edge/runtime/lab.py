"""A whole controller with real drivers, wired to emulators through memory, on a clock that the test moves."""

import numpy as np

from drivers.files import History, Session
from edge.runtime.host import Runtime
from sim.emulators import wire_in_memory
from sim.emulators.serve import EmulatedSite, VirtualClock
from sim.generated.synthetic import JUNE_2026_S
from sim.plant import Plant

START_S = JUNE_2026_S + 10 * 86400 + 2 * 3600

BASICS = """
[site]
timezone = "Europe/Amsterdam"
[control]
horizon_hours = 8
state_dir = "state"
"""
# Cheap until 03:00 and dear after, so a plan made at the start charges flat out.
CHEAP_HOUR = """
[tariff]
buy = [{ from = "02:00", to = "03:00", price = 0.05 }, { price = 0.6 }]
sell = [{ from = "02:00", to = "03:00", price = 0.0 }, { price = 0.5 }]
"""
BATTERY = """
[[battery]]
capacity_kwh = 10
charge_kw = 4
discharge_kw = 4
initial_soc = 0.3
"""
CAR = """
[[ev]]
charge_kw = 11.04
mode = "now"
"""


def device(name, profile, port, extra=""):
    return f'[[device]]\nname = "{name}"\nprofile = "{profile}"\nhost = "127.0.0.1"\nport = {port}\n{extra}\n'


METER = device("meter", "sdm630", 1)
INVERTER = device("inverter", "sunspec", 2)
CHARGER = device("charger", "alfen-eve", 3)
HOME = BASICS + CHEAP_HOUR + BATTERY + CAR + METER + INVERTER + CHARGER


class Lab:
    def __init__(self, site, load_kw=1.0, pv_kw=0.0, read_only=False):
        self.site, self.clock = site, VirtualClock(START_S)
        history = History(START_S, 3600, np.array([load_kw]), np.array([pv_kw]))
        self.plant = Plant(site, history, [Session(table.name, START_S, START_S + 86400, 60.0) for table in site.ev])
        self.rig = wire_in_memory(site.device, self.clock.steady_s)
        self.emulators = self.rig.emulators
        self.home = EmulatedSite(site, self.plant, self.rig)
        self.home.advance(START_S, 1, self.clock.time_s)
        self.start(read_only)

    def start(self, read_only=False):
        """Without a `close` before it, this is a restart after a crash."""
        self.runtime = Runtime(self.site, read_only, self.clock, self.rig.links)
        self.controller = self.runtime.controller

    def set_load(self, kw):
        self.plant.history.load_kw[:] = kw

    def run(self, seconds, ticking=True):
        """Returns the grid flow after each tick."""
        tick_s, flows_kw = self.site.control.tick_seconds, []
        for _ in range(round(seconds / tick_s)):
            if ticking:
                self.runtime.step()
            self.clock.time_s += tick_s
            self.home.advance(int(self.clock.time_s - tick_s), tick_s, self.clock.time_s)
            flows_kw.append(self.plant.grid_kw)
        return np.array(flows_kw)

    def demand(self, name):
        return self.emulators[name].demand(self.clock.time_s)

    def kw(self, kind):
        return self.plant.power_kw(kind)

    def health(self, group, name):
        return self.runtime.health()[group][name]
