"""A home's own side of the bargain: its answer to each price, and its plan once the rounds are over."""

from edge.core.peers.curve import Curve, edges_from, edges_of
from edge.core.peers.member import lumps
from edge.core.peers.messages import MILLIONTHS, WATTS, real, whole
from edge.core.plan.handover import Plan, Request
from edge.core.plan.planner import PLANNED_POLICIES, Draft
from edge.core.tick.limits import Cap
from solvers.admm import LEAST_RHO, MOST_RHO, OVERRUN_PENALTY, mean_size, relaxed
from solvers.arrays import INFINITY, clamp, clip, first_only, np
from solvers.models.peer import PeerTerm, Provision

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.peers.agreement import Agreement
    from edge.core.peers.member.claims import Claims
    from edge.core.peers.member.standing import Standing
    from edge.core.peers.messages import Message
    from edge.core.plan.planner import Planner
    from solvers.arrays import Array, Values
    from solvers.qp import Solution

_NO_PRICE = 1e-4  # of the price scale
_IDLE_KW = 0.03


def _copied(request: Request) -> Request:
    copy = Request(request.time_s, request.policy, request.snapshots)
    for name, value in request.__dict__.items():
        setattr(copy, name, value)
    return copy


def _keep_trickles(draft: Draft, plan: Plan) -> None:
    """A band takes a few watts of charging for noise, but over a whole street they are what the limit relies on."""
    for battery in draft.balance.shared.get("batteries", []):
        schedule: Any = plan.schedules[battery.name]
        if plan.grid_kw[0] > _IDLE_KW and 0.002 < schedule.kw[0] <= _IDLE_KW:
            schedule.band(plan, 0).low_kw = float(schedule.kw[0])


class Memory:
    """Where the last rounds ended, and so where the next begin."""

    def __init__(self, flow_kw: Curve, price: Curve, rho: float) -> None:
        self.flow_kw, self.price, self.rho = flow_kw, price, rho


