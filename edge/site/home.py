"""The tables that describe the home itself: its grid connection, PV and batteries."""

import zoneinfo
from pathlib import Path
from typing import Any

from edge.site.schema import Problems, Table, key, suggestion
from edge.site.values import MAX_KW, MAX_PRICE, SLOT_MINUTES, fraction_key, name_key, power_key

MAX_PLAN_SLOTS = 3000


def _known_zone(raw: Any) -> Any:
    try:
        zoneinfo.ZoneInfo(str(raw))
    except (KeyError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        by_city = [zone for zone in zones if zone.lower().endswith(str(raw).lower())]
        close = suggestion(str(raw), by_city[:1] or zones)
        raise ValueError(f"unknown time zone {raw!r:.60}" + (f"; {close}" if len(close) < 80 else "")) from None
    return raw


class Identity(Table):
    name: str = name_key("home")
    timezone: str = key("UTC", parse=_known_zone, hint='give an IANA name such as "Europe/Amsterdam"')
    currency: str = key("")


class Control(Table):
    slot_minutes: int = key(15, choices=SLOT_MINUTES)
    horizon_hours: float = key(48.0, low=1, high=480)
    coarsen_after_hours: float = key(6.0, low=0, high=480)
    solver: str | None = key(None, choices=("osqp", "lite"))
    solver_seconds: float = key(5.0, above=0, high=600)
    policy: str = key("auto", choices=("auto", "mpc", "self"))
    tick_seconds: float = key(1.0, low=0.05, high=3600)
    stale_seconds: float = key(15.0, low=0.2, high=3600)
    risk: float = key(0.05, above=0, high=0.5, hint="give a chance: 0.05 is one in twenty")
    state_dir: Path = key(Path("state"))

    def problems(self) -> Problems:
        if self.tick_seconds > self.slot_minutes * 60:
            yield "tick_seconds", "must not be longer than a slot"
        if min(self.horizon_hours, self.coarsen_after_hours) * 60 / self.slot_minutes > MAX_PLAN_SLOTS:
            yield "coarsen_after_hours", f"gives more than {MAX_PLAN_SLOTS} slots; shorten it or lengthen the slots"


class Grid(Table):
    import_limit_kw: float = power_key(17.0)
    export_limit_kw: float = power_key(17.0)
    phases: int = key(3, choices=(1, 2, 3))
    fuse_a: float | None = key(None, above=0, high=1e5, hint="give the main fuse's rating per phase, in A")
    voltage_v: float = key(230.0, low=90, high=1000)


class Shaping(Table):
    """Optional costs on the form of the grid flow."""

    variance_cost: float = key(0.0, low=0, high=MAX_PRICE)
    range_cost: float = key(0.0, low=0, high=MAX_PRICE)
    slope_cost: float = key(0.0, low=0, high=MAX_PRICE)
    curvature_cost: float = key(0.0, low=0, high=MAX_PRICE)
    damping_cost: float = key(0.0, low=0, high=MAX_PRICE)
    ramp_kw_per_hour: float | None = key(None, above=0, high=1e7)


class PvArray(Table):
    """The panels on one inverter: either one of their own, or a battery's hybrid."""

    peak_kw: float = key(above=0, high=MAX_KW, hint="give it in kW")
    ac_kw: float | None = key(None, above=0, high=MAX_KW, hint="give its own inverter's AC rating, in kW")
    battery: str | None = key(None, hint="name the battery whose inverter it shares")

    def problems(self) -> Problems:
        if self.battery is not None and self.ac_kw:
            yield "ac_kw", "is for an inverter of its own; a shared one's rating is the battery's hybrid_ac_kw"


class Pv(Table):
    peak_kw: float = power_key()
    curtailable: bool = False
    array: tuple[PvArray, ...] = ()

    def problems(self) -> Problems:
        total_kw = sum(array.peak_kw for array in self.array)
        if self.array and abs(total_kw - self.peak_kw) > 0.02 * total_kw:
            yield "peak_kw", f"is of all arrays together, and they add up to {total_kw:g}"


class CurvePoint(Table):
    soc: float = fraction_key()
    kw: float = power_key()


class RedZone(Table):
    """Power above a battery's continuous rating, allowed for a short time."""

    charge_kw: float = power_key(0.0)
    discharge_kw: float = power_key(0.0)
    cost_per_kwh: float = key(0.0, low=0, high=MAX_PRICE)
    max_on_minutes: float = key(above=0, high=1440)
    cooldown_minutes: float = key(low=0, high=10080)


class Battery(Table):
    name: str = name_key("battery")
    capacity_kwh: float = key(above=0, high=MAX_KW, hint="give it in kWh")
    charge_kw: float = power_key()
    discharge_kw: float = power_key()
    charge_efficiency: float = key(0.95, low=0.3, high=1, hint="give a fraction: 0.95 is 95%")
    discharge_efficiency: float = key(0.95, low=0.3, high=1, hint="give a fraction: 0.95 is 95%")
    self_discharge_per_day: float = key(0.0, low=0, high=0.9, hint="give a fraction of the stored energy")
    min_soc: float = fraction_key(0.1)
    max_soc: float = fraction_key(1.0)
    reserve_soc: float = fraction_key(0.0)
    initial_soc: float = fraction_key(0.5)
    final_soc: float | None = fraction_key(None)
    wear_per_kwh: float = key(0.0, low=0, high=MAX_PRICE)
    hybrid_ac_kw: float | None = key(None, above=0, high=MAX_KW, hint="give the shared inverter's AC rating, in kW")
    charge_curve: tuple[CurvePoint, ...] = key((), hint="as in [{ soc = 0.8, kw = 5 }, { soc = 1, kw = 1 }]")
    running_kw: float = key(0.0, low=0, high=MAX_KW, hint="give it in kW: 0.06 is 60 W")
    full_every_days: float | None = key(None, low=1, high=366)
    learn: bool = True
    grid_charging: bool = True
    grid_discharging: bool = True
    smoothing_cost: float = key(0.0, low=0, high=MAX_PRICE)
    phase: int | None = key(None, choices=(1, 2, 3))
    red_zone: RedZone | None = None

    def problems(self) -> Problems:
        if self.min_soc >= self.max_soc:
            yield "min_soc", f"must be below max_soc ({self.max_soc:g})"
        if self.reserve_soc > self.max_soc:
            yield "reserve_soc", f"must not be above max_soc ({self.max_soc:g})"
        for number, (before, point) in enumerate(zip(self.charge_curve, self.charge_curve[1:], strict=False), 2):
            if point.soc <= before.soc:
                yield f"charge_curve[{number}].soc", f"must be above the one before it ({before.soc:g})"
            if point.kw > before.kw:
                yield f"charge_curve[{number}].kw", f"must not be above the one before it ({before.kw:g})"
        if self.running_kw > 0.5 * max(self.charge_kw, self.discharge_kw):
            yield "running_kw", "is over half the battery's rating; give it in kW: 0.06 is 60 W"
        for name in ("charge_kw", "discharge_kw"):
            if self.red_zone and 0 < getattr(self.red_zone, name) < getattr(self, name):
                yield f"red_zone.{name}", f"is the short-time total, so must not be below the battery's {name}"
