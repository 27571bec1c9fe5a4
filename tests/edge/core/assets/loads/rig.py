"""Small sites, and the controller against the plant at a live tick rate."""

import dataclasses

import numpy as np

from edge.core.assembly import build_controller, build_planner, step
from edge.core.plan.slots import Slots
from edge.recordings.slots import known_future
from edge.site.zones import calendar_for
from sim.generated.synthetic import JUNE_2026_S
from sim.plant import Plant
from tests.edge.core.homes import AMSTERDAM, recording, table

MIDNIGHT_S = JUNE_2026_S
PEAK = AMSTERDAM + '[tariff]\nbuy = [{ from = "16:00", to = "21:00", price = 0.6 }, { price = 0.2 }]\nsell = 0.05\n'


def _device(header, keys):
    return table(header, **{key: f'"{v}"' if isinstance(v, str) and v[0] != "[" else v for key, v in keys.items()})


def tank(**changes):
    keys = {"name": "tank", "kind": "hot_water", "power_kw": 3, "capacity_kwh_per_c": 0.25, "loss_kw_per_c": 0.002}
    return _device("[[thermal]]", keys | {"min_c": 45, "max_c": 65} | changes)


def room(**changes):
    keys = {"name": "room", "kind": "heating", "power_kw": 3, "min_kw": 0, "cop": 3, "capacity_kwh_per_c": 6}
    return _device("[[thermal]]", keys | {"loss_kw_per_c": 0.2, "min_c": 20, "max_c": 24} | changes)


def washer(**changes):
    return _device("[[deferrable]]", {"name": "washer", "power_kw": 2, "run_minutes": 90} | changes)


def pump(**changes):
    return _device("[[curtailable]]", {"name": "pump", "power_kw": 2, "floor_kw": 0.5, "cost_per_kwh": 0.4} | changes)


def generator(**changes):
    return _device("[[generator]]", {"power_kw": 5, "min_kw": 1, "fuel_per_kwh": 0.4} | changes)


def weather(history, outdoor_c):
    return dataclasses.replace(history, outdoor_c=np.zeros(len(history)) + outdoor_c)


class Live:
    """Plans know the future, so that a test needs no days of history."""

    def __init__(self, site, policy="mpc", load=0.5, pv=0.0, hour=0.0, tick_s=1):
        self.site, self.policy, self.tick_s = site, policy, tick_s
        self.history = recording(np.zeros(72) + load, pv)
        self.plant, self.time_s = Plant(site, self.history), MIDNIGHT_S + round(hour * 3600)
        self.tamper = lambda readings: None
        self.boot()

    def boot(self, saved=None):
        calendar, slots = calendar_for(self.site.site.timezone), Slots(3600)
        self.controller = build_controller(self.site, calendar, self.tick_s, slots)
        self.controller.policy = self.policy
        self.planner = build_planner(self.controller, known_future(self.site, calendar, self.history, slots))
        if saved:
            self.controller.restore(saved)

    def part(self, name):
        return next(part for part in self.plant.parts if part.name == name)

    def status(self, name):
        return next(asset for asset in self.controller.assets if asset.name == name).status()

    def run(self, seconds, watch=lambda live: live.plant.grid_kw):
        seen = []
        for _ in range(round(seconds / self.tick_s)):
            readings = self.plant.read(self.time_s)
            self.tamper(readings)
            self.commands = step(self.controller, self.planner, readings)
            self.plant.advance(self.time_s, self.tick_s, self.commands)
            self.time_s += self.tick_s
            seen.append(watch(self))
        return np.array(seen)

    def power(self, name, seconds):
        return self.run(seconds, lambda live: live.part(name).kw)


def spells(on):
    """The state and length of each whole spell."""
    edges = np.flatnonzero(np.diff(np.asarray(on) * 1)) + 1
    return [(bool(on[start]), stop - start) for start, stop in zip(edges, edges[1:], strict=False)]
