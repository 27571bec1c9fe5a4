"""What the grid connection, its operator, the neighbours and the plan allow in this tick."""

from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.plan.handover import Plan
    from edge.core.tick.state import Tick
    from edge.site.home import Grid

DIMMED_KW = 4.2  # what a German grid operator must leave to the controllable devices (§14a EnWG)
_SIGNAL_S = 7200  # how long a plan assumes that an operator's signal will last
LONGEST_CAP_S = 7 * 86400
_NUDGE_KW = 0.8
_HIGH_VOLTAGE = 1.1


class Cap:
    """A temporary limit on the grid flow, on top of the site's own. The planner ignores one that is not `planned`."""

    from_s = 0  # only a plan looks ahead to a cap that begins later
    beside_house = False  # it is on the devices alone, and the house's own import comes on top

    def __init__(
        self, until_s: int, import_kw: float = INFINITY, export_kw: float = INFINITY, planned: bool = True
    ) -> None:
        self.until_s, self.import_kw, self.export_kw, self.planned = until_s, import_kw, export_kw, planned


class Limits:
    """The guard holds the first two. Rooms are what all assets together may draw, by the sun that is really there."""

    room_kw = wary_room_kw = INFINITY  # a wary room turns devices down, but never off
    rooms_a: "Sequence[float]" = ()  # on each phase, where there is a fuse
    wary_rooms_a: "Sequence[float]" = ()
    a_per_kw = 0.0

    def __init__(self, import_kw: float, export_kw: float) -> None:
        self.import_kw, self.export_kw = import_kw, export_kw
        self.ceiling_kw = import_kw  # the grid flow that dispatch should stay under, as for a demand charge
        self.floor_kw = -export_kw  # the grid flow below which PV is curtailed


class Limiter:
    """Keeps the caps, by their source."""

    def __init__(self, grid: "Grid") -> None:
        self.grid = grid
        self.caps: dict[str, Cap] = {}
        self._conditions: object = None

    def review(self, tick: "Tick") -> bool:
        """Takes up the operator's signal and drops what has lapsed. True if the plan must change."""
        site, caps = tick.readings.site, self.caps
        if site.import_cap_kw is not None and site.import_cap_kw < self.grid.import_limit_kw:
            caps["signal"] = Cap(tick.time_s + _SIGNAL_S, site.import_cap_kw)
        elif site.import_cap_kw is None and site.dimmed:
            caps["signal"] = Cap(tick.time_s + _SIGNAL_S, DIMMED_KW)
            caps["signal"].beside_house = True
        elif site.import_cap_kw is not None or site.dimmed is not None:
            caps.pop("signal", None)
        conditions: list[object] = [tick.estimate.islanded]
        for source, cap in list(caps.items()):
            if not 0 < cap.until_s - tick.time_s <= LONGEST_CAP_S:
                del caps[source]
            elif cap.planned:
                conditions.append(round(min(cap.import_kw, 1e9), 1))
        changed, self._conditions = conditions != self._conditions, conditions
        return changed

    def limits(self, tick: "Tick", prices: "Plan | None", ceiling_kw: float) -> Limits:
        """`prices` is a current plan, solved or not, and `ceiling_kw` what the bill asks for."""
        grid, estimate, site = self.grid, tick.estimate, tick.readings.site
        net_kw = 0.0 if estimate.load_kw is None else estimate.load_kw - estimate.pv_kw
        import_kw, export_kw = grid.import_limit_kw, grid.export_limit_kw
        for cap in self.caps.values():
            import_kw = min(import_kw, cap.import_kw + (max(net_kw, 0.0) if cap.beside_house else 0.0))
            export_kw = min(export_kw, cap.export_kw)
        if grid.fuse_a:  # where the current is measured, that decides, and the voltage may well be high
            voltage_v = grid.voltage_v * (1.0 if site.grid_l1_a is None else _HIGH_VOLTAGE)
            import_kw = min(import_kw, grid.fuse_a * voltage_v * grid.phases / 1000)
        # A cap may ask for export, but never for more than the site's own limits allow.
        import_kw = 0.0 if estimate.islanded else max(import_kw, -grid.export_limit_kw)
        limits = Limits(import_kw, 0.0 if estimate.islanded else max(export_kw, -import_kw))
        limits.room_kw = import_kw - net_kw
        limits.wary_room_kw = limits.room_kw - estimate.wary_kw
        if site.meter_unproven and site.grid_kw is not None:
            limits.wary_room_kw = min(limits.wary_room_kw, site.grid_kw - _NUDGE_KW - net_kw)
        if grid.fuse_a:
            limits.a_per_kw = 1000 / grid.voltage_v
            limits.rooms_a = [grid.fuse_a - current_a for current_a in estimate.phases_a]
            limits.wary_rooms_a = [room_a - wary_a for room_a, wary_a in zip(limits.rooms_a, estimate.wary_a)]
        if prices:
            _aim(limits, prices, tick, ceiling_kw)
        limits.floor_kw = min(limits.floor_kw, limits.ceiling_kw)
        return limits

    def clock_jumped(self, by_s: int) -> None:
        for source in ("operator", "signal"):  # these were given as a length of time
            cap = self.caps.get(source)
            if cap:
                self.caps[source] = Cap(cap.until_s + by_s, cap.import_kw)
                self.caps[source].beside_house = cap.beside_house


def _aim(limits: Limits, plan: "Plan", tick: "Tick", ceiling_kw: float) -> None:
    slot = tick.slot
    if plan.sell[slot] < 0:
        limits.floor_kw = max(limits.floor_kw, 0.0)
    if tick.plan:
        limits.ceiling_kw = min(limits.ceiling_kw, ceiling_kw)
        if plan.holds_grid:
            limits.ceiling_kw = min(limits.ceiling_kw, float(plan.grid_kw[slot]))
            limits.floor_kw = max(limits.floor_kw, limits.ceiling_kw)
        elif plan.buy[slot] < 0 and (plan.sell[slot] <= 0 or plan.grid_kw[slot] > 0):
            limits.floor_kw = INFINITY  # importing pays, so no PV is wanted
