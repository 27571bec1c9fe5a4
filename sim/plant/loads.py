"""Simulated flexible loads. Their power comes on top of the recorded load."""

import math

from drivers.files import History
from edge.core.assets.loads.windows import length_h, share_between, spans
from edge.site import Site
from edge.site.kinds import tables_of
from edge.site.loads import Curtailable, Deferrable, Load, Thermal
from edge.site.zones import calendar_for
from sim.plant.generator import GeneratorPart
from sim.plant.part import Part, Values

PLAIN_KINDS = [kind for kind in tables_of("load") if kind not in ("thermal", "deferrable", "curtailable", "generator")]
_UNKNOWN_OUTDOOR_C = 10.0
_HYSTERESIS_C = 1.0
_MAINS_C = 10.0  # drawing water cools a tank no further


def load_parts(site: Site, history: History) -> list[Part]:
    return [
        *(ThermalPart(table, site, history) for table in site.thermal),
        *(DeferrablePart(table, site) for table in site.deferrable),
        *(CurtailablePart(table, site) for table in site.curtailable),
        *(GeneratorPart(table) for table in site.generator),
        *(ObedientPart(table.name, kind) for kind in PLAIN_KINDS for table in getattr(site, kind)),
    ]


class ObedientPart(Part):
    """For a kind of load that has no physics of its own here: it draws what it is told to."""

    def __init__(self, name: str, kind: str) -> None:
        super().__init__(name)
        self.kind = kind

    def read(self, time_s: int) -> Values:
        return {"power_kw": self.kw, "on": bool(self.kw)}

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        self.kw = (setpoints or {}).get("power_kw") or 0.0


class LoadPart(Part):
    def __init__(self, table: Load, site: Site, min_kw: float) -> None:
        super().__init__(table.name)
        self.calendar, self.rated_kw, self.min_kw = calendar_for(site.site.timezone), table.power_kw, min_kw
        self._switching_s = table.dwell_minutes * 60
        if table.phase:
            self.phases = tuple(float(phase == table.phase) for phase in (1, 2, 3))
        self.begin_scoring(0)

    def read(self, time_s: int) -> Values:
        return {"power_kw": self.kw, "on": self.kw > 0}

    def allowed_kw(self, setpoints: Values, seconds: float) -> float:
        """Over a step that is long enough to switch in, any mean power can be had."""
        if not setpoints.get("on", setpoints.get("power_kw")):
            return 0.0
        least_kw = 0.0 if seconds >= self._switching_s else self.min_kw
        return min(max(setpoints.get("power_kw", self.rated_kw), least_kw), self.rated_kw)