class Bidder:
    """Serves one request. `standing` is kept up to date; a home that steers nothing offers a forecast."""

    def __init__(
        self,
        agreement: "Agreement",
        planner: "Planner",
        request: Request,
        standing: "Standing",
        memory: "Memory | None",
    ) -> None:
        self.agreement, self.planner, self.request, self.memory = agreement, planner, request, memory
        self.standing = standing
        self._term, self._per_day = PeerTerm(), planner.slots.per_day
        self._draft = self._drafted() if standing.steers and request.policy in PLANNED_POLICIES else None
        self.outlook = self._draft.outlook if self._draft else planner.outlook(request)
        self.edges = edges_of(self.outlook.horizon)
        self._flow_kw: Array = self.outlook.net_kw
        if agreement.table.connection:  # its meter shows the others' flows
            self._flow_kw = self._flow_kw * 0.0
        self._weight = self._rating_kw()
        self._solution: Solution | None = None
        self._aim_kw: Array = None
        self.least_kw = self._net_kw()

    def _net_kw(self) -> float:
        """Load less PV, by the meter if it is heard."""
        if self.agreement.table.connection:
            return 0.0
        return float(self.outlook.net_kw[0]) if self.standing.net_kw is None else self.standing.net_kw

    def _drafted(self) -> Draft:
        agreement, request = self.agreement, _copied(self.request)
        if agreement.table.shared_bill:
            request.peaks = []  # the collector counts them
        draft = Draft(self.planner, request, [self._term])
        horizon, limited = draft.outlook.horizon, any(limits_w[0] >= 0 for limits_w in agreement.tiers_w)
        if limited and horizon.base_count >= self._per_day:
            last_day = horizon.slot_at(horizon.edges_s[-1] - 86400)
            Provision(draft.outlook.future.buy, last_day).add_to(draft.problem, draft.balance)
        if limited:
            lumps.share_shortfall(draft, request.snapshots)
        if limited and self.memory and self.standing.lumps and not agreement.pooled:
            price = self.memory.price.over(edges_of(horizon), self._per_day)
            lumps.leave_time(draft, self.standing.lumps, (price > _NO_PRICE * draft.outlook.price_scale) * 1.0)
        if agreement.pooled:
            grid, hours = draft.grid, draft.problem.hours
            grid.buy, grid.sell = agreement.spread(draft.outlook), hours * 0.0
            grid.imported.cost = (grid.buy + grid.haste + _NO_PRICE * draft.outlook.price_scale) * hours
            grid.exported.cost = 0.0
        self._own_prices = (draft.grid.buy, draft.grid.sell)
        return draft

    def _rating_kw(self) -> int:
        """The power that this home can move. Those who can move more take more of each correction."""
        if not self._draft:
            return 1
        flows, ones = self._draft.balance.flows, np.ones(self.outlook.horizon.size)
        ways_kw = [sum(np.max(ones * flow.block.high) for flow in flows if flow.sign == sign) for sign in (1, -1)]
        most_kw = max(ways_kw + [np.max(self._draft.grid.curtailable_kw)])
        return max(round(min(float(most_kw), self.agreement.table.largest_kw)), 1)

    def offer(self, call: "Message", claims: "Claims") -> "Message":
        """The fields of the answer to a call."""
        edges, scale = edges_from(call["slot"], call["steps"]), self.outlook.price_scale
        price, shift = (self._own(Curve(edges, real(call[name], MILLIONTHS))) for name in ("price", "shift"))
        bound = OVERRUN_PENALTY * scale + np.max(abs(self.outlook.future.buy))
        price = clip(price, -2 * bound, 2 * bound)
        rho = clamp(call["rho"] / MILLIONTHS, LEAST_RHO * scale / 4, MOST_RHO * scale * 4)
        before_kw = self._flow_kw
        if call["round"] == 1 or self._aim_kw is None:
            self._aim_kw = before_kw = self._first_aim_kw(price)
        largest_kw = self.agreement.table.largest_kw
        aim_kw = clip(self._aim_kw + shift * self._weight, -4 * largest_kw, 4 * largest_kw)
        self._solve(price, aim_kw, rho)
        self._aim_kw = relaxed(self._flow_kw, aim_kw, call["round"])
        flow_kw = Curve(self.edges, self._flow_kw)
        self.memory = Memory(flow_kw, Curve(self.edges, price), rho)
        strain = mean_size(self._flow_kw - before_kw, self.outlook.horizon.hours) / self._weight
        offer = {
            "flow": whole(clip(flow_kw.over(edges, self._per_day), -largest_kw, largest_kw), WATTS),
            "now": whole(clip(np.array(self._reach_kw()), -largest_kw, largest_kw), WATTS),
            "weight": self._weight,
            "strain": round(strain * MILLIONTHS),
        }
        if self.standing.lumps:
            self._claim(offer, claims, call["time"])
        return offer

    def _claim(self, offer: "Message", claims: "Claims", time_s: int) -> None:
        draft, solution, now_w = self._draft, self._solution, offer["now"]
        planned = lumps.planned_kw(draft, solution, self.standing.lumps) if draft and solution else None
        numbers = claims.made(time_s, self.standing, planned)
        if planned is None:
            resting_w = now_w[1]
            now_w[1] = now_w[2] = min(resting_w + sum(numbers[3::4]), round(self.agreement.table.largest_kw * WATTS))
        else:
            resting_w = max(now_w[1] - round(sum(kw for kw, _ in planned.values()) * WATTS), now_w[0])
        if numbers:
            offer["claims"], offer["resting"] = numbers, resting_w
        else:
            now_w[1] = resting_w

    def _own(self, curve: Curve) -> "Array":
        return curve.over(self.edges, self._per_day)

    def _first_aim_kw(self, price: "Array") -> "Array":
        if self.memory:
            return self._own(self.memory.flow_kw)
        self._solve(price, self.outlook.net_kw, LEAST_RHO * self.outlook.price_scale / 4)
        return self._flow_kw

    def _solve(self, price: "Array", aim_kw: "Array", rho: "Values") -> None:
        """Should the solver fail, the last answer stands."""
        if self._draft:
            self._term.set(self._draft.problem.hours, price, aim_kw, rho / self._weight)
            self._bar_burning(self._draft, price)
            solution = self._draft.solve()
            if solution.usable:
                self._solution, self._flow_kw = solution, self._draft.grid_kw(solution)

    def _bar_burning(self, draft: Draft, price: "Array") -> None:
        """Where exporting costs money, a convex plan would offer to waste energy by charging and discharging at once.

        A bar stays for the draft's life, so the rounds still settle.
        """
        tempted = (np.maximum(self._own_prices[1], 0.0) + price < 0) * 1.0
        tempted = tempted * (self.outlook.net_kw + draft.grid.curtailable_kw < 0)
        for battery in draft.balance.shared.get("batteries", []) if np.max(tempted) else ():
            for block in battery.discharges:
                block.high = block.high * (1.0 - tempted)

    def _reach_kw(self) -> "list[float]":
        """The least flow that the guard could hold for the rest of this slot, the likely flow, and the most."""
        draft, solution, net_kw = self._draft, self._solution, self._net_kw()
        if not (draft and solution):
            return [net_kw] * 3
        hours, planned_kw = float(draft.problem.hours[0]), float(self._flow_kw[0])
        others_kw = float(solution.total(draft.balance.terms())[0])
        least_kw = most_kw = net_kw
        for battery in draft.balance.shared.get("batteries", []):
            storage, stored_kwh = battery.storage, battery.stored_kwh
            others_kw -= float(solution.total(battery.power)[0])
            least_kw -= clamp(
                (stored_kwh - storage.low_kwh) * storage.discharge_efficiency / hours, 0, storage.discharge_kw
            )
            most_kw += clamp((storage.high_kwh - stored_kwh) / storage.charge_efficiency / hours, 0, storage.charge_kw)
        least_kw = max(least_kw + min(others_kw, 0.0), -float(self.outlook.export_limit_kw[0]))
        most_kw += others_kw + float(draft.grid.curtailable_kw[0])
        most_kw = max(min(most_kw, float(self.outlook.import_limit_kw[0])), least_kw)
        if not self.agreement.pooled and abs(planned_kw) > _IDLE_KW:
            planned_kw += net_kw - float(self.outlook.net_kw[0])  # its band passes the forecast's error to the grid
        self.least_kw = least_kw
        return [least_kw, clamp(planned_kw, least_kw, most_kw), most_kw]

    def plan_alone(self, import_kw: float, export_kw: float) -> "Plan | None":
        """On the home's own tariff, within these limits throughout."""
        if self.request.policy not in PLANNED_POLICIES:
            return Plan(self.outlook)
        if self.planner.plans_island(self.request):
            return self.planner.island_plan(self.request)
        request = _copied(self.request)
        request.caps = request.caps + [Cap(self.outlook.horizon.edges_s[-1], import_kw, export_kw)]
        draft = Draft(self.planner, request)
        if import_kw < INFINITY:
            lumps.bar_too_large(draft, self.standing.lumps, import_kw - np.maximum(draft.outlook.net_kw, 0.0))
        solution = draft.refine(draft.solve())
        return draft.plan(solution) if solution.usable else None

    def binds(self) -> bool:
        """Whether the agreement has any bearing on this home's plan."""
        if not (self._draft and self.memory):
            return False
        prices = abs(self._own(self.memory.price))
        return self.agreement.pooled or np.max(prices) > _NO_PRICE * self.outlook.price_scale

    def crowded(self) -> bool:
        """Whether an import limit has a price in this slot."""
        if self.agreement.pooled or not self.memory:
            return False
        return bool(self._own(self.memory.price)[0] > _NO_PRICE * self.outlook.price_scale)

    def plan_together(
        self, aim_kw: "float | None", turns_kw: "dict[str, float]", room_kw: "float | None"
    ) -> "Plan | None":
        """At the last prices heard. Batteries behind a common meter hold this slot's flow at `aim_kw`."""
        draft, memory = self._draft, self.memory
        if self.planner.plans_island(self.request):  # cut off from its neighbours too
            return self.plan_alone(INFINITY, INFINITY)
        if not (draft and memory):
            return None if self.request.policy in PLANNED_POLICIES else Plan(self.outlook)
        price, flow_kw = self._own(memory.price), np.array(self._own(memory.flow_kw))
        rho: Any = memory.rho
        if room_kw is not None:
            lumps.bar_too_large(draft, self.standing.lumps, room_kw)
        if turns_kw and self._solution:
            planned = lumps.planned_kw(draft, self._solution, self.standing.lumps)
            flow_kw[0] += sum(min(kw, planned[n][1]) - planned[n][0] for n, kw in turns_kw.items() if n in planned)
            lumps.keep_turns(draft, turns_kw, float(price[0]))
            rho = first_only(len(price), rho) + LEAST_RHO * self.outlook.price_scale / 4  # later slots make up for it
        if aim_kw is None or turns_kw:
            self._solve(price, flow_kw, rho)
        solution, solves = self._solution, self.planner.solves
        draft.grid.buy, draft.grid.sell = (own + price for own in self._own_prices)
        plan = draft.plan(draft.refine(solution)) if solution else None
        if self.planner.solves > solves or turns_kw or room_kw is not None:  # later rounds must find all choices open
            self._draft, self._solution = self._drafted(), None
        if plan is None:
            return None
        if self.agreement.pooled:
            plan.holds_grid = True
            if aim_kw is not None:
                plan.grid_kw[0] = aim_kw
        else:
            _keep_trickles(draft, plan)
        return plan
