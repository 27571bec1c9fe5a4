"""The planner's side of a battery: from its snapshot to a model, and from the answer to a schedule."""

from edge.core.assets.asset import phase_shares
from edge.core.assets.battery.schedule import BatterySchedule
from edge.core.plan.robust import cushion_kwh
from solvers.arrays import np
from solvers.models.battery import BatteryModel, Storage
from solvers.models.red_zone import RedZoneModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Outlook
    from edge.site.home import Battery as BatteryTable
    from solvers.qp import Solution


class BatteryPlanner:
    def __init__(self, table: "BatteryTable", risk: float) -> None:
        self.table, self.name, self.risk, self.phases = table, table.name, risk, phase_shares(table.phase)

    def storage(self, floor_soc: float) -> "Storage":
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

    def model(self, outlook: "Outlook", snapshot: "Any") -> "BatteryModel | None":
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
        return BatterySchedule(model, solution.total(model.power), solution[model.energy])
