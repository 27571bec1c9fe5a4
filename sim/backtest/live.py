"""A backtest of the whole running controller, at its own tick, against imperfect equipment."""

import argparse
import logging
import math
import zlib
from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from drivers.errors import InputError
from drivers.files import Session
from edge.core.assets.cars.car import Car
from edge.recordings.slots import row_prices
from sim.backtest.rows import Backtest, Flow
from sim.live.simulation import Simulation, quietly
from sim.plant.cars import CarPart, Outcome
from sim.plant.house import House
from sim.plant.outage import Spans
from sim.plant.seconds import in_shorter_rows

log = logging.getLogger(__name__)

_CAR_SLEEPS_AFTER_S = 3600
_COLD_SHARE = 0.5  # of its charging power, that a battery takes in a frost


def add_live_flag(parser: argparse.ArgumentParser) -> None:
    text = "run the whole controller at its own tick against imperfect equipment; a day takes some 20 s"
    parser.add_argument("--live", action="store_true", help=text)


class LiveBacktest(Backtest):
    """The rows before the start are learnt as a row backtest learns them. A row of the trace is the ticks' mean."""

    def _begin(self, sessions: Sequence[Session], outages: Spans) -> None:
        site, history, start_s = self.site, self.history, self.time_s(self.rows.start)
        self.ticks_a_row = round(history.step_s / site.control.tick_seconds)
        if not math.isclose(self.ticks_a_row * site.control.tick_seconds, history.step_s):
            raise InputError(f"--live needs control.tick_seconds to divide the data's rows of {history.step_s} s")
        local_s = history.start_s + self.calendar.offset_s(history.start_s)
        seed = zlib.crc32(site.site.name.encode())  # neighbours do not boil their kettles together
        self.slotted = in_shorter_rows(history, math.gcd(history.step_s, site.control.slot_minutes * 60, local_s), seed)
        past = Backtest(site, self.slotted, self.policy, start_s, sessions, truth=self.truth)
        self.plant = self.house = House(self.truth, history, seed=seed, after=past.plant)
        self.house.cut_grid(outages)
        for car in self.house.cars:
            car.quirks = replace(car.quirks, sleeps_after_s=_CAR_SLEEPS_AFTER_S)
        self.simulation = Simulation(self.house, start_s, seed, site=site)
        for name, voice in self.simulation.devices.voices.items():
            if "plugged" in self.simulation.devices.provided[name]:
                voice.adopt(replace(voice.manner, on_change=True, retained=True), start_s)
        self.simulation.start()
        self.runtime = self.simulation.runtime
        self.controller, self.planner = self.runtime.controller, self.runtime.think(lambda planner: planner)
        self.controller.restore(past.controller.save())
        self.controller.policy, self.planner.forecaster = self.policy, past.planner.forecaster
        self._priced_rows = self.rows.start
        self._grid_kw = array("f")
        self._sums: list[float] = []
        self._visits: dict[str, Outcome | None] = {}
        if self.policy == "oracle":
            cars = {asset.name: asset for asset in self.controller.assets if isinstance(asset, Car)}
            for part in self.house.cars:
                cars[part.name].expect(part.read(start_s)["visits"])

    def run(self, after_row: Callable[[int], object] = lambda row: None) -> "LiveBacktest":
        with self.simulation, quietly():
            for row in self.rows:
                self.begin_row(row)
                for _ in range(self.ticks_a_row):
                    self.before_tick()
                    self.simulation.step()
                    self.after_tick()
                self.end_row()
                after_row(row)
        if not (wiring := self.runtime.health()["controller"]["wiring"])["ok"]:
            log.warning("%s: %s", self.site.site.name, wiring["detail"])
        return self

    def begin_row(self, row: int) -> None:
        self.publish_prices(self.time_s(row))
        frost = self.history.outdoor_c is not None and self.history.outdoor_c[row] < 0
        for battery in self.house.inverters:
            takes_kw = _COLD_SHARE * battery.table.charge_kw if frost else math.inf
            battery.temper = replace(battery.temper, takes_kw=takes_kw)
        self._sums = [0.0] * (4 + len(self.house.parts))

    def before_tick(self) -> None:
        for car in self.house.cars:
            self._drive(car)

    def after_tick(self) -> None:
        house, sums = self.house, self._sums
        self._grid_kw.append(house.grid_kw)
        sums[0] += house.load_kw
        sums[1] += house.pv_kw
        sums[2] += house.curtailed_kw
        sums[3] += house.grid_kw
        for place, part in enumerate(house.parts, 4):
            sums[place] += part.kw

    def end_row(self) -> None:
        load_kw, pv_kw, curtailed_kw, grid_kw, *parts_kw = (total / self.ticks_a_row for total in self._sums)
        by_part = list(zip(self.house.parts, parts_kw, strict=True))
        kinds_kw = [sum(kw for part, kw in by_part if part.kind == kind) for kind in self._kinds]
        self._records.append([load_kw, pv_kw, curtailed_kw, self.house.stored_kwh(), grid_kw, *kinds_kw])
        self.plans = self.runtime.planning.plans

    def _drive(self, car: CarPart) -> None:
        """A driver who states a departure enters it on the page, with the energy unless the car reports its charge."""
        now_s = int(self.simulation.clock.time_s)
        visit, last = car.present(now_s), self._visits.get(car.name)
        if visit is last:
            return
        self._visits[car.name], table = visit, car.table
        stated_s = visit and (
            visit.session.departure_s if self.policy == "oracle" else visit.session.stated_departure_s
        )
        wishes: dict[str, float | None] = {"ready_by": None, "target_kwh": table.target_kwh}
        if visit and stated_s:
            wishes = {"ready_by": min(max(stated_s, now_s + 1), now_s + 30 * 86400), "target_kwh": visit.short_kwh}
        if table.capacity_kwh:
            del wishes["target_kwh"]
        for key, value in wishes.items():
            self.controller.command(car.name, key, value, now_s)

    def flow(self) -> Flow:
        """A meter counts import and export apart, so the bill is made from every tick."""
        slotted, grid_kw = self.slotted, np.array(self._grid_kw, float)
        tick_s, ticks = self.site.control.tick_seconds, len(grid_kw)
        step_s = math.gcd(slotted.step_s, round(tick_s)) if tick_s == round(tick_s) else 1
        seconds = np.arange(0, round(ticks * tick_s) + step_s, step_s)
        energy = np.interp(seconds, np.arange(ticks + 1) * tick_s, np.r_[0, np.cumsum(grid_kw)] * tick_s)
        rows = (self.time_s(self.rows.start) - slotted.start_s + seconds[:-1]) // slotted.step_s
        buy, sell = row_prices(self.site, self.calendar, slotted)
        return Flow(step_s, np.diff(energy) / step_s, buy[rows], sell[rows])
