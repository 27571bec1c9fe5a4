"""What passes between the tick and the planner. None of it is changed once handed over."""

from solvers.arrays import INFINITY, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.asset import Schedule
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakState
    from edge.core.forecast.site import Future, Intervals, Scenarios
    from edge.core.plan.horizon import Horizon
    from edge.core.tick.averager import SlotMeans
    from solvers.arrays import Array

_LIFETIME_S = 3600


class Cap:
    """A temporary limit on the grid flow, on top of the site's own. The planner ignores one that is not `planned`."""

    from_s = 0  # only a plan looks ahead to a cap that begins later

    def __init__(
        self, until_s: int, import_kw: float = INFINITY, export_kw: float = INFINITY, planned: bool = True
    ) -> None:
        self.until_s, self.import_kw, self.export_kw, self.planned = until_s, import_kw, export_kw, planned


class Request:
    """The tick's state when it asks for a plan, and all that it has seen since it last asked."""

    def __init__(self, time_s: int, policy: str, snapshots: "dict[str, Any]") -> None:
        self.time_s, self.policy, self.snapshots = time_s, policy, snapshots
        self.finished: list[SlotMeans] = []
        self.published: list[tuple[str, Intervals]] = []
        self.caps: list[Cap] = []
        self.peaks: list[PeakState] = []
        self.blocks_kwh: list[float] = []  # counted so far, for each block price
        self.islanded = False
        self.grid_kw: float | None = None  # the flow until now


class Outlook:
    """What every asset may know when it writes its model."""

    def __init__(self, request: Request, calendar: "Calendar", horizon: "Horizon", future: "Future") -> None:
        self.time_s, self.policy, self.islanded = request.time_s, request.policy, request.islanded
        self.calendar, self.horizon, self.future = calendar, horizon, future
        self.net_kw = future.load_kw - future.pv_kw
        self.import_limit_kw: Array = None
        self.export_limit_kw: Array = None
        self.price_scale = 0.0  # a typical price, by which penalties are measured
        self.storage_kwh = 0.0  # usable, in all batteries together
        self._scenarios: Scenarios | None = None

    def scenarios(self) -> "Scenarios | None":
        """None where the future is known."""
        self._scenarios = self._scenarios or self.future.scenarios()
        return self._scenarios


class Plan:
    """Until it is `solved` it is only prices and forecasts, which is all that the rules need."""

    def __init__(self, outlook: Outlook) -> None:
        self.horizon, self.calendar, self.policy = outlook.horizon, outlook.calendar, outlook.policy
        future = outlook.future
        self.load_kw, self.pv_kw, self.buy, self.sell = future.load_kw, future.pv_kw, future.buy, future.sell
        self.prices_known_until_s = future.prices_known_until_s
        self.made_s = outlook.time_s
        self.expires_s = min(self.made_s + max(_LIFETIME_S, 2 * self.horizon.slots.length_s), self.horizon.edges_s[-1])
        self.solved = False
        self.schedules: dict[str, Schedule] = {}
        self.grid_kw: Array = outlook.net_kw
        self.curtailed_kw: Array = np.zeros(self.horizon.size)
        self.peak_targets_kw: list[float] = []  # one for each demand charge
        self.blocks_held: list[bool] = []  # whether it keeps within each block
        self.holds_grid = False  # batteries keep the grid at `grid_kw`, taking up every forecast error
        self.floor_kw: Array = -outlook.export_limit_kw
        self.ceiling_kw: Array | None = None  # up to which the tariff alone prices import; None if it does not

    def margin_price(self, slot: int, sign: int) -> float:
        """What is gained by charging less in a slot (`sign` 1), or lost by discharging less (-1)."""
        grid_kw = self.grid_kw[slot] - sign * 0.05
        if self.ceiling_kw is None or grid_kw > self.ceiling_kw[slot]:
            return INFINITY
        if grid_kw > 0:
            return float(self.buy[slot])
        spilt = grid_kw < self.floor_kw[slot] or self.curtailed_kw[slot] > 0.05
        return 0.0 if spilt else float(self.sell[slot])

    def cost(self) -> float:
        """Of the energy bought and sold over the horizon."""
        per_hour = np.maximum(self.grid_kw, 0.0) * self.buy + np.minimum(self.grid_kw, 0.0) * self.sell
        return float(np.dot(per_hour, self.horizon.hours))

    def reason(self, slot: int) -> str:
        """One line on why the slot is planned as it is."""
        parts = [self.schedules[name].reason(self, slot) for name in sorted(self.schedules)]
        parts.append(self.curtailing_reason(slot))
        return "; ".join(part for part in parts if part) or "nothing to steer"

    def curtailing_reason(self, slot: int) -> str:
        """Nothing where the solver only left a trace of curtailment without a cause."""
        for holds, cause in (
            (self.buy[slot] < 0, "importing pays"),
            (self.sell[slot] < 0, "exporting would cost money"),
            (self.grid_kw[slot] < self.floor_kw[slot] + 0.1, "the export limit is reached"),
            (self.ceiling_kw is None, "to keep the grid flow as planned"),
        ):
            if holds and self.curtailed_kw[slot] > 0.05:
                return "curtailing solar: " + cause
        return ""
