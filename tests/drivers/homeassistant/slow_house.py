"""The whole runtime in simulated time, behind a grid sensor that is renewed every 2 s and a battery's every 10 s."""

import random
from datetime import UTC, datetime

from edge.runtime.host import Runtime
from sim.emulators.serve import VirtualClock

NOON_S = datetime(2026, 6, 1, 12, tzinfo=UTC).timestamp()
CAPACITY_KWH = 30
SITE = f"""
[site]
timezone = "UTC"

[control]
horizon_hours = 12
state_dir = "state"

[[battery]]
capacity_kwh = {CAPACITY_KWH}
charge_kw = 5
discharge_kw = 5

[[device]]
name = "ha"
profile = "home-assistant"
timeout_seconds = 60
readings.grid_kw = "sensor.grid"
readings.battery_kw = "sensor.battery"
readings.soc = "sensor.soc"
"""
SECOND_DEVICE = '[[device]]\nname = "inverter"\nprofile = "home-assistant"\ntimeout_seconds = 60\n'
SITE_OF_TWO = SITE.replace("readings.battery_kw", SECOND_DEVICE + "readings.battery_kw")
BY_POWER = 'setpoints.battery_kw = "number.power"\n'
BY_MODES = """
modes.own = { "select.mode" = "Auto" }
modes.hold = { "select.mode" = "Hold" }
modes.charge = { "number.power" = "{power}", "select.mode" = "Charge" }
modes.discharge = { "number.power" = "{power}", "select.mode" = "Discharge" }
"""
FLAT = "[tariff]\nbuy = 0.3\nsell = 0.05\n"
CHEAP_NOW = """
[grid]
import_limit_kw = 6

[tariff]
buy = [{ from = "12:00", to = "13:00", price = 0.02 }, { price = 0.5 }]
sell = 0
"""


class SlowHouse:
    """The battery obeys after a second. Sensors in `away` are unavailable, and `hung` ones keep their state."""

    def __init__(self, ha, site, soc, noise_kw=0.02, battery_s=10, grid_s=2):
        self.ha, self.soc, self.noise_kw, self.battery_s, self.grid_s = ha, soc, noise_kw, battery_s, grid_s
        self.clock, self.away, self.hung, self.battery_kw = VirtualClock(NOON_S), set(), set(), 0.0
        self._by_modes, self._asked_kw, self._chance = bool(site.device[-1].modes), 0.0, random.Random(0)
        ha.set("number.power", 0, "W", min=-5000, max=5000, step=1)
        ha.set("select.mode", "Auto", options=["Auto", "Hold", "Charge", "Discharge"])
        self.runtime = Runtime(site, clock=self.clock)

    def run(self, seconds, load_kw):
        """The true grid power in each second."""
        grid_kw = []
        for _ in range(seconds):
            now_kw = load_kw + self._chance.gauss(0, self.noise_kw)
            self.battery_kw += 0.7 * (self._asked_kw - self.battery_kw)
            self.soc += self.battery_kw / 3600 / CAPACITY_KWH
            grid_kw.append(now_kw + self.battery_kw)
            if self.clock.time_s % self.grid_s == 0:
                self._show("grid", 1000 * grid_kw[-1], "W")
            if self.clock.time_s % self.battery_s == 0:
                self._show("battery", 1000 * (self.battery_kw + self._chance.gauss(0, self.noise_kw / 10)), "W")
                self._show("soc", 100 * self.soc, "%")
            mode = self.ha["select.mode"] if self._by_modes else "Charge"
            set_kw = float(self.ha["number.power"]) / 1000
            own_kw = min(max(-now_kw, -5.0), 5.0)
            self._asked_kw = {"Auto": own_kw, "Hold": 0.0, "Charge": set_kw, "Discharge": -set_kw}[mode]
            self.runtime.step()
            self.clock.time_s += 1
        return grid_kw

    def _show(self, name, value, unit):
        if name not in self.hung:
            self.ha.set(f"sensor.{name}", "unavailable" if name in self.away else round(value), unit)

    def close(self):
        self.runtime.close()
