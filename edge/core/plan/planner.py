"""From a request to a plan: forecast, write one QP, solve it, and hand down bands."""

import math

from edge.core.assets.battery.battery import Battery
from edge.core.assets.battery.solar import Solar
from edge.core.bill.planning import BillPlanner
from edge.core.plan.handover import Outlook, Plan
from edge.core.plan.hedging import hedges_for, market_for
from edge.core.plan.horizon import Horizon
from edge.core.plan.standing import Standing, standing_slots
from edge.core.tick.averager import SlotMeans
from solvers.arrays import np, pick
from solvers.discrete.directions import directed_alone, needs_no_relaxation, settle_directions
from solvers.models import shaping
from solvers.models.battery import StorageRules
from solvers.models.grid import GridModel
from solvers.models.model import Balance
from solvers.qp import TYPICAL_PRICE, Problem

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Forecaster
    from edge.core.plan.bands import Hedge
    from edge.core.plan.handover import Request
    from edge.core.plan.slots import Slots
    from edge.core.tick.state import Band
    from edge.core.wishes.absence import Absence
    from edge.site import Site
    from solvers.backends.backend import Backend
    from solvers.models.model import Model
    from solvers.qp import Solution

PLANNED_POLICIES = ("auto", "mpc", "oracle")
_ONE_OFF_TIES = 0.1


