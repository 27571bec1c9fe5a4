"""Load that may be turned down to a floor."""

from edge.core.assets.asset import Schedule
from edge.core.assets.loads.load import NOISE_KW, Load
from edge.core.assets.loads.windows import share_between, slot_shares
from solvers.arrays import clamp, np
from solvers.models.curtailable import CurtailableModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook, Plan
    from edge.core.tick.dispatch import Turn
    from edge.site import Site
    from edge.site.loads import Curtailable as CurtailableTable
    from solvers.qp import Solution


class Curtailable(Load):
    kind = "curtailable"

    def __init__(self, table: "CurtailableTable", site: "Site", calendar: "Calendar") -> None:
        super().__init__(table, site, calendar, table.min_kw)
        self.table = table

    def wanted_kw(self, tick: "Turn", schedule: "Any") -> float:
        table, plan, slot = self.table, tick.plan, tick.slot
        share = share_between(self.calendar, table, tick.time_s, tick.time_s + max(round(tick.hours * 3600), 1))
        kw = table.power_kw
        self.reason = "running in full" if share else "outside its hours"
        if share and tick.estimate.islanded and self.critical:
            kw, self.reason = table.floor_kw, "at its floor while the grid is down"
        elif share and plan and schedule and schedule.cause(plan, slot):
            kw, self.reason = float(schedule.kw[slot] / schedule.wanted_kw[slot]) * kw, schedule.cause(plan, slot)
            if plan.sell[slot] < table.cost_per_kwh < plan.buy[slot] and not self.site.battery:
                kw = tick.surplus_kw  # it is worth the sun's price but not the grid's, whatever was forecast
        return clamp(kw if kw > NOISE_KW else 0.0, table.floor_kw, table.power_kw) * share

    def snapshot(self) -> "Any":
        return None

    def model(self, outlook: "Outlook", snapshot: "Any") -> "CurtailableModel | None":
        if outlook.islanded and not self.critical:
            return None
        table, shares = self.table, slot_shares(self.calendar, self.table, outlook.horizon)
        wanted_kw = table.floor_kw if outlook.islanded else table.power_kw
        model = CurtailableModel(self.name, shares * wanted_kw, shares * table.floor_kw, table.cost_per_kwh)
        model.phases = self.phases
        return model

    def schedule(self, outlook: "Outlook", model: CurtailableModel, solution: "Solution") -> "CurtailableSchedule":
        return CurtailableSchedule(model, solution)


class CurtailableSchedule(Schedule):
    def __init__(self, model: CurtailableModel, solution: "Solution") -> None:
        super().__init__(model.power_kw(solution))
        self.name, self.wanted_kw, self.cost_per_kwh = model.name, model.wanted_kw, model.cost_per_kwh
        self.cost = float(np.dot(self.wanted_kw - self.kw, solution.problem.hours)) * self.cost_per_kwh

    def cause(self, plan: "Plan", slot: int) -> str:
        if self.kw[slot] > self.wanted_kw[slot] - NOISE_KW:
            return ""
        if plan.buy[slot] >= self.cost_per_kwh:
            return f"turned down while power costs {plan.buy[slot]:.2f}"
        return "turned down to keep import low"

    def reason(self, plan: "Plan", slot: int) -> str:
        cause = self.cause(plan, slot)
        return cause and f"{self.name} {cause}"
