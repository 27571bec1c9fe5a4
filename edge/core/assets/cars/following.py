"""How a car follows its part of a plan, in a house that is never quite as forecast."""

from edge.core.assets.cars.schedule import NOISE_KW
from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.rules import Rules, Wish
    from edge.core.assets.cars.schedule import CarSchedule
    from edge.core.plan.handover import Plan
    from edge.core.tick.dispatch import Turn


class Follower:
    def __init__(self, rules: "Rules") -> None:
        self.rules, self.charger, self.table = rules, rules.charger, rules.table
        self._pulse: tuple[object, int, float] = (None, 0, 0.0)  # plan, slot, and the energy delivered at its start

    def wish(self, tick: "Turn", plan: "Plan", goal: "Goal", schedule: "CarSchedule") -> "Wish":
        """A car that is planned on the sun follows the sun, and one planned on the grid stays under its ceiling."""
        slot, spare_kw = tick.slot, _spare_kw(tick, plan, schedule.name)
        kw = float(schedule.kw[slot])
        kw = kw / float(schedule.present[slot]) if abs(kw) > NOISE_KW and schedule.present[slot] else 0.0
        importing = plan.grid_kw[slot] > NOISE_KW
        if kw < 0:
            if plan.grid_kw[slot] < -NOISE_KW:
                return kw, True
            return clamp(spare_kw, kw if importing else -INFINITY, 0.0), False
        if schedule.crowded is not None and schedule.crowded[slot]:  # the guard then serves the most urgent
            return self.rules.within_need(tick, goal, goal.rated_kw), True
        if schedule.short_kwh:
            return self.rules.within_need(tick, goal, max(kw, spare_kw + tick.limits.ceiling_kw)), True
        if self.table.kind == "block":
            return self.rules.within_need(tick, goal, goal.rated_kw if kw else 0.0), True
        # What a battery is planned to give is no spare sun. Sun that may not be sold costs nothing.
        free_kw = min(spare_kw, tick.surplus_kw)
        free_kw += 0.0 if plan.sell[slot] <= schedule.worth(plan) else min(tick.limits.floor_kw, 0.0)
        sun_kw = max(self.rules.hoped_kw(tick, free_kw), min(spare_kw, kw))
        on_sun = not importing and plan.pv_kw[slot] > plan.load_kw[slot] and not 0 < kw < self.rules.least_kw(tick)
        if self.table.kind == "on_off":
            sun_kw = sun_kw if sun_kw >= goal.rated_kw else 0.0
        elif on_sun and schedule.worth(plan) < plan.buy[slot] - 1e-9:
            return self._within_room(tick, goal, sun_kw), False
        if tick.limits.ceiling_kw < tick.limits.import_kw and self.table.kind != "on_off":
            kw = clamp(spare_kw + tick.limits.ceiling_kw, 0.0, kw)
        if 0 < kw < self.rules.least_kw(tick):
            kw = self._pulse_kw(tick, plan, goal, kw)
        after_dark = tick.estimate.sun_kw < NOISE_KW  # when no cloud can be passing
        return self._within_room(tick, goal, max(kw, sun_kw)), kw > 0 or (after_dark and sun_kw <= 0)

    def _pulse_kw(self, tick: "Turn", plan: "Plan", goal: "Goal", mean_kw: float) -> float:
        """A slot's mean below the charger's least is one run at that least, if it would last for the dwell time."""
        if self._pulse[:2] != (plan, tick.slot):
            self._pulse = (plan, tick.slot, goal.delivered_kwh)
        due_kwh = mean_kw * plan.horizon.hours[tick.slot] - (goal.delivered_kwh - self._pulse[2])
        least_kw = self.rules.least_kw(tick)
        return least_kw if due_kwh > (0.0 if self.charger.kw else least_kw * self.charger.dwell_s / 3600) else 0.0

    def _within_room(self, tick: "Turn", goal: "Goal", kw: float) -> float:
        """Only a car that can give energy back is charged beyond its target."""
        if self.table.kind != "bidirectional" or goal.stored_kwh is None:
            return self.rules.within_need(tick, goal, kw)
        return self.rules.within_tick(tick, goal, kw, goal.room_kwh) if goal.room_kwh > 0 else 0.0


def _spare_kw(tick: "Turn", plan: "Plan", name: str) -> float:
    """The surplus that is left once the devices still to be dispatched have what the plan gives them."""
    served = {order.asset.name for order in tick.orders}
    waiting = [schedule for other, schedule in plan.schedules.items() if other != name and other not in served]
    return tick.surplus_kw - sum(float(schedule.kw[tick.slot]) for schedule in waiting)