class Planner:
    """Owns all that is slow. It may run on a thread of its own, apart from the tick."""

    def __init__(
        self,
        site: "Site",
        calendar: "Calendar",
        slots: "Slots",
        assets: "Sequence[Asset]",
        forecaster: "Forecaster",
        backend: "Backend",
    ) -> None:
        self.site, self.calendar, self.slots, self.assets = site, calendar, slots, assets
        self.forecaster, self.backend = forecaster, backend
        self.slot_count = max(round(site.control.horizon_hours * 3600 / slots.length_s), 1)
        self.even_count = round(site.control.coarsen_after_hours * 3600 / slots.length_s)
        self.batteries = [asset for asset in assets if isinstance(asset, Battery)]
        self.storages = [battery.planner.storage(battery.snapshot()) for battery in self.batteries]
        self.bill = BillPlanner(site.tariff, calendar, self.storages)
        self.last: Plan | None = None
        self.modes: dict[str, Band] = {}  # each battery's last hedged band
        self.solves = self.failures = 0
        self._standing: Standing | None = None
        self._absence: Absence | None = None
        self._price_scale, self._most_pv_kw = TYPICAL_PRICE, Solar(site).most_kw

    def plan(self, request: "Request") -> "Plan | None":
        """None if the solver failed; the last plan then runs on until it expires."""
        self.learn(request)
        standing, self._standing = self._standing, None
        if standing and standing.plan is self.last and standing.carry_on(request, self.modes):
            self._standing, self.last = standing, standing.plan
            return standing.plan
        if request.policy not in PLANNED_POLICIES:
            outlook = self.outlook(request)
            self.last = Plan(outlook)
            self._standing = Standing(self.last, standing_slots(outlook, False), [], 0.0)
            return self.last
        if self.plans_island(request):
            return self.island_plan(request)
        draft = Draft(self, request)
        solution = draft.settled()
        if not solution.usable:
            return None
        plan = draft.plan(solution)
        self._standing = Standing(plan, draft.standing_slots, draft.hedges, draft.outlook.storage_kwh)
        return plan

    def plans_island(self, request: "Request") -> bool:
        """A board's site may be older than the [island] table."""
        table = self.site.island
        wanted = request.islanded and table and table.control == "plan"
        return bool(wanted) and any(request.snapshots[battery.name].soc is not None for battery in self.batteries)

    def island_plan(self, request: "Request") -> "Plan | None":
        from edge.core.plan.island import plan_island  # most sites never need it

        return plan_island(self, request)

    def learn(self, request: "Request") -> None:
        for means in request.finished:
            self.forecaster.learn(self._absence.learn(means) if self._absence else means)
        if bool(request.away_until_s) != bool(self._absence):
            from edge.core.wishes import absence  # a board should not load what it does not use

            self._absence = absence.Absence(self.slots) if request.away_until_s else None
        if request.published:  # feeds are judged against the present, which after an outage no slot has shown yet
            self.forecaster.learn(SlotMeans(self.slots.index(request.time_s) - 1, None, None))
        for series, intervals in request.published:
            self.forecaster.publish(series, self.bill.billed(series, intervals))

    def outlook(self, request: "Request") -> Outlook:
        horizon = Horizon(self.slots, request.time_s, self.slot_count, self.even_count)
        future = self.forecaster.future(horizon)
        future.pv_kw = np.minimum(future.pv_kw, self._most_pv_kw)
        if self._absence:
            self._absence.quieten(future, horizon, request.away_until_s)
        outlook = Outlook(request, self.calendar, horizon, future)
        import_kw = np.full(horizon.size, 0.0 if request.islanded else self.site.grid.import_limit_kw)
        export_kw = np.full(horizon.size, 0.0 if request.islanded else self.site.grid.export_limit_kw)
        for cap in request.caps:
            capped = horizon.overlap(max(request.time_s, cap.from_s), cap.until_s) > 1e-6
            house_kw = np.maximum(outlook.net_kw, 0.0) if cap.beside_house else 0.0
            import_kw = pick(capped, np.minimum(import_kw, house_kw + max(cap.import_kw, 0.0)), import_kw)
            export_kw = pick(capped, np.minimum(export_kw, max(cap.export_kw, 0.0)), export_kw)
        outlook.import_limit_kw, outlook.export_limit_kw = import_kw, export_kw
        outlook.price_scale = self._scale_of(outlook)
        # In place, since the bill's planner holds the same list.
        self.storages[:] = [
            battery.planner.storage(request.snapshots[battery.name], request.islanded) for battery in self.batteries
        ]
        outlook.storage_kwh = sum(storage.high_kwh - storage.low_kwh for storage in self.storages)
        return outlook

    def _scale_of(self, outlook: Outlook) -> float:
        """It moves rarely and in steps, because each change costs the solver a factorisation."""
        prices = np.maximum(abs(outlook.future.buy), abs(outlook.future.sell))
        typical = max(float(np.mean(prices)), float(np.max(prices)) / 4)
        if typical > 0 and not 0.55 < typical / self._price_scale < 1.8:
            self._price_scale = 2.0 ** round(math.log(typical) / math.log(2))
        return self._price_scale

    def shaping_terms(self, request: "Request", horizon: Horizon) -> "list[Model]":
        table, last = self.site.shaping, self.last
        terms: list[Model] = []
        if table.variance_cost:
            terms.append(shaping.Variance(table.variance_cost))
        if table.range_cost:
            terms.append(shaping.Range(table.range_cost))
        if table.slope_cost:
            terms.append(shaping.Slope("slope", table.slope_cost, 0.0, request.grid_kw))
        if table.ramp_kw_per_hour:
            terms.append(shaping.Slope("ramp", None, table.ramp_kw_per_hour, request.grid_kw))
        if table.curvature_cost:
            terms.append(shaping.Curvature(table.curvature_cost))
        if table.damping_cost and last and last.solved and last.made_s <= request.time_s < last.expires_s:
            ends_h = horizon.ends_h + (request.time_s - last.made_s) / 3600
            terms.append(
                shaping.Tracking("damping", table.damping_cost, np.interp(ends_h, last.horizon.ends_h, last.grid_kw))
            )
        return terms


