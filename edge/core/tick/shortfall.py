"""Keeps the grid's limits when devices do not do what they were told.

A full car takes nothing of what it is offered, and a cold battery gives less than it is asked for. The guard works on
orders, so what each device has been failing to deliver is taken off the limits that it guards.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Tick


class Shortfalls:
    """A device falls short by as much as its power lies outside all its orders of the last `lag_ticks`."""

    def __init__(self, lag_ticks: int) -> None:
        self._kept = lag_ticks + 1
        self._ordered_kw: dict[str, list[float]] = {}
        self.untaken_kw: dict[str, float] = {}  # by asset, in this tick

    def tighten(self, tick: "Tick") -> None:
        """Between dispatch and the guard."""
        self.untaken_kw = {}
        for order in tick.orders:
            name, measured_kw = order.asset.name, order.asset.measured_kw
            if order.released or measured_kw is None or name not in self._ordered_kw:
                continue
            ordered_kw = self._ordered_kw[name] + [order.kw]
            self.untaken_kw[name] = max(min(ordered_kw) - measured_kw, 0.0)
            # Only supply counts here: to shed a slow charger further for being slow would switch it off.
            missing_kw = max(min(measured_kw, 0.0) - max(ordered_kw), 0.0)
            tick.import_limit_kw -= missing_kw
            tick.phase_room_kw = [kw - missing_kw * share for kw, share in zip(tick.phase_room_kw, order.phases)]
        untaken_kw = sum(self.untaken_kw.values())
        tick.export_limit_kw -= untaken_kw
        tick.floor_kw += untaken_kw

    def record(self, tick: "Tick") -> None:
        """After the guard. The expected grid flow then leaves out what cars and loads are not taking."""
        for order in tick.orders:
            name = order.asset.name
            if tick.grid_kw is not None and not order.band:
                tick.grid_kw -= min(self.untaken_kw.get(name, 0.0), max(order.kw, 0.0))
            self._ordered_kw[name] = (self._ordered_kw.get(name, []) + [order.kw])[-self._kept :]
