"""A building's or a tank's heat capacity and loss, from how its temperature answers the heat that it is given."""

from edge.core.assets.loads.windows import spans
from edge.core.learning.fit import Finding, Fit, evidence_of, take_up
from edge.core.learning.learner import Learner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.loads.thermal import Thermal
    from edge.core.tick.state import Tick

_STRETCH_H = {"hot_water": 1.0, "heating": 2.0, "cooling": 2.0}  # radiators and floors take a while to give their heat
_MEMORY_H = 21 * 24
_NOISE_C = 0.03


class HeatLearner(Learner):
    """The factors are on the rise that the site file's values would give, on their fall, and on the sun.

    The sun is fitted only so that it is not mistaken for good insulation. A cooler must plan for it, so there it stays
    part of the loss.
    """

    def __init__(self, load: "Thermal", tick_s: float) -> None:
        table = self._table = load.table
        filed = [table.capacity_kwh_per_c, table.loss_kw_per_c, table.cop, table.cop_per_c, table.gain_kw]
        super().__init__("heat", load, tick_s, filed + [table.ambient_c])
        self._stretch_h = _STRETCH_H[table.kind]
        self._per_sun_kw = 1 / max(load.site.pv.peak_kw, 0.1) if load.site.pv and table.kind == "heating" else 0.0
        self._fit = Fit((1.0, 1.0, 0.0), (1.0, 1.0, 0.5), _NOISE_C, round(_MEMORY_H / self._stretch_h))
        self._capacity = Finding((-1.0, 0.0), 0.08, 0.06, 8.0)
        self._loss = Finding((-1.0, 1.0), 0.08, 0.06, 8.0)
        self.abandon()

    def lacks(self, tick: "Tick") -> str:
        load = self.asset
        if load.temperature_c is None:
            return "the temperature"
        if load.reading.power_kw is None:  # behind a relay that is on, a thermostat may well be off
            return "the power"
        return "the outdoor temperature" if load.ambient_c is None and not load.outdoor_known else ""

    def abandon(self) -> None:
        self._first: tuple[int, float] | None = None
        self._last_c = self._above_c = self._outdoor_c = 0.0
        self._hours = self._kwh = self._kwh_c = self._above_c_h = self._sun_kwh = 0.0

    def add(self, tick: "Tick", hours: float, steering: bool) -> bool:
        load, changed = self.asset, False
        temperature_c, kwh = load.temperature_c, load.reading.power_kw * hours
        if self._first:
            self._hours += hours
            self._kwh += kwh
            self._kwh_c += kwh * self._outdoor_c
            self._above_c_h += (self._above_c + (temperature_c - self._last_c) / 2) * hours
            self._sun_kwh += tick.estimate.sun_kw * hours
            if self._hours > self._stretch_h - 1e-6:
                changed = self._finish(self._first, tick.time_s, temperature_c)
                self.abandon()
        self._first = self._first or (tick.time_s, temperature_c)
        self._last_c, self._outdoor_c = temperature_c, load.outdoor_c
        self._above_c = temperature_c - (load.outdoor_c if load.ambient_c is None else load.ambient_c)
        return changed

    def _finish(self, first: "tuple[int, float]", time_s: int, temperature_c: float) -> bool:
        load, table = self.asset, self._table
        if any(spans(load.calendar, draw, first[0], time_s) for draw in table.draws):
            return False  # how much was really drawn, nobody knows
        heat_kwh = self._kwh * load.cop_at(self._kwh_c / self._kwh) if self._kwh > 0 else 0.0
        rise_c = (heat_kwh + table.gain_kw * self._hours) / table.capacity_kwh_per_c
        fall_c = self._above_c_h * table.loss_kw_per_c / table.capacity_kwh_per_c
        self._fit.add((rise_c, -fall_c, self._sun_kwh * self._per_sun_kw), temperature_c - first[1])
        changed = any([self._capacity.review(self._fit), self._loss.review(self._fit)])
        self._apply()
        return changed

    def _apply(self) -> None:
        self.asset.capacity_kwh_per_c = self._table.capacity_kwh_per_c * self._capacity.used
        self.asset.loss_kw_per_c = self._table.loss_kw_per_c * self._loss.used

    def findings(self) -> "dict[str, tuple[Any, Any, Any]]":
        return {
            "capacity_kwh_per_c": self._capacity.times(self._table.capacity_kwh_per_c),
            "loss_kw_per_c": self._loss.times(self._table.loss_kw_per_c),
        }

    def evidence(self) -> "Any":
        return evidence_of(self._fit, (self._capacity, self._loss))

    def take_up(self, evidence: "Any") -> None:
        take_up(evidence, self._fit, (self._capacity, self._loss))
        self._apply()
