"""The simulated site: recorded load and PV, and devices with physics of their own."""

import math
from collections.abc import Sequence

from drivers.device import GRID_CURRENTS
from drivers.files import History, Session
from edge.core.assets.battery.solar import Solar
from edge.core.tick.readings import Readings
from edge.core.tick.state import Commands
from edge.site import Site
from sim.plant.battery import BatteryPart
from sim.plant.cars import car_parts
from sim.plant.loads import load_parts
from sim.plant.outage import Outage, Spans
from sim.plant.part import EVEN, Part, Values


class Plant:
    battery_part: type[BatteryPart] = BatteryPart

    def __init__(
        self, site: Site, history: History, sessions: Sequence[Session] = (), clairvoyant: bool = False
    ) -> None:
        self.site, self.history, self.voltage_v = site, history, site.grid.voltage_v
        self.solar = Solar(site)
        self.batteries = [self.battery_part(table) for table in site.battery]
        # The first battery steps last, so that its own loop sees what all the others did.
        self.parts: list[Part] = [
            *load_parts(site, history),
            *car_parts(site, sessions, clairvoyant),
            *self.batteries[::-1],
        ]
        self.signals: Values = {}  # further site readings, such as grid_available
        self.load_kw = self.pv_kw = self.curtailed_kw = self.grid_kw = 0.0
        self.outage: Outage | None = None

    def cut_grid(self, spans: Spans) -> None:
        """Take the grid away between each pair of times. This adds a part, so call it before `parts` is listed."""
        if spans:
            self.outage = Outage(spans)
            self.parts.append(self.outage)

    def row(self, time_s: int) -> int:
        """The data repeats once it runs out."""
        return (time_s - self.history.start_s) // self.history.step_s % len(self.history)

    def read(self, time_s: int) -> Readings:
        """This row's load and PV, with the devices as they were last left."""
        row, history = self.row(time_s), self.history
        load_kw, pv_kw = float(history.load_kw[row]), min(float(history.pv_kw[row]), self.solar.most_kw)
        assets = {part.name: part.read(time_s) for part in self.parts}
        grid_kw = load_kw - pv_kw + sum(part.kw for part in self.parts if part is not self.outage)
        site = {"grid_kw": grid_kw, "pv_kw": pv_kw, "mean_grid_kw": self.grid_kw}
        if self.site.grid.fuse_a and self.site.grid.phases == 3:
            site.update(zip(GRID_CURRENTS, self._currents_a(load_kw - pv_kw), strict=False))
        # In an island `grid_kw` is what the devices have yet to make up, from which the controller tells the load.
        return Readings(time_s, site | self.surroundings(time_s), assets)

    def sun_kw(self, time_s: int) -> float:
        """What the PV could give."""
        return float(self.history.pv_kw[self.row(time_s)])

    def islanded(self, time_s: int) -> bool:
        return self.outage is not None and self.outage.holds(time_s)

    def surroundings(self, time_s: int) -> Values:
        """The site's readings other than flows."""
        values: Values = {}
        if self.history.outdoor_c is not None:
            values["outdoor_c"] = float(self.history.outdoor_c[self.row(time_s)])
        if self.outage:
            values["grid_available"] = not self.outage.holds(time_s)
        return values | self.signals

    def currents_a(self, further_kw: float = 0.0) -> list[float]:
        """On each of the site's phases over the last step."""
        if self.outage and self.outage.holding:
            return [0.0] * self.site.grid.phases
        return self._currents_a(self.load_kw - self.pv_kw + self.curtailed_kw + further_kw)

    def _currents_a(self, house_kw: float) -> list[float]:
        """What names no phase is spread evenly."""
        count = self.site.grid.phases
        phases_kw = [0.0] * count
        for part in self.parts:
            if part.phases == EVEN:
                house_kw += 0.0 if part is self.outage else part.kw
            elif part.kw:
                for phase, share in enumerate(part.phases):
                    phases_kw[phase % count] += part.kw * share
        return [(kw + house_kw / count) * 1000 / self.voltage_v for kw in phases_kw]

    def advance(self, time_s: int, seconds: float, commands: Commands) -> None:
        row = self.row(time_s)
        self.load_kw, self.pv_kw = float(self.history.load_kw[row]), float(self.history.pv_kw[row])
        limit_kw = commands.pv_limit_kw
        pv_kw = min(self.pv_kw, self.solar.most_kw, math.inf if limit_kw is None else max(limit_kw, 0.0))
        self.curtailed_kw, surplus_kw = self.pv_kw - pv_kw, pv_kw - self.load_kw
        for battery in self.batteries:
            battery.share_inverter(self.solar.on_hybrid_kw(battery.name, pv_kw))
        for part in self.parts:
            if part is self.outage and self.outage.holds(time_s):
                # An island's rising frequency turns down any inverter, whether or not gridling can.
                spilt_kw = max(min(surplus_kw, self.pv_kw - self.curtailed_kw), 0.0)
                self.curtailed_kw, surplus_kw = self.curtailed_kw + spilt_kw, surplus_kw - spilt_kw
            part.advance(time_s, seconds, commands.assets.get(part.name), surplus_kw)
            clipped_kw = part.clipped_kw() if isinstance(part, BatteryPart) else 0.0
            self.curtailed_kw += clipped_kw
            surplus_kw -= part.kw + clipped_kw
        self.grid_kw = -surplus_kw

    def power_kw(self, kind: str) -> float:
        return sum(part.kw for part in self.parts if part.kind == kind)

    def stored_kwh(self) -> float:
        return sum(battery.stored_kwh for battery in self.batteries)
