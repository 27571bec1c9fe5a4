"""A battery's wish on the planner's side, so that the plan expects what the tick will do."""

from edge.core.assets.battery.schedule import BatterySchedule
from edge.core.wishes.battery import EARLY_S, filling_h
from solvers.arrays import np
from solvers.models.wish import WishModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.battery.snapshot import Snapshot
    from edge.core.plan.handover import Outlook, Plan
    from edge.core.wishes.battery import Wish
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel

_LEVELS = 12
_AHEAD = 1.04  # of the tick's own last resort, which then need not step in


def wish_model(wish: "Wish", outlook: "Outlook", snapshot: "Snapshot", battery: "BatteryModel") -> "WishModel | None":
    """None while it is too far off to matter."""
    during = outlook.horizon.overlap(outlook.time_s, wish.until_s)
    model = WishModel(battery, (during > 1e-6) * 1.0, wish)
    if wish.kind == "discharge":
        model.discharge_kw = _discharge_kw(wish, outlook, snapshot, battery, during)
    elif wish.kind == "charge":
        model.floors_kwh = _floors_kwh(wish, outlook, snapshot, battery) * model.during
        return model if np.max(model.floors_kwh) > battery.storage.low_kwh else None
    return model


def _floors_kwh(wish: "Wish", outlook: "Outlook", snapshot: "Snapshot", battery: "BatteryModel") -> "Array":
    """At the end of each slot, the least from which the level can still be reached in time."""
    storage, target_soc = battery.storage, min(wish.soc, snapshot.max_soc)
    kwh_per_soc, most_kw = snapshot.capacity_kwh / storage.charge_efficiency, storage.charge_kw
    most_kw = min(most_kw, storage.ac_kw or most_kw, float(np.max(outlook.import_limit_kw)))
    socs = [target_soc * (1 - level / _LEVELS) for level in range(_LEVELS + 1)]
    hours = [_AHEAD * filling_h(soc, target_soc, kwh_per_soc, most_kw, snapshot.charge_curve) for soc in socs]
    left_h = outlook.horizon.ends_h * -1.0 + (wish.until_s - EARLY_S - outlook.time_s) / 3600
    return np.interp(left_h, np.array(hours), np.array(socs)) * snapshot.capacity_kwh


def _discharge_kw(
    wish: "Wish", outlook: "Outlook", snapshot: "Snapshot", battery: "BatteryModel", during: "Array"
) -> "Array":
    """As much as was asked for and the grid may take, until the level is reached."""
    storage = battery.storage
    room_kw = np.maximum(outlook.export_limit_kw + outlook.net_kw, 0.0)
    most_kw = np.minimum(room_kw, storage.power_range_kw(-outlook.net_kw, battery.sun_kw)[0] * -1.0)
    powers_kw = np.minimum(most_kw, wish.kw) * during
    left_kwh = battery.stored_kwh - max(wish.soc * snapshot.capacity_kwh, storage.low_kwh)
    for slot, hours in enumerate(outlook.horizon.hours):
        kw = min(powers_kw[slot], max(left_kwh / hours - storage.running_kw, 0.0) * storage.discharge_efficiency)
        powers_kw[slot] = kw
        left_kwh -= (kw / storage.discharge_efficiency + storage.running_kw) * hours if kw else 0.0
    return powers_kw


class WishedSchedule(BatterySchedule):
    def __init__(self, model: "BatteryModel", kw: "Array", stored_kwh: "Array", wished: WishModel) -> None:
        super().__init__(model, kw, stored_kwh)
        self._wish: Wish = wished.source
        self._during = wished.during

    def _movable_kw(self, plan: "Plan", slot: int, sign: int) -> float:
        return 0.0 if sign < 0 and self._during[slot] else super()._movable_kw(plan, slot, sign)

    def _purpose(self, plan: "Plan", slot: int) -> str:
        wish = self._wish
        if wish.kind == "charge" and self._during[slot]:
            return f"to be at {100 * wish.soc:.0f}% by {plan.calendar.clock(wish.until_s)}, as asked"
        return super()._purpose(plan, slot)

    def reason(self, plan: "Plan", slot: int) -> str:
        wish, kw = self._wish, self.kw[slot]
        if wish.kind == "charge" or not self._during[slot] or kw > 0.03:
            return super().reason(plan, slot)
        return wish.reason(plan.calendar, None if kw < -0.03 else wish.soc)
