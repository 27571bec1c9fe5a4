"""The planner's side of a battery: from its snapshot to a model, and from the answer to a schedule."""

from edge.core.assets.asset import phase_shares
from edge.core.assets.battery.care import curve_kw, full_window
from edge.core.assets.battery.schedule import BatterySchedule
from edge.core.plan.robust import cushion_kwh
from solvers.arrays import np
from solvers.models.battery import BatteryModel
from solvers.models.red_zone import RedZoneModel
from solvers.models.storage import Storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.battery.snapshot import Snapshot
    from edge.core.assets.battery.solar import Solar
    from edge.core.plan.handover import Outlook
    from edge.site.home import Battery as BatteryTable
    from solvers.arrays import Array
    from solvers.qp import Solution


_CURVE_CELLS = 64


class BatteryPlanner:
    def __init__(self, table: "BatteryTable", risk: float, solar: "Solar") -> None:
        self.table, self.name, self.risk, self.phases = table, table.name, risk, phase_shares(table.phase)
        self.solar = solar

    def storage(self, snapshot: "Snapshot", islanded: bool = False) -> Storage:
        table, capacity_kwh = self.table, snapshot.capacity_kwh
        low_soc, high_soc = (
            min(max(table.min_soc, 0.0 if islanded else snapshot.reserve_soc), table.max_soc),
            snapshot.max_soc,
        )
        storage = Storage(
            low_soc * capacity_kwh,
            high_soc * capacity_kwh,
            table.charge_kw,
            table.discharge_kw,
            snapshot.efficiencies[0],
            snapshot.efficiencies[1],
            table.wear_per_kwh,
            (1.0 - table.self_discharge_per_day) ** (1 / 24),
            table.grid_charging,
            table.grid_discharging,
        )
        storage.running_kw, storage.ac_kw = snapshot.running_kw, snapshot.hybrid_ac_kw
        if snapshot.charge_curve:
            socs = [low_soc + (high_soc - low_soc) * (cell + 0.5) / _CURVE_CELLS for cell in range(_CURVE_CELLS)]
            storage.follow_curve([curve_kw(snapshot.charge_curve, soc) for soc in socs])
        return storage

    def sun_kw(self, storage: Storage, pv_kw: "Array") -> "Array | None":
        """None where it has an inverter of its own."""
        return self.solar.on_hybrid_kw(self.name, pv_kw, np.maximum) if storage.ac_kw else None

    def model(self, outlook: "Outlook", snapshot: "Snapshot") -> "BatteryModel | None":
        table = self.table
        if snapshot.soc is None:
            return None
        storage = self.storage(snapshot, outlook.islanded)
        end_value = self._end_value(outlook, storage)
        model = BatteryModel(self.name, storage, snapshot.soc * snapshot.capacity_kwh, end_value)
        model.sun_kw = self.sun_kw(storage, outlook.future.pv_kw)
        if snapshot.full_s is not None and table.full_every_days and not outlook.islanded:
            opens_s, due_s = full_window(table.full_every_days, snapshot.full_s, outlook.time_s)
            if opens_s <= outlook.time_s and due_s <= outlook.horizon.edges_s[-1]:
                model.full_by = (outlook.horizon.slot_at(due_s - 1), outlook.future.buy)
        model.phases, model.smoothing_cost, model.previous_kw = self.phases, table.smoothing_cost, snapshot.previous_kw
        if table.final_soc is not None:
            model.final_kwh = min(table.final_soc, table.max_soc) * snapshot.capacity_kwh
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
                snapshot.red_used_s / 3600,
                max(snapshot.rested_at_s - outlook.time_s, 0) / 3600,
            )
        if snapshot.wish and not outlook.islanded:
            from edge.core.wishes.planning import wish_model  # a board should not load what it does not use

            model.wish = wish_model(snapshot.wish, outlook, snapshot, model)
        return model

    def _end_value(self, outlook: "Outlook", storage: Storage) -> float:
        """Energy left over will at least displace the cheapest import, so it is kept but never bought for that."""
        table = self.table
        if table.final_soc is not None:
            return 0.0
        last_day = outlook.horizon.slot_at(outlook.horizon.edges_s[-1] - 86400)
        cheapest = float(np.min(outlook.future.buy[last_day:]))
        return 0.98 * max(cheapest - table.wear_per_kwh, 0.0) * storage.discharge_efficiency

    def schedule(self, outlook: "Outlook", model: "BatteryModel", solution: "Solution") -> "BatterySchedule":
        if model.wish:
            from edge.core.wishes.planning import WishedSchedule

            return WishedSchedule(model, solution.total(model.power), solution[model.energy], model.wish)
        return BatterySchedule(model, solution.total(model.power), solution[model.energy])