class ThermalPart(LoadPart):
    kind = "thermal"

    def __init__(self, table: Thermal, site: Site, history: History) -> None:
        super().__init__(table, site, table.power_kw if table.min_kw is None else table.min_kw)
        self.table, self.history, self.cools = table, history, table.kind == "cooling"
        self.temperature_c = (table.min_c + table.max_c) / 2 if table.initial_c is None else table.initial_c
        self.thermostat = True  # without one, it is off unless it is told otherwise
        self._thermostat_on = False

    def begin_scoring(self, time_s: int) -> None:
        self.used_kwh = self.discomfort_c_hours = 0.0

    def read(self, time_s: int) -> Values:
        return super().read(time_s) | {"temperature_c": self.temperature_c}

    def band_c(self, time_s: int) -> tuple[float, float]:
        table = self.table
        for window in table.comfort:
            if spans(self.calendar, window, time_s, time_s + 1):
                return (
                    table.min_c if window.min_c is None else window.min_c,
                    table.max_c if window.max_c is None else window.max_c,
                )
        return table.min_c, table.max_c

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        table, history = self.table, self.history
        row = (time_s - history.start_s) // history.step_s % len(history)
        outdoor_c = _UNKNOWN_OUTDOOR_C if history.outdoor_c is None else float(history.outdoor_c[row])
        around_c = 20.0 if table.kind == "hot_water" else outdoor_c
        around_c = around_c if table.ambient_c is None else table.ambient_c
        cop = max(table.cop + table.cop_per_c * (outdoor_c - (35 if self.cools else 7)), min(table.cop, 1.0))
        steps = math.ceil(seconds / (60 if setpoints is None else 900))  # its own thermostat acts within a row
        step_s, used_kwh = seconds / steps, 0.0
        for step in range(steps):
            from_s = time_s + round(step * step_s)
            until_s = from_s + math.ceil(step_s)
            low_c, high_c = self.band_c(until_s - 1)
            kw = self._thermostat_kw(low_c, high_c) if setpoints is None else self.allowed_kw(setpoints, seconds)
            drawn_kw = sum(d.kwh / length_h(d) * share_between(self.calendar, d, from_s, until_s) for d in table.draws)
            heat_kw = kw * (-cop if self.cools else cop) + table.gain_kw - drawn_kw
            settled_c = around_c + heat_kw / table.loss_kw_per_c
            moved = -math.expm1(-step_s / 3600 * table.loss_kw_per_c / table.capacity_kwh_per_c)
            coldest_c = min(self.temperature_c, around_c, _MAINS_C) if drawn_kw and not self.cools else -math.inf
            self.temperature_c = max(self.temperature_c + (settled_c - self.temperature_c) * moved, coldest_c)
            # A heater cannot be blamed for a hot day, nor a cooler for a cold one.
            missed_c = self.temperature_c - high_c if self.cools else low_c - self.temperature_c
            self.discomfort_c_hours += max(missed_c, 0.0) * step_s / 3600
            used_kwh += kw * step_s / 3600
        self.kw, self.used_kwh = used_kwh * 3600 / seconds, self.used_kwh + used_kwh

    def _thermostat_kw(self, low_c: float, high_c: float) -> float:
        inside_c = high_c - self.temperature_c if self.cools else self.temperature_c - low_c
        self._thermostat_on = inside_c < min(_HYSTERESIS_C, high_c - low_c) * self._thermostat_on
        return self.rated_kw * (self._thermostat_on and self.thermostat)

    def summary(self) -> dict[str, float]:
        return {"thermal_kwh": self.used_kwh, "discomfort_c_hours": self.discomfort_c_hours}


class DeferrablePart(LoadPart):
    """It is loaded for each window, or else whenever it is switched on anew, and stops when its run is over."""

    kind = "deferrable"

    def __init__(self, table: Deferrable, site: Site) -> None:
        super().__init__(table, site, table.power_kw)
        self.table, self.left_s = table, 0.0
        self._loaded_s = self._due_s = 0
        self._switched_on = False

    def begin_scoring(self, time_s: int) -> None:
        self.runs = self.late_runs = 0

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        table, run_s = self.table, self.table.run_minutes * 60
        asked_kw = self.rated_kw if setpoints is None else self.allowed_kw(setpoints, seconds)
        windows = spans(self.calendar, table, time_s, time_s + math.ceil(seconds)) if table.repeat else []
        for opens_s, closes_s in windows:
            if not self.left_s and opens_s > self._loaded_s and time_s <= max(closes_s - run_s, opens_s):
                self.left_s, self._loaded_s, self._due_s = run_s, opens_s, closes_s
        if setpoints and asked_kw and not self._switched_on and not self.left_s:
            self.left_s, self._due_s = run_s, 0
        self._switched_on = asked_kw > 0
        running_s = min(seconds * asked_kw / self.rated_kw, self.left_s)
        self.kw = self.rated_kw * running_s / seconds
        self.left_s -= running_s
        if running_s and self.left_s < 0.5:
            self.left_s, self.runs = 0.0, self.runs + 1
        if self.left_s and 0 < self._due_s <= time_s:
            self.late_runs, self._due_s = self.late_runs + 1, 0
            self.left_s *= self.left_s < run_s  # one that never began is given up

    def summary(self) -> dict[str, float]:
        return {"appliance_runs": self.runs, "appliance_runs_late": self.late_runs}


class CurtailablePart(LoadPart):
    kind = "curtailable"

    def __init__(self, table: Curtailable, site: Site) -> None:
        super().__init__(table, site, table.min_kw)
        self.table = table

    def begin_scoring(self, time_s: int) -> None:
        self.shed_kwh = 0.0

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        wanted_kw = self.rated_kw * share_between(self.calendar, self.table, time_s, time_s + math.ceil(seconds))
        self.kw = wanted_kw if setpoints is None else min(self.allowed_kw(setpoints, seconds), wanted_kw)
        self.shed_kwh += (wanted_kw - self.kw) * seconds / 3600

    def cost(self) -> float:
        return self.shed_kwh * self.table.cost_per_kwh

    def summary(self) -> dict[str, float]:
        return {"load_shed_kwh": self.shed_kwh}
