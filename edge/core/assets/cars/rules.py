"""The power that a car should have in this tick, before the charger's own limits."""

from edge.core.assets.cars.charger import averages
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias

    from edge.core.assets.cars.charger import Charger
    from edge.core.assets.cars.following import Follower
    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.schedule import CarSchedule
    from edge.core.tick.dispatch import Turn

    # A power, and whether it is firm. One that follows the sun or the house is not, and is rounded towards off.
    Wish: TypeAlias = "tuple[float, bool]"

_SPELL_H = 0.25


class Rules:
    def __init__(self, charger: "Charger") -> None:
        self.charger, self.table = charger, charger.table
        self._follower: Follower | None = None

    def wish(self, tick: "Turn", goal: "Goal", schedule: "CarSchedule | None", margin_s: int) -> "Wish":
        """Without a schedule, a smart car takes the sun, and the grid as late as it can."""
        if tick.policy == "none":
            return self.within_need(tick, goal, goal.rated_kw), True
        if tick.estimate.islanded and tick.surplus_kw < 0:
            return max(tick.surplus_kw, -self.dischargeable_kw(tick, goal)), False
        if tick.estimate.islanded and self.table.kind != "bidirectional":  # it could not give the sun back
            from edge.core.assets.loads.backup import Backup

            spare_kw = min(Backup(tick).spare_kw(_SPELL_H), tick.surplus_kw)
            return self.within_need(tick, goal, self.hoped_kw(tick, spare_kw)), False
        if tick.estimate.islanded or goal.mode == "solar":
            return self.within_need(tick, goal, self.hoped_kw(tick, tick.surplus_kw)), False
        due_s = schedule.due_s if schedule else goal.due_s and goal.due_s - margin_s
        if due_s is None or tick.policy == "paused" or goal.hurried(tick.time_s) or goal.finished:
            return self.within_need(tick, goal, goal.rated_kw), True
        if schedule and tick.plan:
            if self._follower is None:
                from edge.core.assets.cars import following  # a board that never plans should not load it

                self._follower = following.Follower(self)
            kw, firm = self._follower.wish(tick, tick.plan, goal, schedule)
        else:
            kw, firm = self.within_need(tick, goal, self.hoped_kw(tick, tick.surplus_kw)), False
        least_kw = self._last_chance_kw(tick, goal, due_s, schedule.short_kwh if schedule else 0.0)
        if least_kw > 1e-4:
            return max(kw, self.within_need(tick, goal, least_kw)), True
        return max(kw, min(least_kw, 0.0), -self.dischargeable_kw(tick, goal)), firm

    def hoped_kw(self, tick: "Turn", spare_kw: float) -> float:
        """Behind a limit, only a start can show whether there is sun enough for one."""
        least_kw, estimate = self.least_kw(tick), tick.estimate
        if tick.sun_waiting and spare_kw < least_kw <= spare_kw + estimate.hoped_kw - estimate.sun_kw:
            return least_kw
        return spare_kw

    def least_kw(self, tick: "Turn") -> float:
        return 0.0 if averages(tick) else self.charger.least_kw(self.charger.fewest)

    def _last_chance_kw(self, tick: "Turn", goal: "Goal", due_s: int, short_kwh: float) -> float:
        """The least power now that leaves the target within reach."""
        left_h = (due_s - tick.time_s) / 3600
        hours = min(tick.hours, left_h) if left_h > 0 else tick.hours
        least_kw = (goal.need_kwh - short_kwh - goal.rate_kw * max(left_h - hours, 0.0)) / hours
        if least_kw > 1e-4 and self.table.kind == "block":
            return goal.rated_kw
        return least_kw if least_kw > 0 else least_kw * self.table.efficiency**2

    def within_need(self, tick: "Turn", goal: "Goal", kw: float) -> float:
        return 0.0 if goal.met else self.within_tick(tick, goal, kw, goal.need_kwh)

    def within_tick(self, tick: "Turn", goal: "Goal", kw: float, energy_kwh: float) -> float:
        """A long tick must not overshoot."""
        if averages(tick) and not goal.guessed:
            left_h = 0.0 if goal.due_s is None else (goal.due_s - tick.time_s) / 3600
            kw = min(kw, energy_kwh / (left_h if 0 < left_h < tick.hours else tick.hours))
        return clamp(kw, 0.0, goal.rated_kw)

    def dischargeable_kw(self, tick: "Turn", goal: "Goal") -> float:
        table = self.table
        if table.kind != "bidirectional" or goal.stored_kwh is None:
            return 0.0
        spare_kwh = (goal.stored_kwh - table.min_soc * (table.capacity_kwh or 0.0)) * table.efficiency
        most_kw = table.charge_kw if table.discharge_kw is None else table.discharge_kw
        if table.discharge_to == "home":
            most_kw = min(most_kw, -tick.surplus_kw)
        return max(min(most_kw, spare_kwh / tick.hours), 0.0)
