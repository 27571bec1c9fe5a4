"""The last word on every order. No plan, peer or user command gets past it."""

from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Order, Tick


def protect(tick: "Tick", curtailable: bool) -> None:
    """Move the tick's orders until each device's own limits and the grid connection's hold, as far as they can."""
    orders = sorted((order for order in tick.orders if not order.released), key=lambda order: order.priority)
    for order in orders:
        _move(order, order.kw)
    if tick.load_kw is None:
        return  # without the meter, assets have given their safe orders
    base_kw = tick.load_kw - tick.pv_kw

    excess_kw = -tick.export_limit_kw - base_kw - _total_kw(tick)
    for order in orders:
        if excess_kw > 0 and order.kw < 0:
            excess_kw -= _move(order, min(order.kw + excess_kw, 0.0))
    excess_kw -= tick.pv_kw if curtailable else 0.0
    for order in orders:
        if excess_kw > 0 and order.band:
            excess_kw -= _move(order, order.kw + excess_kw)

    # Import comes second, so that a fuse wins over an export limit.
    _shed(orders, base_kw + _total_kw(tick) - tick.import_limit_kw, None)
    for phase, room_kw in enumerate(tick.phase_room_kw):
        _shed(orders, sum(order.kw * order.phases[phase] for order in tick.orders) - room_kw, phase)


def _shed(orders: "list[Order]", excess_kw: float, phase: "int | None") -> None:
    """Stop what draws, lowest priority first. Only then make batteries supply more."""
    for supplying in (False, True):
        for order in orders:
            share = 1.0 if phase is None else order.phases[phase]
            if excess_kw > 1e-9 and share and (order.band if supplying else order.kw > 0):
                aim_kw = order.kw - excess_kw / share
                excess_kw += share * _move(order, aim_kw if supplying else max(aim_kw, 0.0))


def _move(order: "Order", aim_kw: float) -> float:
    """Set an order as near to `aim_kw` as its device can go, rounding towards off. Returns the change."""
    before_kw = order.kw
    order.kw = clamp(aim_kw if aim_kw == aim_kw else 0.0, order.least_kw, order.most_kw)  # NaN is off
    if abs(order.kw) < order.min_on_kw - 1e-9:
        order.kw = 0.0
    return order.kw - before_kw


def _total_kw(tick: "Tick") -> float:
    return sum(order.kw for order in tick.orders)
