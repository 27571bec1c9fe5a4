"""A plan that stands for a few slots. What stored energy is worth changes slowly, so only the bands are drawn anew."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.bands import Hedge
    from edge.core.plan.handover import Plan, Request
    from edge.core.plan.horizon import Horizon
    from edge.core.tick.state import Band

_RENEWAL_S = 3600
_SURPRISE = 0.05  # of the usable storage: by this much the house may have strayed from its forecast


def slots_to_renewal(horizon: "Horizon") -> int:
    """Plans are made afresh on the hour, when the horizon has the shape that the solver was last set up for."""
    per_renewal = max(_RENEWAL_S // horizon.slots.length_s, 1)
    return min(per_renewal - horizon.first % per_renewal, horizon.even_count)


class Standing:
    def __init__(self, plan: "Plan", hedges: "list[Hedge]", storage_kwh: float) -> None:
        self.plan, self.hedges, self._leeway_kwh = plan, hedges, _SURPRISE * storage_kwh
        hedged = [hedge.name for hedge in hedges]
        stands = hedges and all(name in hedged or schedule.stands for name, schedule in plan.schedules.items())
        self._slots = min(slots_to_renewal(plan.horizon), hedges[0].slots) if stands else 0
        self._slot, self._strayed_kwh = 0, 0.0

    def carry_on(self, request: "Request", modes: "dict[str, Band]") -> bool:
        """Renews `plan` for the next slot, unless it is old or anything has happened that it did not expect."""
        plan, slot = self.plan, self._slot + 1
        if not (
            request.routine and slot < self._slots and request.policy == plan.policy and len(request.finished) == 1
        ):
            return False
        horizon, means = plan.horizon, request.finished[0]
        if horizon.slots.index(request.time_s) != horizon.first + slot or means.load_kw is None or means.pv_kw is None:
            return False
        error_kw = means.load_kw - means.pv_kw - plan.load_kw[slot - 1] + plan.pv_kw[slot - 1]
        self._strayed_kwh += float(error_kw * horizon.hours[slot - 1])
        snapshots = [request.snapshots[hedge.name] for hedge in self.hedges]
        if abs(self._strayed_kwh) > self._leeway_kwh or any(snapshot.soc is None for snapshot in snapshots):
            return False
        self.plan, self._slot = plan.renewed(request.time_s), slot
        for hedge, snapshot in zip(self.hedges, snapshots):
            hedge.hand_down(self.plan, slot, request.time_s, snapshot.soc * snapshot.capacity_kwh, modes)
        return True
