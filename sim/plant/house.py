"""The plant from second to second, with ramps, appliances on one phase and a hybrid's shared rating."""

import math
from collections.abc import Sequence

from drivers.files import History, Session
from edge.core.tick.state import Commands
from edge.site import Site
from sim.plant import Plant
from sim.plant.cars import CarPart, Quirks
from sim.plant.inverter import Inverter
from sim.plant.seconds import has_seconds_to_invent, seconds_of

ORDINARY_CAR = Quirks(taper_kwh=1.0, starts_after_s=10, draws_share=0.97, ramp_a_per_s=2.0)
_DAY_S = 86400


class House(Plant):
    """`pv_kw` is the sun, of which `curtailed_kw` is lost. `appliances` adds a power and a phase under any name."""

    battery_part = Inverter

    def __init__(
        self, site: Site, history: History, sessions: Sequence[Session] = (), seed: int = 0, after: Plant | None = None
    ) -> None:
        """Cars and loads go on from where they were left `after` another plant's rows."""
        super().__init__(site, history, sessions)
        if after:
            self.parts = [part for part in after.parts if part not in after.batteries] + self.batteries[::-1]
        self.inverters = [part for part in self.batteries if isinstance(part, Inverter)]
        self.cars = [part for part in self.parts if isinstance(part, CarPart)]
        self.appliances: dict[str, tuple[float, int]] = {}
        self.pv_ramp_kw_per_s = max(1.0, site.pv.peak_kw / 10 if site.pv else 0.0)  # towards a limit, or from it
        self._others = [part for part in self.parts if not isinstance(part, Inverter)]
        self._hybrids = [part for part in self.inverters if part.table.hybrid_ac_kw]
        self._seed, self._invents = seed, has_seconds_to_invent(history)
        self._day, self._allowed_kw = -1, math.inf
        self._seconds: list[list[float]] = []
        self._burst: tuple[float, int] = (0.0, 1)
        for car in self.cars:
            car.quirks = ORDINARY_CAR

    def set_voltage(self, voltage_v: float) -> None:
        """Cars go on drawing their current, and all else its power."""
        self.voltage_v = voltage_v
        for car in self.cars:
            car.kw_per_a = voltage_v / 1000

    def _recorded_kw(self, time_s: int) -> tuple[float, float, float]:
        """The load, the part of it that is on one phase, and the sun."""
        history = self.history
        if not self._invents:
            row = self.row(time_s)
            return history.load_kw.item(row), 0.0, history.pv_kw.item(row)
        day, second = divmod((time_s - history.start_s) % (len(history.load_kw) * history.step_s), _DAY_S)
        if day != self._day:
            self._day, self._seconds = day, [kw.ravel().tolist() for kw in seconds_of(history, day, self._seed)]
        load_kw, burst_kw, sun_kw = self._seconds
        return load_kw[second], burst_kw[second], sun_kw[second]

    def sun_kw(self, time_s: int) -> float:
        return self._recorded_kw(time_s)[2]

    def advance(self, time_s: int, seconds: float, commands: Commands) -> None:
        load_kw, burst_kw, self.pv_kw = self._recorded_kw(time_s)
        self._burst = (burst_kw, 1 + time_s // 3600 % 3)
        for kw, _ in self.appliances.values():
            load_kw += kw
        sun_kw = min(self.pv_kw, self.solar.most_kw)
        pv_kw = min(self._limited_pv_kw(commands.pv_limit_kw, seconds), sun_kw)
        self.load_kw, surplus_kw, islanded = load_kw, pv_kw - load_kw, self.islanded(time_s)
        for part in self._others:
            part.advance(time_s, seconds, commands.assets.get(part.name), surplus_kw)
            surplus_kw -= part.kw
        for inverter in self.inverters:
            surplus_kw -= inverter.kw
        for hybrid in self._hybrids:
            hybrid.share_inverter(self.solar.on_hybrid_kw(hybrid.name, sun_kw) * pv_kw / max(sun_kw, 1e-9))
        for inverter in reversed(self.inverters):  # each sees the others through the meter
            surplus_kw += inverter.kw
            inverter.forms_grid = islanded and inverter is self.inverters[0]
            inverter.advance(time_s, seconds, commands.assets.get(inverter.name), surplus_kw)
            surplus_kw -= inverter.kw
        lost_kw = 0.0
        for hybrid in self._hybrids:
            lost_kw += hybrid.clipped_kw()
        if islanded:  # the rising frequency turns down any inverter
            lost_kw = max(lost_kw, min(surplus_kw, pv_kw))
        self.curtailed_kw, surplus_kw = self.pv_kw - pv_kw + lost_kw, surplus_kw - lost_kw
        if self.outage:
            self.outage.advance(time_s, seconds, None, surplus_kw)
        self.grid_kw = 0.0 if islanded else -surplus_kw

    def _limited_pv_kw(self, limit_kw: float | None, seconds: float) -> float:
        if limit_kw is None and self._allowed_kw >= self.pv_kw:
            self._allowed_kw = math.inf
            return self.pv_kw
        aim_kw, step_kw = math.inf if limit_kw is None else max(limit_kw, 0.0), self.pv_ramp_kw_per_s * seconds
        falling_from_kw = min(self._allowed_kw, max(self.pv_kw, 0.0))
        self._allowed_kw = min(max(aim_kw, falling_from_kw - step_kw), self._allowed_kw + step_kw)
        return min(self.pv_kw, self._allowed_kw)

    def _currents_a(self, house_kw: float) -> list[float]:
        lopsided = [self._burst, *self.appliances.values()]
        currents_a = super()._currents_a(house_kw - sum(kw for kw, phase in lopsided if phase))
        for kw, phase in lopsided:
            if phase:
                currents_a[(phase - 1) % len(currents_a)] += kw * 1000 / self.voltage_v
        return currents_a
