"""Drives the real controller, for a single plan or tick by tick against simulated chargers."""

import tomllib
from pathlib import Path

import numpy as np

from drivers.files import History
from edge.core.assembly import build_controller, build_planner, step
from edge.core.tick.readings import Readings
from edge.recordings.slots import known_future, row_slots
from edge.site import Site
from edge.site.schema import build
from edge.site.zones import calendar_for
from sim.generated.synthetic import JUNE_2026_S
from sim.plant import Plant

START_S = JUNE_2026_S  # a Monday's midnight
ZONE = '[site]\ntimezone = "Europe/Amsterdam"\n'


def site_of(text):
    return build(Site, tomllib.loads(text + "\n" + ZONE), Path("site.toml"))


def at(hours):
    return START_S + round(hours * 3600)


def rows(count, step_s=3600, load_kw=0.0, pv_kw=0.0, buy=None, sell=None):
    def column(values):
        return None if values is None else np.broadcast_to(np.array(values, float), count).copy()

    return History(START_S, step_s, *map(column, (load_kw, pv_kw, buy, sell)))


def plan_once(site, history, sessions, precise=True):
    calendar, slots = calendar_for(site.site.timezone), row_slots(history)
    controller = build_controller(site, calendar, history.step_s, slots)
    controller.policy = "oracle"
    for car in controller.assets:
        if car.kind == "ev":
            car.expect([(s.arrival_s, s.departure_s, s.energy_kwh) for s in sessions if s.ev == car.name])
    planner = build_planner(controller, known_future(site, calendar, history, slots), precise)
    planner.slot_count = planner.even_count = len(history)
    states = {table.name: {"soc": table.initial_soc, "battery_kw": 0.0} for table in site.battery}
    controller.observe(Readings(history.start_s, {}, states))
    return planner.plan(controller.request())


class Live:
    """Short ticks, as on a real site. `edit` may change the readings before the controller sees them."""

    def __init__(self, text, history, sessions, tick_s=10):
        self.site, self.tick_s, self.time_s = site_of(text), tick_s, history.start_s
        self.plant = Plant(self.site, history, sessions)
        self.controller = build_controller(self.site, calendar_for(self.site.site.timezone), tick_s)
        self.planner = build_planner(self.controller)
        self.part = next(part for part in self.plant.parts if part.kind == "ev")
        self.car = next(asset for asset in self.controller.assets if asset.name == self.part.name)
        self.edit = lambda readings: None

    def run(self, hours):
        """The first charger's power in each tick."""
        powers_kw = []
        for _ in range(round(hours * 3600 / self.tick_s)):
            readings = self.plant.read(self.time_s)
            self.edit(readings)
            self.commands = step(self.controller, self.planner, readings)
            self.plant.advance(self.time_s, self.tick_s, self.commands)
            self.time_s += self.tick_s
            powers_kw.append(self.part.kw)
        return np.array(powers_kw)

    def command(self, key, value):
        self.controller.command(self.car.name, key, value, self.time_s)
