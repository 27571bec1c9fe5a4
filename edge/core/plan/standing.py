"""A plan that stands for some slots. What stored energy is worth changes slowly, so only the bands are drawn anew."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.bands import Hedge
    from edge.core.plan.handover import Outlook, Plan, Request
    from edge.core.tick.state import Band

_LONGEST_H, _SLOTS = 3, 4  # but an hour at least
_HORIZON_SHARE = 1 / 16  # that may pass before the plan looks further ahead
# As shares of the usable storage: by how much the house may stray from its forecast, and a battery from its schedule.
_SURPRISE = 0.05
_HEDGED_DRIFT, _DRIFT = 0.25, 0.01


def standing_slots(outlook: "Outlook", metered: bool) -> int:
    """How many slots a plan may stand for. One is always made at midnight.

    Where the bill is `metered` or the future known, the solver's own figures are followed, and they last an hour.
    Plans are made afresh on the hour, when the horizon has the shape that the solver was last set up for.
    """
    horizon = outlook.horizon
    minute, slot_minutes = outlook.calendar.minute(horizon.slots.start_s(horizon.first)), horizon.slots.length_s / 60
    hours = 1 if metered or outlook.policy == "oracle" else min(max(int(_SLOTS * slot_minutes / 60), 1), _LONGEST_H)
    hours = min(hours, round(_HORIZON_SHARE * horizon.ends_h[-1]))
    left_minutes = min(hours * 60 - minute % 60, 1440 - minute)
    return max(min(int(left_minutes / slot_minutes), horizon.even_count), 1)


class Standing:
    """A plan that is only prices and forecasts always stands. So does one for a known future while all goes by it."""

    def __init__(self, plan: "Plan", slots: int, hedges: "list[Hedge]", storage_kwh: float) -> None:
        self.plan, self._hedges, self._storage_kwh = plan, hedges, storage_kwh
        self._drifts = {hedge.name: _HEDGED_DRIFT for hedge in hedges}
        if plan.policy == "oracle":
            self._drifts = {name: _DRIFT for name, own in plan.schedules.items() if hasattr(own, "stored_kwh")}
        others_stand = all(name in self._drifts or schedule.stands for name, schedule in plan.schedules.items())
        self._slots = slots if not plan.solved or (self._drifts and others_stand) else 0
        self._slot, self._strayed_kwh = 0, 0.0

    def carry_on(self, request: "Request", modes: "dict[str, Band]") -> bool:
        """Renews `plan` for the next slot, unless it is old or anything has happened that it did not expect."""
        plan, slot = self.plan, self._slot + 1
        is_next = plan.horizon.slots.index(request.time_s) == plan.horizon.first + slot
        if not (request.routine and is_next and slot < self._slots and request.policy == plan.policy):
            return False
        snapshots = [request.snapshots[name] for name in self._drifts]
        if any(snapshot.soc is None for snapshot in snapshots):
            return False
        stored_kwh = {name: found.soc * found.capacity_kwh for name, found in zip(self._drifts, snapshots)}
        if plan.solved and (self._surprised(request) or self._drifted(stored_kwh)):
            return False
        self.plan, self._slot = plan.renewed(request.time_s), slot
        for hedge in self._hedges:
            hedge.hand_down(self.plan, slot, request.time_s, stored_kwh[hedge.name], modes)
        return True

    def _surprised(self, request: "Request") -> bool:
        plan, slot, means = self.plan, self._slot, request.finished[-1] if request.finished else None
        if means is None or means.load_kw is None or means.pv_kw is None:
            return True
        if means.index > plan.horizon.first + slot:  # a tick as long as a slot has seen the new one already
            slot += 1
        error_kw = means.load_kw - means.pv_kw - plan.load_kw[slot] + plan.pv_kw[slot]
        self._strayed_kwh += float(error_kw * plan.horizon.hours[slot])
        return abs(self._strayed_kwh) > _SURPRISE * self._storage_kwh

    def _drifted(self, stored_kwh: "dict[str, float]") -> bool:
        schedules: Any = self.plan.schedules
        return any(
            abs(stored_kwh[name] - schedules[name].stored_kwh[self._slot]) > drift * self._storage_kwh
            for name, drift in self._drifts.items()
        )
