"""A wish for a battery, and what it does to the band in each tick. The guard comes after it."""

from edge.core.assets.asset import number_within
from edge.core.assets.battery.care import curve_kw
from edge.core.tick.state import Band
from solvers.arrays import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.battery.battery import Battery
    from edge.core.assets.battery.care import Curve
    from edge.core.bill.calendar import Calendar
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Values

KINDS = {"charge": ("soc",), "hold": (), "discharge": ("soc", "kw")}  # each with its further keys
EARLY_S = 600  # by which a charge is meant to be done
_PACE = 0.9  # of its best speed, that a battery is counted on for
_STEPS = 8
_LEAST_KW = 0.05
_NEAR_SOC = 0.011


def filling_h(soc: float, target_soc: float, kwh_per_soc: float, most_kw: float, curve: "Curve") -> float:
    """The time to allow for a charge. `kwh_per_soc` is as drawn."""
    step_soc, hours = max(target_soc - soc, 0.0) / _STEPS, 0.0
    for step in range(_STEPS):
        kw = min(most_kw, curve_kw(curve, soc + (step + 0.5) * step_soc)) if curve else most_kw
        hours += step_soc * kwh_per_soc / max(kw, _LEAST_KW)
    return hours / _PACE


class Wish:
    """`soc` is the level to charge or discharge to, and `kw` the power of a discharge. Planners read only these."""

    def __init__(self, kind: str, until_s: int, soc: float, kw: float) -> None:
        self.kind, self.until_s, self.soc, self.kw = kind, until_s, soc, kw
        self.overrules = False  # in the last tick, it was not left to the plan
        self.stage = self.planned_stage = 0  # of a charge: 1 once it has had to hurry, and 2 once it has then arrived
        self._start_s = 0.0  # the latest at which to charge
        self._start_for: object = None

    def band(self, battery: "Battery", tick: "Turn", band: Band, least_kw: float, most_kw: float) -> Band:
        """In place of `band`, and within what the battery may do."""
        soc, table, kw_per_soc = battery.soc or 0.0, battery.table, battery.capacity_kwh / tick.hours
        self.overrules = False
        if tick.estimate.islanded:
            return band
        floor_kw, ceiling_kw = 0.0, INFINITY
        if self.kind == "discharge":
            kw = min(self.kw, max(soc - self.soc, 0.0) * kw_per_soc * battery.discharge_efficiency)
            floor_kw = ceiling_kw = -kw
            if not table.grid_discharging:
                floor_kw = ceiling_kw = clamp(tick.surplus_kw, -kw, 0.0)
        elif self.kind == "charge":
            if self.stage or self._pressed(battery, tick, soc):  # it never goes back to waiting
                self.stage = max(self.stage, 1 if soc < self.soc else 2)
            if not self.stage or soc > self.soc + _NEAR_SOC:
                return band
            floor_kw = max(self.soc - soc, 0.0) * kw_per_soc / battery.charge_efficiency
            if not table.grid_charging:
                floor_kw = min(floor_kw, max(tick.surplus_kw, 0.0) + tick.stranded_kw)
        self.overrules = True
        low_kw, high_kw, shave_kw, spill_kw = (
            clamp(clamp(edge_kw, floor_kw, ceiling_kw), least_kw, most_kw)
            for edge_kw in (band.low_kw, band.high_kw, band.shave_kw, band.spill_kw)
        )
        return Band(low_kw, high_kw, shave_kw, spill_kw)

    def _pressed(self, battery: "Battery", tick: "Turn", soc: float) -> bool:
        """Whether waiting any longer would miss the level."""
        if not (battery.table.grid_charging or tick.plan):
            return True
        most_kw = min(battery.table.charge_kw, battery.ac_kw, tick.limits.import_kw)
        if battery.reading.charge_limit_kw:
            most_kw = min(most_kw, battery.reading.charge_limit_kw)
        if self._start_for != (round(soc * 200), most_kw):
            self._start_for, kwh_per_soc = (round(soc * 200), most_kw), battery.capacity_kwh / battery.charge_efficiency
            self._start_s = 3600 * filling_h(soc, self.soc, kwh_per_soc, most_kw, battery.charge_curve) + EARLY_S
        # Without a plan, nothing else would see to it within a long tick.
        return self.until_s - tick.time_s - (0 if tick.plan else tick.hours * 3600) <= self._start_s

    def reason(self, calendar: "Calendar", soc: "float | None") -> str:
        level, clock = f"{100 * self.soc:.0f}%", calendar.clock(self.until_s)
        if self.kind == "charge" and (soc is None or soc < self.soc - 0.004):
            return f"charging to {level} by {clock}, as asked"
        if self.kind == "discharge" and (soc is None or soc > self.soc + 0.004):
            return f"discharging to {level} until {clock}, as asked"
        return f"holding its charge until {clock}, as asked"

    def status(self) -> "Values":
        further = {key: getattr(self, key) if key in KINDS[self.kind] else None for key in ("soc", "kw")}
        return dict(further, kind=self.kind, until_s=self.until_s)

    def save(self) -> "Values":
        return {"kind": self.kind, "until_s": self.until_s, "soc": self.soc, "kw": self.kw}


def wish_from(value: "dict[str, Any]", until_s: int, battery: "Battery") -> Wish:
    """Raises ValueError with the cause."""
    kind, table = value.get("kind"), battery.table
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError("kind must be charge, hold or discharge")
    for key in value:
        if key not in ("kind", "until", "minutes") + KINDS[kind]:
            raise ValueError(f"a wish to {kind} has no key {str(key)[:40]}")
    soc, kw = 0.0, 0.0
    if kind == "charge":
        soc = number_within(value.get("soc", table.max_soc), table.min_soc, table.max_soc, "soc")
    elif kind == "discharge":
        least_soc = max(table.min_soc, battery.reserve_soc)
        soc = number_within(value.get("soc", least_soc), least_soc, table.max_soc, "soc")
        kw = number_within(value.get("kw", table.discharge_kw), min(0.01, table.discharge_kw), table.discharge_kw, "kw")
        if battery.soc is not None and battery.soc < soc:
            raise ValueError(f"{battery.name} is at {100 * battery.soc:.0f}%, which is below that level already")
    return Wish(kind, until_s, soc, kw)
