"""What has been saved against self-consumption, by running shadow batteries beside the real ones."""

from edge.core.bill.meters import Meters
from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Plan
    from edge.core.tick.state import Tick
    from edge.site import Site
    from edge.site.home import Battery

_KEPT_PERIODS = 3  # so that a clock that is wrong for a while does not wipe the day or the month


class Saving:
    """The shadows see the real load, PV, cars and prices. Energy, wear, demand charges and blocks are counted."""

    def __init__(self, site: "Site", calendar: "Calendar") -> None:
        self.site, self.calendar = site, calendar
        self._socs: dict[str, float] = {}
        self._meters = [Meters(site.tariff, calendar, site.control.tick_seconds) for _ in ("real", "shadow")]
        self._days: list[list[Any]] = []  # [period, saving], the one last added to at the end
        self._months: list[list[Any]] = []
        self._total = 0.0

    def observe(self, tick: "Tick", plan: "Plan") -> None:
        """A tick in which the meter, a battery or the price is unknown counts for nothing."""
        grid_kw, assets = tick.readings.site.get("grid_kw"), tick.readings.assets
        batteries = [(table, assets.get(table.name, {})) for table in self.site.battery]
        if grid_kw is None or tick.islanded or not plan.made_s <= tick.time_s < plan.horizon.edges_s[-1]:
            return
        if any(values.get("soc") is None or values.get("battery_kw") is None for _, values in batteries):
            return
        shadow_kw = grid_kw - sum(values["battery_kw"] for _, values in batteries)
        per_hour = 0.0
        for table, values in batteries:
            kw = self._self_consume_kw(table, values["soc"], -shadow_kw, tick.hours)
            shadow_kw += kw
            per_hour += table.wear_per_kwh * (max(-kw, 0.0) - max(-values["battery_kw"], 0.0))
        shadow_kw = max(shadow_kw, min(-tick.export_limit_kw, grid_kw))
        slot = plan.horizon.slot_at(tick.time_s)
        for flow_kw, sign in ((shadow_kw, 1), (grid_kw, -1)):
            per_hour += sign * flow_kw * float(plan.buy[slot] if flow_kw > 0 else plan.sell[slot])
        saved = per_hour * tick.hours
        real, shadow = self._meters
        real.tick_s = shadow.tick_s = tick.hours * 3600
        saved += shadow.observe(tick.time_s, shadow_kw) - real.observe(tick.time_s, grid_kw)
        self._total += saved
        self._days = _added(self._days, self.calendar.day(tick.time_s), saved)
        self._months = _added(self._months, self.calendar.month(tick.time_s), saved)

    def _self_consume_kw(self, table: "Battery", real_soc: float, surplus_kw: float, hours: float) -> float:
        soc, kw_per_soc = self._socs.get(table.name, real_soc), table.capacity_kwh / hours
        room_kw = max(table.max_soc - soc, 0.0) * kw_per_soc / table.charge_efficiency
        spare_kw = max(soc - max(table.min_soc, table.reserve_soc), 0.0) * kw_per_soc * table.discharge_efficiency
        kw = clamp(surplus_kw, -min(table.discharge_kw, spare_kw), min(table.charge_kw, room_kw))
        soc += (kw * table.charge_efficiency if kw > 0 else kw / table.discharge_efficiency) / kw_per_soc
        self._socs[table.name] = soc * (1.0 - table.self_discharge_per_day) ** (hours / 24)
        return kw

    def totals(self, time_s: int) -> "dict[str, float]":
        return {
            "today": _amount(self._days, self.calendar.day(time_s)),
            "month": _amount(self._months, self.calendar.month(time_s)),
            "total": self._total,
        }

    def save(self) -> "dict[str, Any]":
        return {
            "socs": dict(self._socs),
            "meters": [meters.save() for meters in self._meters],
            "days": self._days,
            "months": self._months,
            "total": self._total,
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        self._socs = {name: float(soc) for name, soc in saved["socs"].items()}
        self._days = [[int(day), float(amount)] for day, amount in saved["days"]]
        self._months = [[int(month), float(amount)] for month, amount in saved["months"]]
        self._total = float(saved["total"])
        for side, meters in enumerate(self._meters):  # the first release kept a pair for each demand charge
            meters.restore(saved["meters"][side] if "meters" in saved else {"peaks": [p[side] for p in saved["peaks"]]})


def _amount(amounts: "list[list[Any]]", period: int) -> float:
    return sum((amount for known, amount in amounts if known == period), 0.0)


def _added(amounts: "list[list[Any]]", period: int, saved: float) -> "list[list[Any]]":
    """A new list, since another thread may be reading the old one."""
    others = [entry for entry in amounts if entry[0] != period]
    return others[1 - _KEPT_PERIODS :] + [[period, _amount(amounts, period) + saved]]
