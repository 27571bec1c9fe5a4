"""A battery, as the controller sees it. What only plans need is imported late, to keep a board's tick small."""

from edge.core.assets.asset import Asset, number_within, phase_shares
from edge.core.tick.state import Band, Order
from solvers.arrays import clamp, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.battery.schedule import BatterySchedule
    from edge.core.plan.handover import Outlook
    from edge.core.tick.state import Tick, Values
    from edge.site.home import Battery as BatteryTable
    from edge.site.home import RedZone
    from solvers.models.battery import BatteryModel, Storage
    from solvers.qp import Solution


class Battery(Asset):
    kind = "battery"

    def __init__(self, table: "BatteryTable", risk: float) -> None:
        super().__init__(table.name)
        self.table, self.risk, self.phases = table, risk, phase_shares(table.phase)
        self.reserve_soc = table.reserve_soc
        self.soc: float | None = None
        self._red = _RedTimer(table.red_zone)
        self._ordered_kw = 0.0

    def storage(self, floor_soc: float) -> "Storage":
        from solvers.models.battery import Storage

        table = self.table
        return Storage(
            min(max(table.min_soc, floor_soc), table.max_soc) * table.capacity_kwh,
            table.max_soc * table.capacity_kwh,
            table.charge_kw,
            table.discharge_kw,
            table.charge_efficiency,
            table.discharge_efficiency,
            table.wear_per_kwh,
            (1.0 - table.self_discharge_per_day) ** (1 / 24),
            table.grid_charging,
            table.grid_discharging,
        )

    def observe(self, time_s: int, values: "Values") -> bool:
        was_lost = self.soc is None
        self.soc, self.measured_kw = values.get("soc"), values.get("battery_kw")
        if self.measured_kw is None and self.soc is not None:
            self.measured_kw = self._ordered_kw
        return was_lost and self.soc is not None

    def dispatch(self, tick: "Tick") -> Order:
        table, soc = self.table, self.soc
        if soc is None or tick.load_kw is None or tick.policy == "paused":
            order = Order(self, self.measured_kw or 0.0, 0.0, 0.0)
            order.released, order.phases = True, self.phases
            return order
        schedule: Any = tick.plan.schedules.get(self.name) if tick.plan and not tick.islanded else None
        planned_kw = float(schedule.kw[tick.slot]) if schedule else 0.0
        charge_kw, discharge_kw = self._red.ratings_kw(tick, table.charge_kw, table.discharge_kw)
        most_kw = min(charge_kw, self._room_kw(table.max_soc - soc, tick) / table.charge_efficiency)
        least_kw = -min(discharge_kw, self._room_kw(soc - table.min_soc, tick) * table.discharge_efficiency)
        order = Order(self, planned_kw, least_kw, most_kw)
        order.phases, order.priority = self.phases, -1e9
        if not tick.islanded:
            least_kw = max(least_kw, -self._room_kw(soc - self.reserve_soc, tick) * table.discharge_efficiency)
        # Only a plan spends the red zone, and the guard in need.
        least_kw = max(least_kw, min(-table.discharge_kw, planned_kw))
        most_kw = min(most_kw, max(table.charge_kw, planned_kw))
        band = schedule.band(tick.plan, tick.slot) if schedule else Band()
        if tick.policy == "none":
            band = Band(0.0, 0.0, 0.0, 0.0)
            order.least_kw = order.most_kw = 0.0
        low_kw = band.low_kw if table.grid_charging else min(band.low_kw, 0.0)
        high_kw = band.high_kw if table.grid_discharging else max(band.high_kw, 0.0)
        spill_kw = band.spill_kw if table.grid_charging else min(band.spill_kw, max(tick.surplus_kw, 0.0))
        shave_kw = band.shave_kw if table.grid_discharging else max(band.shave_kw, min(tick.surplus_kw, 0.0))
        edges_kw = [clamp(edge_kw, least_kw, most_kw) for edge_kw in (low_kw, high_kw, shave_kw, spill_kw)]
        order.band = Band(edges_kw[0], edges_kw[1], edges_kw[2], edges_kw[3])
        return order

    def _room_kw(self, soc: float, tick: "Tick") -> float:
        return max(soc, 0.0) * self.table.capacity_kwh / tick.hours

    def carry_out(self, tick: "Tick", order: Order) -> "Values | None":
        table, band = self.table, order.band
        self._red.record(tick, not -table.discharge_kw - 1e-6 <= order.kw <= table.charge_kw + 1e-6)
        if band is None:
            return None
        self._ordered_kw = order.kw
        return {
            "battery_kw": order.kw,
            "battery_low_kw": band.low_kw,
            "battery_high_kw": band.high_kw,
            "battery_following": band.low_kw <= max(order.least_kw, -table.discharge_kw)
            and band.high_kw >= min(order.most_kw, table.charge_kw),
            "grid_kw": tick.grid_kw,
        }

    def snapshot(self) -> "Any":
        return self.soc, self.reserve_soc, self._ordered_kw, self._red.used_s, self._red.rested_at_s

    def model(self, outlook: "Outlook", snapshot: "Any") -> "BatteryModel | None":
        from edge.core.plan.robust import cushion_kwh
        from solvers.models.battery import BatteryModel
        from solvers.models.red_zone import RedZoneModel

        table = self.table
        soc, reserve_soc, previous_kw, red_used_s, rested_at_s = snapshot
        if soc is None:
            return None
        storage = self.storage(0.0 if outlook.islanded else reserve_soc)
        model = BatteryModel(self.name, storage, soc * table.capacity_kwh, self._end_value(outlook))
        model.phases, model.smoothing_cost, model.previous_kw = self.phases, table.smoothing_cost, previous_kw
        if table.final_soc is not None:
            model.final_kwh = min(table.final_soc, table.max_soc) * table.capacity_kwh
        cushion = cushion_kwh(outlook, storage, self.risk) if outlook.policy == "auto" else None
        if cushion is not None:
            model.floor_kwh = storage.low_kwh + cushion
        if table.red_zone:
            zone = table.red_zone
            model.red_zone = RedZoneModel(
                max(zone.charge_kw - table.charge_kw, 0.0),
                max(zone.discharge_kw - table.discharge_kw, 0.0),
                zone.cost_per_kwh,
                zone.max_on_minutes / 60,
                zone.cooldown_minutes / 60,
                red_used_s / 3600,
                max(rested_at_s - outlook.time_s, 0) / 3600,
            )
        return model

    def _end_value(self, outlook: "Outlook") -> float:
        """Energy left over will at least displace the cheapest import, so it is kept but never bought for that."""
        table = self.table
        if table.final_soc is not None:
            return 0.0
        last_day = outlook.horizon.slot_at(outlook.horizon.edges_s[-1] - 86400)
        cheapest = float(np.min(outlook.future.buy[last_day:]))
        return 0.98 * max(cheapest - table.wear_per_kwh, 0.0) * table.discharge_efficiency

    def schedule(self, outlook: "Outlook", model: "BatteryModel", solution: "Solution") -> "BatterySchedule":
        from edge.core.assets.battery.schedule import BatterySchedule

        return BatterySchedule(model, solution.total(model.power), solution[model.energy])

    def command(self, key: str, value: "Any", time_s: int) -> None:
        if key != "reserve_soc":
            super().command(key, value, time_s)
        self.reserve_soc = number_within(value, 0.0, self.table.max_soc, key)

    def status(self) -> "Values":
        return {"kw": self.measured_kw, "soc": self.soc, "reserve_soc": self.reserve_soc}

    def save(self) -> "Values":
        return {"reserve_soc": self.reserve_soc, "filed_reserve_soc": self.table.reserve_soc}

    def restore(self, saved: "Values") -> None:
        if saved["filed_reserve_soc"] == self.table.reserve_soc:  # otherwise the site file is the newer wish
            self.reserve_soc = min(saved["reserve_soc"], self.table.max_soc)


class _RedTimer:
    """How long the present burst above the continuous rating has lasted, and when the rest after it ends."""

    def __init__(self, zone: "RedZone | None") -> None:
        self.zone, self.used_s, self.rested_at_s = zone, 0.0, 0

    def ratings_kw(self, tick: "Tick", charge_kw: float, discharge_kw: float) -> "tuple[float, float]":
        zone = self.zone
        if zone is None or (not self.used_s and tick.time_s < self.rested_at_s):
            return charge_kw, discharge_kw
        duty = clamp((zone.max_on_minutes * 60 - self.used_s) / (tick.hours * 3600), 0.0, 1.0)
        return (
            charge_kw + duty * max(zone.charge_kw - charge_kw, 0.0),
            discharge_kw + duty * max(zone.discharge_kw - discharge_kw, 0.0),
        )

    def record(self, tick: "Tick", in_zone: bool) -> None:
        self.used_s = self.used_s + tick.hours * 3600 if in_zone else 0.0
        if in_zone and self.zone:
            self.rested_at_s = tick.time_s + round(tick.hours * 3600 + self.zone.cooldown_minutes * 60)
