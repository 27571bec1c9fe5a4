"""The simulated site: recorded load and PV, and devices with physics of their own."""

from collections.abc import Sequence

from drivers.files import History, Session
from edge.core.tick.state import Commands, Readings
from edge.site import Site
from sim.plant.battery import BatteryPart
from sim.plant.cars import car_parts
from sim.plant.loads import load_parts
from sim.plant.outage import Outage, Spans
from sim.plant.part import Part, Values


class Plant:
    def __init__(
        self, site: Site, history: History, sessions: Sequence[Session] = (), clairvoyant: bool = False
    ) -> None:
        self.site, self.history = site, history
        self.batteries = [BatteryPart(table) for table in site.battery]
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
        load_kw, pv_kw = float(history.load_kw[row]), float(history.pv_kw[row])
        assets = {part.name: part.read(time_s) for part in self.parts}
        grid_kw = load_kw - pv_kw + sum(part.kw for part in self.parts if part is not self.outage)
        site = {"grid_kw": grid_kw, "pv_kw": pv_kw, "pv_available_kw": pv_kw, "mean_grid_kw": self.grid_kw}
        if self.site.grid.fuse_a and self.site.grid.phases == 3:
            site |= self.phase_currents_a(load_kw - pv_kw)
        if history.outdoor_c is not None:
            site["outdoor_c"] = float(history.outdoor_c[row])
        if self.outage:
            # In an island `grid_kw` is what the devices have yet to make up, from which the controller tells the load.
            site["grid_available"] = not self.outage.holds(time_s)
        return Readings(time_s, site | self.signals, assets)

    def phase_currents_a(self, house_kw: float) -> dict[str, float]:
        amps_per_kw, devices = 1000 / self.site.grid.voltage_v, [p for p in self.parts if p is not self.outage]
        return {
            f"grid_l{phase + 1}_a": (house_kw / 3 + sum(part.kw * part.phases[phase] for part in devices)) * amps_per_kw
            for phase in range(3)
        }

    def advance(self, time_s: int, seconds: float, commands: Commands) -> None:
        row = self.row(time_s)
        self.load_kw, self.pv_kw = float(self.history.load_kw[row]), float(self.history.pv_kw[row])
        limit_kw = commands.pv_limit_kw
        self.curtailed_kw = 0.0 if limit_kw is None else max(self.pv_kw - max(limit_kw, 0.0), 0.0)
        surplus_kw = self.pv_kw - self.curtailed_kw - self.load_kw
        for part in self.parts:
            if part is self.outage and self.outage.holds(time_s):
                # An island's rising frequency turns down any inverter, whether or not gridling can.
                spilt_kw = max(min(surplus_kw, self.pv_kw - self.curtailed_kw), 0.0)
                self.curtailed_kw, surplus_kw = self.curtailed_kw + spilt_kw, surplus_kw - spilt_kw
            part.advance(time_s, seconds, commands.assets.get(part.name), surplus_kw)
            surplus_kw -= part.kw
        self.grid_kw = -surplus_kw

    def power_kw(self, kind: str) -> float:
        return sum(part.kw for part in self.parts if part.kind == kind)

    def stored_kwh(self) -> float:
        return sum(battery.stored_kwh for battery in self.batteries)