class Draft:
    """One plan in the making. `terms` are further models on the grid flow, whose numbers may change between solves."""

    def __init__(self, planner: Planner, request: "Request", terms: "Sequence[Model]" = ()) -> None:
        self.planner, self.outlook = planner, planner.outlook(request)
        outlook, future, site = self.outlook, self.outlook.future, planner.site
        models = [(asset, asset.model(outlook, request.snapshots[asset.name])) for asset in planner.assets]
        self.devices = [(asset, model) for asset, model in models if model]
        fuse_kw = site.grid.fuse_a * site.grid.voltage_v / 1000 if site.grid.fuse_a else None
        if fuse_kw:
            outlook.import_limit_kw = np.minimum(outlook.import_limit_kw, fuse_kw * site.grid.phases)
        self.grid = GridModel(
            future.buy,
            future.sell,
            outlook.import_limit_kw,
            outlook.export_limit_kw,
            bool(site.pv and site.pv.curtailable),
            fuse_kw if site.grid.phases == 3 else None,
        )
        self.charges = planner.bill.charges(outlook, request, planner.forecaster, planner.backend.precise)
        self.shaping = planner.shaping_terms(request, outlook.horizon)
        self.terms = list(terms)
        self.hedges: list[Hedge] = []
        self.standing_slots = standing_slots(outlook, bool(self.charges.models or request.caps))
        self.problem = Problem(outlook.horizon.hours, request.time_s, outlook.price_scale)
        if planner.backend.precise:
            # No later plan will revise this one, so it must not pay for caution or trade a target for a lower peak.
            self.problem.tie_price *= _ONE_OFF_TIES
            self.problem.premium = self.charges.premium()
        self.balance = Balance(future.load_kw, future.pv_kw)
        self.models: list[Model] = [model for _, model in self.devices]
        for group in ([self.grid, StorageRules(self.grid)], self.charges.models, self.shaping, self.terms):
            self.models.extend(group)
        for model in self.models:
            model.add_to(self.problem, self.balance)

    def solve(self) -> "Solution":
        """The convex relaxation."""
        solution = self.planner.backend.solve(self.problem)
        self.planner.solves += 1
        self.planner.failures += not solution.usable
        return solution

    def settled(self) -> "Solution":
        """Where only a battery's directions are open, they can be chosen without the relaxation."""
        alone = len(self.models) == 3 and [asset.kind for asset, _ in self.devices] == ["battery"]
        if alone and not self.planner.backend.precise and needs_no_relaxation(self.grid, self.balance):
            solution = directed_alone(self.problem, self.solve, self.grid, self.balance)
            if solution.usable:
                return solution
        return self.refine(self.solve())

    def refine(self, solution: "Solution") -> "Solution":
        """Settle on/off choices and directions. They stay fixed in later solves of this draft."""
        if not solution.usable:
            return solution
        for model in self.models:
            solution = model.refine(solution, self.solve)
        return settle_directions(solution, self.solve, self.grid, self.balance, self.planner.backend.precise)

    def grid_kw(self, solution: "Solution") -> "Any":
        return solution.total(self.balance.grid)

    def plan(self, solution: "Solution") -> Plan:
        outlook, plan = self.outlook, Plan(self.outlook)
        plan.solved = True
        plan.grid_kw, plan.curtailed_kw = self.grid_kw(solution), self.grid.curtailed_kw(solution)
        for asset, model in self.devices:
            plan.schedules[asset.name] = asset.schedule(outlook, model, solution)
        self.charges.hand_down(plan, solution)
        plan.holds_grid = any(not isinstance(term, shaping.Tracking) for term in self.shaping)
        batteries: list[Any] = [(asset, model) for asset, model in self.devices if asset.kind == "battery"]
        if any(model.sun_kw is not None for _, model in batteries):
            plan.clipped_kw = sum(model.clipped_kw(plan.schedules[model.name].kw) for _, model in batteries)
        if not (self.shaping or self.terms or outlook.islanded):  # the recursion knows only prices and ceilings
            market = market_for(outlook, self.grid, self.charges, solution)
            plan.ceiling_kw = market.ceiling_kw
            if outlook.policy == "auto":
                self.hedges = hedges_for(outlook, plan, market, batteries, self.grid.curtailable, self.standing_slots)
        for hedge in self.hedges:
            hedge.hand_down(plan, 0, outlook.time_s, hedge.start_kwh, self.planner.modes)
        self.planner.last = plan
        return plan
