"""The least and the most that a home needs from the grid, and the schedule of caps that an operator sends back."""

from edge.core.plan.handover import Request
from edge.core.plan.planner import PLANNED_POLICIES, Draft, Planner
from edge.core.tick.limits import Cap
from solvers.arrays import clip, np, pick, running_sum
from solvers.backends.choice import open_backend
from solvers.models.model import COMFORT_PENALTY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from edge.core.controller import Controller
    from edge.core.plan.handover import Outlook
    from solvers.arrays import Array
    from solvers.backends.backend import Backend
    from solvers.qp import Solution

# While the least is sought, import costs this much of comfort's price, and up to twice as much at the peak.
_THRIFT = 0.4
_TOLERANCE_KW = 0.02


class Envelope:
    """Import in each slot. The home can keep to all of `least_kw` at once, so also to anything above it."""

    def __init__(self, edges_s: "list[int]", least_kw: "Array", expected_kw: "Array", most_kw: "Array") -> None:
        self.edges_s, self.least_kw, self.expected_kw, self.most_kw = edges_s, least_kw, expected_kw, most_kw


class _Amended(Planner):
    """Plans as `planner` would, but for a change to each outlook."""

    def __init__(self, planner: Planner, backend: "Backend", amend: "Callable[[Outlook], None]") -> None:
        super().__init__(planner.site, planner.calendar, planner.slots, planner.assets, planner.forecaster, backend)
        self.amend = amend

    def outlook(self, request: Request) -> "Outlook":
        outlook = super().outlook(request)
        self.amend(outlook)
        return outlook


def present_state(controller: "Controller", time_s: int) -> Request:
    """A request that takes nothing from the next real one. It supposes a grid, and no operator's cap."""
    policy = "paused" if controller.paused or not controller.clock_trusted else controller.policy
    request = Request(time_s, policy, {asset.name: asset.snapshot() for asset in controller.assets})
    request.caps = [cap for source, cap in controller.caps.items() if cap.planned and source != "operator"]
    controller.meters.report(request)
    return request


def envelope(planner: Planner, request: Request, until_s: int, risk: float) -> "Envelope | None":
    """From now until `until_s`, or as far as plans reach. None if the solver failed.

    Expected is the ordinary plan's import with no help from storage or generators. The most adds a margin that covers
    all but `risk` of past forecast errors. The least is the lowest and flattest import that bears that margin too,
    and gives up no comfort.
    """
    control = planner.site.control
    backend = open_backend(control.solver, control.solver_seconds)  # so that real plans keep their warm start
    ordinary = Draft(_Amended(planner, backend, lambda outlook: None), request)
    solution = ordinary.refine(ordinary.solve())
    if not solution.usable:
        return None
    unaided_kw, horizon = _unaided_kw(ordinary, solution), ordinary.outlook.horizon
    count = horizon.slot_at(until_s - 1) + 1
    window = (horizon.overlap(request.time_s, until_s) > 0) * 1.0
    margin_kw = window * _margin_kw(ordinary.outlook, count, risk)
    least_kw = most_kw = np.maximum(unaided_kw + margin_kw, 0.0)
    if request.policy in PLANNED_POLICIES:  # without plans, nothing can be promised
        cautious = Draft(_Amended(planner, backend, lambda outlook: _add_load(outlook, margin_kw)), request)
        least_kw = _thriftiest_kw(cautious, window, most_kw)
        if least_kw is None:
            return None
    least_kw, expected_kw = clip(least_kw, 0.0, most_kw), np.maximum(unaided_kw, 0.0)
    return Envelope(horizon.edges_s[: count + 1], least_kw[:count], expected_kw[:count], most_kw[:count])


def _unaided_kw(draft: Draft, solution: "Solution") -> "Array":
    grid_kw = draft.grid_kw(solution)
    for asset, model in draft.devices:
        grid_kw -= np.minimum(asset.schedule(draft.outlook, model, solution).kw, 0.0)
    return grid_kw


def _margin_kw(outlook: "Outlook", count: int, risk: float) -> float:
    """The energy by which load may run ahead of its forecast in the first `count` slots, spread over them."""
    scenarios = outlook.scenarios()
    if scenarios is None:
        return 0.0
    errors_kwh = (scenarios.load_kw - scenarios.pv_kw - outlook.net_kw) * outlook.horizon.hours
    leads_kwh = [float(np.max(running_sum(errors_kwh[row][:count]))) for row in range(len(scenarios.weights))]
    chance = 0.0
    for lead_kwh, weight in sorted(zip(leads_kwh, scenarios.weights), reverse=True):
        chance += weight
        if chance > risk:
            return max(lead_kwh, 0.0) / float(outlook.horizon.ends_h[count - 1])
    return 0.0


def _add_load(outlook: "Outlook", extra_kw: "Array") -> None:
    outlook.future.load_kw = outlook.future.load_kw + extra_kw
    outlook.net_kw = outlook.net_kw + extra_kw


def _thriftiest_kw(draft: Draft, window: "Array", most_kw: "Array") -> "Array | None":
    imported, exported, problem = draft.grid.imported, draft.grid.exported, draft.problem
    cost = problem.hours * (_THRIFT * COMFORT_PENALTY * problem.price_scale)
    imported.cost = pick(window, cost, imported.cost)
    imported.quadratic = window * cost / (2 * max(float(np.max(most_kw * window)), 1.0))
    imported.high = pick(window, np.minimum(imported.high, most_kw + _TOLERANCE_KW), imported.high)
    exported.cost = pick(window, 0.0, exported.cost)
    solution = draft.solve()
    if not solution.usable:
        return None
    # Directions are not settled: that step goes by the tariff, and burning energy never lowers an import.
    for model in draft.models:
        solution = model.refine(solution, draft.solve)
    return draft.grid_kw(solution)


class CapSchedule:
    """An import cap for each of some equal steps."""

    def __init__(self, start_s: int, step_s: int, caps_kw: "Sequence[float]") -> None:
        self.start_s, self.step_s, self.caps_kw = start_s, step_s, caps_kw
        self.until_s = start_s + step_s * len(caps_kw)
        self._step: int | None = None

    def apply(self, controller: "Controller", time_s: int) -> None:
        """On the tick's side: give the guard this step's cap. If no other follows, it stays until the expiry."""
        step = (time_s - self.start_s) // self.step_s
        if 0 <= step < len(self.caps_kw):
            if step != self._step:
                cap = {"kw": self.caps_kw[step], "minutes": (self.until_s - time_s) / 60}
                controller.command(None, "import_cap", cap, time_s)
        elif self._step is None:
            controller.command(None, "import_cap", None, time_s)  # what an earlier schedule left
        self._step = step

    def amend(self, request: Request) -> None:
        """On the planner's side: let the plan know every step's cap, whoever makes that plan."""
        if request.time_s >= self.until_s:
            return
        request.caps = [cap for cap in request.caps if cap.until_s != self.until_s]  # `apply` made that one
        for step, cap_kw in enumerate(self.caps_kw):
            cap = Cap(self.start_s + (step + 1) * self.step_s, cap_kw)
            cap.from_s = cap.until_s - self.step_s
            request.caps.append(cap)
