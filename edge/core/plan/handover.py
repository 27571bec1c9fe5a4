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
    from edge.core.plan.island import Reserves
    from edge.core.tick.averager import SlotMeans
    from edge.core.tick.limits import Cap
    from solvers.arrays import Array

_LIFETIME_S = 3600


class Request:
    """The tick's state when it asks for a plan, and all that it has seen since it last asked."""

    away_until_s = 0  # until when nobody is at home

    def __init__(self, time_s: int, policy: str, snapshots: "dict[str, Any]") -> None:
        self.time_s, self.policy, self.snapshots = time_s, policy, snapshots
        self.finished: list[SlotMeans] = []
        self.published: list[tuple[str, Intervals]] = []
        self.caps: list[Cap] = []
        self.peaks: list[PeakState] = []
        self.blocks_kwh: list[float] = []  # counted so far, for each block price
        self.islanded = False
        self.outage_until_s: int | None = None  # as announced
        self.routine = False  # nothing has happened since the last request but a new slot
        self.grid_kw: float | None = None  # the flow until now
        self.routine = False  # nothing has happened since the last request but a new slot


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

    clipped_kw: "Array | None" = None  # the part of `curtailed_kw` that hybrid inverters cannot pass on
    reserves: "Reserves | None" = None  # only a plan for an outage has them, and it serves for nothing else

    def __init__(self, outlook: Outlook) -> None:
        self.horizon, self.calendar, self.policy = outlook.horizon, outlook.calendar, outlook.policy
        future = outlook.future
        self.load_kw, self.pv_kw, self.buy, self.sell = future.load_kw, future.pv_kw, future.buy, future.sell
        self.prices_known_until_s = future.prices_known_until_s
        self.made_s = self.renewed_s = outlook.time_s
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

    def renewed(self, time_s: int) -> "Plan":
        """A copy that lasts as one made at `time_s` would, and whose schedules may be replaced."""
        other = _Copy()
        for name, value in self.__dict__.items():
            setattr(other, name, value)
        other.schedules = dict(self.schedules)
        other.expires_s = min(self.expires_s + time_s - self.renewed_s, self.horizon.edges_s[-1])
        other.renewed_s = time_s
        return other

    def is_convex(self, slot: int) -> bool:
        """False where it pays to import, or to buy and sell in turn: the order of a plan's moves then matters."""
        return bool(self.buy[slot] >= max(self.sell[slot], 0.0))

    def leeway_kw(self, slot: int, sign: int, price: float) -> float:
        """How far the grid flow can fall (`sign` 1) while saving `price` or more, or rise (-1) for no more than it."""
        if self.ceiling_kw is None:
            return 0.0
        flow_kw = start_kw = float(self.grid_kw[slot] - self.curtailed_kw[slot])
        floor_kw = self.grid_kw[slot] if self.curtailed_kw[slot] > 0.05 else self.floor_kw[slot]
        edges_kw = (-INFINITY, floor_kw, max(floor_kw, 0.0), self.ceiling_kw[slot], INFINITY)
        prices = (0.0, self.sell[slot], self.buy[slot], INFINITY)
        for step in (3, 2, 1, 0) if sign > 0 else (0, 1, 2, 3):
            far_kw = edges_kw[step if sign > 0 else step + 1]
            if sign * (flow_kw - far_kw) > 0.05:  # less is the solver's tolerance
                if sign * (prices[step] - price) < -1e-9:
                    break
                flow_kw = far_kw
        return sign * (start_kw - flow_kw)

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
            (self.clipped_kw is not None and self.clipped_kw[slot] > 0.05, "the inverter's rating is reached"),
            (self.ceiling_kw is None, "to keep the grid flow as planned"),
        ):
            if holds and self.curtailed_kw[slot] > 0.05:
                return "curtailing solar: " + cause
        return ""


class _Copy(Plan):
    def __init__(self) -> None:
        """Empty: MicroPython has no `copy`."""
