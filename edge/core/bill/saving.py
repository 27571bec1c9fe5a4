"""What has been saved against self-consumption, by running a shadow of the site beside the real one."""

from edge.core.bill.meters import Meters
from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.assets.battery.battery import Battery
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.shadows import Shadows
    from edge.core.plan.handover import Plan
    from edge.core.tick.state import Tick
    from edge.site import Site

_KEPT_PERIODS = 3  # so that a clock that is wrong for a while does not wipe the day or the month


class Booking:
    """One tick's part of the bill, of the shadow's bill, and of the saving, which also allows for wear."""

    def __init__(self, buy: float, sell: float, cost: float) -> None:
        self.buy, self.sell, self.cost, self.plain_cost, self.saved = buy, sell, cost, cost, 0.0


class Saving:
    """The shadow sees the real load, PV and prices. Energy, wear, demand charges and blocks are counted."""

    def __init__(self, site: "Site", calendar: "Calendar", assets: "Sequence[Asset]" = ()) -> None:
        self.site, self.calendar = site, calendar
        self._socs: dict[str, float] = {}
        self._meters = [Meters(site.tariff, calendar, site.control.tick_seconds) for _ in ("real", "shadow")]
        self._days: list[list[Any]] = []  # [period, saving], the one last added to at the end
        self._months: list[list[Any]] = []
        self._total = 0.0
        self._shadows: Shadows | None = None
        if any(asset.kind != "battery" for asset in assets):
            from edge.core.bill import shadows

            self._shadows = shadows.Shadows(assets, max(site.control.slot_minutes, 5) * 60)

    def observe(self, tick: "Tick", plan: "Plan", steering: bool = True, metered: bool = True) -> "Booking | None":
        """Nothing is booked while the meter or the price is unknown, and nothing saved while a battery is."""
        grid_kw, estimate = tick.readings.site.grid_kw, tick.estimate
        if grid_kw is None or estimate.islanded or not plan.made_s <= tick.time_s < plan.horizon.edges_s[-1]:
            return None
        slot, (real, shadow) = plan.horizon.slot_at(tick.time_s), self._meters
        buy, sell = float(plan.buy[slot]), float(plan.sell[slot])
        real.tick_s = shadow.tick_s = tick.hours * 3600

        def cost(meters: Meters, kw: float) -> float:
            return kw * (buy if kw > 0 else sell) * tick.hours + meters.observe(tick.time_s, kw)

        booking = Booking(buy, sell, cost(real, grid_kw))
        # Without a meter the house is not seen, and batteries are left to themselves.
        batteries: list[Any] = [asset for asset in tick.assets if asset.kind == "battery" and metered]
        if not steering or any(battery.soc is None or battery.measured_kw is None for battery in batteries):
            shadow.observe(tick.time_s, grid_kw)
            return booking
        battery_kw, others = sum(battery.measured_kw for battery in batteries), self._shadows
        shadow_kw, unserved_kw, own_per_hour = grid_kw - battery_kw, 0.0, 0.0
        if others:
            house_kw = max((estimate.load_kw or 0.0) - estimate.sun_kw, 0.0)
            others.observe(tick, tick.limits.import_kw - house_kw, battery_kw, buy)
            shadow_kw, unserved_kw, own_per_hour = shadow_kw + others.extra_kw, others.unserved_kw, others.cost_per_hour
        spare_kw = -shadow_kw
        for battery in batteries:
            table = battery.table
            surplus_kw = -shadow_kw if shadow_kw < 0 else min(unserved_kw - shadow_kw, 0.0)
            above_kw = battery.stranded_kw(estimate.pv_kw)
            kw = self._self_consume_kw(battery, battery.soc, max(surplus_kw, above_kw), tick.hours)
            shadow_kw += kw + max(above_kw - kw, 0.0)
            own_per_hour += table.wear_per_kwh * (max(-kw, 0.0) - max(-battery.measured_kw, 0.0))
        shadow_kw = max(shadow_kw, min(-tick.limits.export_kw, grid_kw))
        booking.plain_cost = cost(shadow, shadow_kw)
        booking.plain_cost += others.settle(tick, shadow_kw, spare_kw, buy, sell, shadow) if others else 0.0
        saved = booking.saved = booking.plain_cost - booking.cost + own_per_hour * tick.hours
        self._total += saved
        self._days = _added(self._days, self.calendar.day(tick.time_s), saved)
        self._months = _added(self._months, self.calendar.month(tick.time_s), saved)
        return booking

    def _self_consume_kw(self, battery: "Battery", real_soc: float, surplus_kw: float, hours: float) -> float:
        table = battery.table
        soc, kw_per_soc = self._socs.get(table.name, real_soc), battery.capacity_kwh / hours
        room_kw = max(table.max_soc - soc, 0.0) * kw_per_soc / battery.charge_efficiency
        spare_kw = max(soc - max(table.min_soc, table.reserve_soc), 0.0) * kw_per_soc * battery.discharge_efficiency
        kw = clamp(surplus_kw, -min(table.discharge_kw, spare_kw), min(table.charge_kw, room_kw))
        soc += (kw * battery.charge_efficiency if kw > 0 else kw / battery.discharge_efficiency) / kw_per_soc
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
            "shadows": self._shadows.save() if self._shadows else None,
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        self._socs = {name: float(soc) for name, soc in saved["socs"].items()}
        self._days = [[int(day), float(amount)] for day, amount in saved["days"]]
        self._months = [[int(month), float(amount)] for month, amount in saved["months"]]
        self._total = float(saved["total"])
        for side, meters in enumerate(self._meters):  # the first release kept a pair for each demand charge
            meters.restore(saved["meters"][side] if "meters" in saved else {"peaks": [p[side] for p in saved["peaks"]]})
        if self._shadows and saved.get("shadows"):
            self._shadows.restore(saved["shadows"])


def _amount(amounts: "list[list[Any]]", period: int) -> float:
    return sum((amount for known, amount in amounts if known == period), 0.0)


def _added(amounts: "list[list[Any]]", period: int, saved: float) -> "list[list[Any]]":
    """A new list, since another thread may be reading the old one."""
    if amounts and amounts[-1][0] == period:
        return amounts[:-1] + [[period, amounts[-1][1] + saved]]
    others = [entry for entry in amounts if entry[0] != period]
    return others[1 - _KEPT_PERIODS :] + [[period, _amount(amounts, period) + saved]]
