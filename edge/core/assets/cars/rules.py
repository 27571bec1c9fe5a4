"""The power that a car should have in this tick, before the charger's own limits."""

from edge.core.assets.cars.charger import averages
from edge.core.assets.cars.schedule import NOISE_KW
from solvers.arrays import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias

    from edge.core.assets.cars.charger import Charger
    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.schedule import CarSchedule
    from edge.core.plan.handover import Plan
    from edge.core.tick.dispatch import Turn

    # A power, and whether it is firm. One that follows the sun or the house is not, and is rounded towards off.
    Wish: TypeAlias = "tuple[float, bool]"


class Rules:
    def __init__(self, charger: "Charger") -> None:
        self.charger, self.table = charger, charger.table
        self._pulse: tuple[object, int, float] = (None, 0, 0.0)  # plan, slot, and the energy delivered at its start

    def wish(self, tick: "Turn", goal: "Goal", schedule: "CarSchedule | None", margin_s: int) -> "Wish":
        """Without a schedule, a smart car takes the sun, and the grid as late as it can."""
        if tick.policy == "none":
            return self._within_need(tick, goal, goal.rated_kw), True
        if tick.estimate.islanded and tick.surplus_kw < 0:
            return max(tick.surplus_kw, -self.dischargeable_kw(tick, goal)), False
        if tick.estimate.islanded or goal.mode == "solar":
            return self._within_need(tick, goal, self._hoped_kw(tick, tick.surplus_kw)), False
        due_s = schedule.due_s if schedule else goal.due_s and goal.due_s - margin_s
        if due_s is None or tick.policy == "paused" or goal.hurried(tick.time_s) or goal.finished:
            return self._within_need(tick, goal, goal.rated_kw), True
        if schedule and tick.plan:
            kw, firm = self._planned(tick, tick.plan, goal, schedule)
        else:
            kw, firm = self._within_need(tick, goal, self._hoped_kw(tick, tick.surplus_kw)), False
        least_kw = self._last_chance_kw(tick, goal, due_s, schedule.short_kwh if schedule else 0.0)
        if least_kw > 1e-4:
            return max(kw, self._within_need(tick, goal, least_kw)), True
        return max(kw, min(least_kw, 0.0), -self.dischargeable_kw(tick, goal)), firm

    def _planned(self, tick: "Turn", plan: "Plan", goal: "Goal", schedule: "CarSchedule") -> "Wish":
        """A car that is planned on the sun follows the sun, and one planned on the grid stays under its ceiling."""
        slot, spare_kw = tick.slot, _spare_kw(tick, plan, schedule.name)
        kw = float(schedule.kw[slot])
        kw = kw / float(schedule.present[slot]) if abs(kw) > NOISE_KW and schedule.present[slot] else 0.0
        importing = plan.grid_kw[slot] > NOISE_KW
        if kw < 0:
            if plan.grid_kw[slot] < -NOISE_KW:
                return kw, True
            return clamp(spare_kw, kw if importing else -INFINITY, 0.0), False
        if schedule.short_kwh:
            return self._within_need(tick, goal, max(kw, spare_kw + tick.limits.ceiling_kw)), True
        if self.table.kind == "block":
            return self._within_need(tick, goal, goal.rated_kw if kw else 0.0), True
        # What a battery is planned to give is no spare sun. Sun that may not be sold costs nothing.
        free_kw = min(spare_kw, tick.surplus_kw)
        free_kw += 0.0 if plan.sell[slot] <= schedule.worth(plan) else min(tick.limits.floor_kw, 0.0)
        sun_kw = max(self._hoped_kw(tick, free_kw), min(spare_kw, kw))
        on_sun = not importing and plan.pv_kw[slot] > plan.load_kw[slot] and not 0 < kw < self._least_kw(tick)
        if self.table.kind == "on_off":
            sun_kw = sun_kw if sun_kw >= goal.rated_kw else 0.0
        elif on_sun and schedule.worth(plan) < plan.buy[slot] - 1e-9:
            return self._within_room(tick, goal, sun_kw), False
        if tick.limits.ceiling_kw < tick.limits.import_kw and self.table.kind != "on_off":
            kw = clamp(spare_kw + tick.limits.ceiling_kw, 0.0, kw)
        if 0 < kw < self._least_kw(tick):
            kw = self._pulse_kw(tick, plan, goal, kw)
        after_dark = tick.estimate.sun_kw < NOISE_KW  # when no cloud can be passing
        return self._within_room(tick, goal, max(kw, sun_kw)), kw > 0 or (after_dark and sun_kw <= 0)

    def _hoped_kw(self, tick: "Turn", spare_kw: float) -> float:
        """Behind a limit, only a start can show whether there is sun enough for one."""
        least_kw, estimate = self._least_kw(tick), tick.estimate
        if tick.sun_waiting and spare_kw < least_kw <= spare_kw + estimate.hoped_kw - estimate.sun_kw:
            return least_kw
        return spare_kw

    def _least_kw(self, tick: "Turn") -> float:
        return 0.0 if averages(tick) else self.charger.least_kw(self.charger.fewest)

    def _pulse_kw(self, tick: "Turn", plan: "Plan", goal: "Goal", mean_kw: float) -> float:
        """A slot's mean below the charger's least is one run at that least, if it would last for the dwell time."""
        if self._pulse[:2] != (plan, tick.slot):
            self._pulse = (plan, tick.slot, goal.delivered_kwh)
        due_kwh = mean_kw * plan.horizon.hours[tick.slot] - (goal.delivered_kwh - self._pulse[2])
        least_kw = self._least_kw(tick)
        return least_kw if due_kwh > (0.0 if self.charger.kw else least_kw * self.charger.dwell_s / 3600) else 0.0

    def _last_chance_kw(self, tick: "Turn", goal: "Goal", due_s: int, short_kwh: float) -> float:
        """The least power now that leaves the target within reach."""
        left_h = (due_s - tick.time_s) / 3600
        hours = min(tick.hours, left_h) if left_h > 0 else tick.hours
        least_kw = (goal.need_kwh - short_kwh - goal.rate_kw * max(left_h - hours, 0.0)) / hours
        if least_kw > 1e-4 and self.table.kind == "block":
            return goal.rated_kw
        return least_kw if least_kw > 0 else least_kw * self.table.efficiency**2

    def _within_need(self, tick: "Turn", goal: "Goal", kw: float) -> float:
        return 0.0 if goal.met else _within(tick, goal, kw, goal.need_kwh)

    def _within_room(self, tick: "Turn", goal: "Goal", kw: float) -> float:
        """Only a car that can give energy back is charged beyond its target."""
        if self.table.kind != "bidirectional" or goal.stored_kwh is None:
            return self._within_need(tick, goal, kw)
        return _within(tick, goal, kw, goal.room_kwh) if goal.room_kwh > 0 else 0.0

    def dischargeable_kw(self, tick: "Turn", goal: "Goal") -> float:
        table = self.table
        if table.kind != "bidirectional" or goal.stored_kwh is None:
            return 0.0
        spare_kwh = (goal.stored_kwh - table.min_soc * (table.capacity_kwh or 0.0)) * table.efficiency
        most_kw = table.charge_kw if table.discharge_kw is None else table.discharge_kw
        if table.discharge_to == "home":
            most_kw = min(most_kw, -tick.surplus_kw)
        return max(min(most_kw, spare_kwh / tick.hours), 0.0)


def _within(tick: "Turn", goal: "Goal", kw: float, energy_kwh: float) -> float:
    """A long tick must not overshoot."""
    if averages(tick) and not goal.guessed:
        left_h = 0.0 if goal.due_s is None else (goal.due_s - tick.time_s) / 3600
        kw = min(kw, energy_kwh / (left_h if 0 < left_h < tick.hours else tick.hours))
    return clamp(kw, 0.0, goal.rated_kw)


def _spare_kw(tick: "Turn", plan: "Plan", name: str) -> float:
    """The surplus that is left once the devices still to be dispatched have what the plan gives them."""
    served = {order.asset.name for order in tick.orders}
    waiting = [schedule for other, schedule in plan.schedules.items() if other != name and other not in served]
    return tick.surplus_kw - sum(float(schedule.kw[tick.slot]) for schedule in waiting)
