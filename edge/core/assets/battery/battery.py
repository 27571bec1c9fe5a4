"""A battery, as the controller sees it."""

from edge.core.assets.asset import Asset, number_within, phase_shares
from edge.core.tick.readings import AssetReading
from edge.core.tick.state import Band, Order, hands_off
from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.battery.bursts import RedTimer
    from edge.core.assets.battery.care import Curve, FullCharges
    from edge.core.assets.battery.planning import BatteryPlanner
    from edge.core.assets.battery.schedule import BatterySchedule
    from edge.core.assets.battery.solar import Solar
    from edge.core.plan.handover import Outlook
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Tick, Values
    from edge.core.wishes.battery import Wish
    from edge.site import Site
    from edge.site.home import Battery as BatteryTable
    from solvers.models.battery import BatteryModel
    from solvers.qp import Solution


class BatteryReading(AssetReading):
    battery_kw: "float | None" = None
    battery_kvar: "float | None" = None
    soc: "float | None" = None
    keeps_band = False
    soc_counted = False  # from its power, since no device reports it
    charge_limit_kw: "float | None" = None
    discharge_limit_kw: "float | None" = None


class Battery(Asset):
    kind, reads = "battery", BatteryReading
    wish: "Wish | None" = None

    def __init__(self, table: "BatteryTable", site: "Site") -> None:
        super().__init__(table.name)
        self.table, self.site, self.phases = table, site, phase_shares(table.phase)
        self.reserve_soc, self.max_soc = table.reserve_soc, table.max_soc
        # These start from the site file and may change between plans.
        self.capacity_kwh = table.capacity_kwh
        self.charge_efficiency, self.discharge_efficiency = table.charge_efficiency, table.discharge_efficiency
        self.charge_curve: Curve = [(point.soc, point.kw) for point in table.charge_curve]
        self.running_kw: float = table.running_kw
        self.hybrid_ac_kw: float | None = table.hybrid_ac_kw
        self.ac_kw = self.hybrid_ac_kw or INFINITY
        every_days = table.full_every_days
        self.full_charges: FullCharges | None = None
        if every_days:
            from edge.core.assets.battery import care  # here and below: a board should not load what it does not use

            self.full_charges = care.FullCharges(every_days)
        self.soc: float | None = None
        self._red: RedTimer | None = None
        if table.red_zone:
            from edge.core.assets.battery import bursts

            self._red = bursts.RedTimer(table.red_zone)
        self._ordered_kw = 0.0
        self._widest_kw = (0.0, 0.0)  # the band that the inverter's own control would keep to
        self._planner: BatteryPlanner | None = None
        self._solar: Solar | None = None

    @property
    def solar(self) -> "Solar":
        if self._solar is None:
            from edge.core.assets.battery import solar

            self._solar = solar.Solar(self.site)
        return self._solar

    @property
    def planner(self) -> "BatteryPlanner":
        """Imported late, to keep a board's tick small."""
        if self._planner is None:
            from edge.core.assets.battery.planning import BatteryPlanner

            self._planner = BatteryPlanner(self.table, self.site.control.risk, self.solar)
        return self._planner

    def observe(self, time_s: int, reading: BatteryReading) -> bool:
        was_lost = self.soc is None
        self.soc = None if reading.lost else reading.soc
        self.kw = self.measured_kw = reading.battery_kw
        if self.kw is None and self.soc is not None:
            self.kw = self._ordered_kw
        if self.full_charges and self.soc is not None:
            self.full_charges.observe(time_s, self.soc)
            self.max_soc = 1.0 if time_s >= self.full_charges.window(time_s)[0] else self.table.max_soc
        return was_lost and self.soc is not None

    def sun_kw(self, pv_kw: float) -> float:
        """The part of the site's PV that shares this battery's inverter."""
        return self.solar.on_hybrid_kw(self.name, pv_kw)

    def taper_kw(self, soc: float) -> float:
        """The most that the cells take at a state of charge."""
        if not self.charge_curve:
            return INFINITY
        from edge.core.assets.battery import care

        return care.curve_kw(self.charge_curve, soc)

    def own_limits_kw(self) -> "tuple[float, float]":
        gives_kw, takes_kw = self.reading.discharge_limit_kw, self.reading.charge_limit_kw
        takes_kw = min(INFINITY if takes_kw is None else takes_kw, self.taper_kw(self.soc or 0.0))
        return -INFINITY if gives_kw is None else -gives_kw, takes_kw

    def stranded_kw(self, pv_kw: float) -> float:
        return self.sun_kw(pv_kw) - self.ac_kw if self.hybrid_ac_kw else -INFINITY

    def dispatch(self, tick: "Turn") -> Order:
        table, soc = self.table, self.soc
        if soc is None or tick.estimate.load_kw is None or tick.policy == "paused":
            return hands_off(self)
        schedule: Any = tick.plan.schedules.get(self.name) if tick.plan and not tick.estimate.islanded else None
        planned_kw = float(schedule.kw[tick.slot]) if schedule else 0.0
        charge_kw, discharge_kw = table.charge_kw, table.discharge_kw
        if self._red:
            charge_kw, discharge_kw = self._red.ratings_kw(tick, charge_kw, discharge_kw)
        if self.hybrid_ac_kw:
            sun_kw = self.sun_kw(tick.estimate.sun_kw)
            charge_kw, discharge_kw = min(charge_kw, self.ac_kw + sun_kw), clamp(self.ac_kw - sun_kw, 0.0, discharge_kw)
        most_kw = min(charge_kw, self._fills_kw(self.max_soc - soc, tick))
        least_kw = -min(discharge_kw, self._drains_kw(soc - table.min_soc, tick))
        order = Order(self, planned_kw, least_kw, most_kw)
        order.priority = -1e9
        # An inverter's own limits of charge are wider than the site's, unless those are empty and full.
        self._widest_kw = (
            -min(table.discharge_kw, discharge_kw if table.min_soc else -least_kw),
            min(table.charge_kw, charge_kw if self.max_soc < 1 else most_kw),
        )
        if not tick.estimate.islanded:
            least_kw = max(least_kw, -self._drains_kw(soc - self.reserve_soc, tick))
        # Only a plan spends the red zone, and the guard in need.
        least_kw = max(least_kw, min(-table.discharge_kw, planned_kw))
        most_kw = min(most_kw, max(table.charge_kw, planned_kw))
        band = schedule.band_now(tick, tick.plan, self.reading) if schedule else Band()
        if tick.policy == "none":
            band = Band(0.0, 0.0, 0.0, 0.0)
            order.least_kw = order.most_kw = 0.0
        low_kw = band.low_kw if table.grid_charging else min(band.low_kw, 0.0)
        high_kw = band.high_kw if table.grid_discharging else max(band.high_kw, 0.0)
        sun_kw = max(tick.surplus_kw, 0.0) + tick.stranded_kw
        spill_kw = band.spill_kw if table.grid_charging else min(band.spill_kw, sun_kw)
        shave_kw = band.shave_kw if table.grid_discharging else max(band.shave_kw, min(tick.surplus_kw, 0.0))
        edges_kw = [clamp(edge_kw, least_kw, most_kw) for edge_kw in (low_kw, high_kw, shave_kw, spill_kw)]
        order.band = Band(edges_kw[0], edges_kw[1], edges_kw[2], edges_kw[3])
        if self.wish:
            order.band = self.wish.band(self, tick, order.band, least_kw, most_kw)
        return order

    def _fills_kw(self, soc: float, tick: "Tick") -> float:
        """The power that adds so much charge within the tick."""
        return (soc * self.capacity_kwh / tick.hours + self.running_kw) / self.charge_efficiency if soc > 1e-9 else 0.0

    def _drains_kw(self, soc: float, tick: "Tick") -> float:
        return max(soc * self.capacity_kwh / tick.hours - self.running_kw, 0.0) * self.discharge_efficiency

    def carry_out(self, tick: "Tick", order: Order) -> "Values | None":
        table, band = self.table, order.band
        if self._red:
            self._red.record(tick, not -table.discharge_kw - 1e-6 <= order.kw <= table.charge_kw + 1e-6)
        if band is None:
            return None
        self._ordered_kw = order.kw
        return {
            "battery_kw": order.kw,
            "battery_low_kw": band.low_kw,
            "battery_high_kw": band.high_kw,
            "battery_following": band.low_kw <= self._widest_kw[0] and band.high_kw >= self._widest_kw[1],
        }

    def snapshot(self) -> "Any":
        from edge.core.assets.battery.snapshot import Snapshot

        red = self._red
        return Snapshot(self, self._ordered_kw, red.used_s if red else 0.0, red.rested_at_s if red else 0)

    def model(self, outlook: "Outlook", snapshot: "Any") -> "BatteryModel | None":
        return self.planner.model(outlook, snapshot)

    def schedule(self, outlook: "Outlook", model: "BatteryModel", solution: "Solution") -> "BatterySchedule":
        return self.planner.schedule(outlook, model, solution)

    def command(self, key: str, value: "Any", time_s: int) -> None:
        if key != "reserve_soc":
            super().command(key, value, time_s)
        self.reserve_soc = number_within(value, 0.0, self.table.max_soc, key)

    def status(self) -> "Values":
        return {"kw": self.measured_kw, "soc": self.reading.soc, "reserve_soc": self.reserve_soc}

    def save(self) -> "Values":
        saved: Values = {"reserve_soc": self.reserve_soc, "filed_reserve_soc": self.table.reserve_soc}
        if self.full_charges:
            saved["full_s"] = self.full_charges.last_s
        return saved

    def restore(self, saved: "Values") -> None:
        if saved["filed_reserve_soc"] == self.table.reserve_soc:  # otherwise the site file is the newer wish
            self.reserve_soc = min(saved["reserve_soc"], self.table.max_soc)
        if self.full_charges:
            self.full_charges.last_s = saved.get("full_s")
