"""What the last tick knew of a home, as far as its neighbours are concerned."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.controller import Controller
    from edge.core.tick.state import Order


class Lump:
    """A device that is off or draws at least `least_kw`, so that a smaller share is of no use to it."""

    def __init__(self, order: "Order", time_s: int) -> None:
        self.name, self.least_kw, self.wish_kw = order.asset.name, order.min_on_kw, order.most_kw
        self.on = order.kw > 0
        goal = getattr(order.asset, "goal", None)
        self.eager = bool(goal and goal.hurried(time_s))  # it takes all that it can, whatever is planned


class Standing:
    """Made between two ticks and never changed, so that the planner's thread may read it."""

    def __init__(self, controller: "Controller", read_only: bool = False) -> None:
        tick = self.tick = controller.tick
        self.steers = not (controller.paused or read_only)
        self.net_kw = (
            None if tick is None or tick.estimate.load_kw is None else tick.estimate.load_kw - tick.estimate.sun_kw
        )
        self.grid_kw = tick.grid_kw if tick else None  # expected, once the orders are carried out
        self.lumps: list[Lump] = []
        if tick and not read_only:
            self.lumps = [Lump(order, tick.time_s) for order in tick.orders if order.min_on_kw and order.kw >= 0]

    def excess_kw(self, import_kw: float, export_kw: float) -> float:
        """By how much the devices cannot hold a share."""
        return 0.0 if self.grid_kw is None else max(self.grid_kw - import_kw, -self.grid_kw - export_kw, 0.0)
