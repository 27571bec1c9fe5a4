"""The rules that turn bands into powers, before the guard and after it."""

from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.asset import Asset
    from edge.core.tick.state import Band, Order, Tick


def dispatch(tick: "Tick", assets: "Sequence[Asset]") -> None:
    """Collect every asset's order. Batteries then share what is left, each within its band."""
    for asset in assets:
        order = asset.dispatch(tick)
        tick.orders.append(order)
        if not order.band:
            tick.surplus_kw -= order.kw
    batteries = _batteries(tick)
    if tick.load_kw is None or not batteries:
        return
    unserved_kw = sum(order.kw for order in tick.orders if order.kw > 0 and not order.storage_may_serve)
    aim_kw = tick.surplus_kw if tick.surplus_kw >= 0 else min(tick.surplus_kw + unserved_kw, 0.0)
    for order, band in batteries:
        order.kw = clamp(order.kw, band.low_kw, band.high_kw)
    for order, band in batteries:
        order.kw = clamp(order.kw + aim_kw - _stored_kw(batteries), band.low_kw, band.high_kw)
    for order, band in batteries:
        grid_kw = _stored_kw(batteries) - tick.surplus_kw
        if grid_kw > tick.ceiling_kw:
            order.kw = max(order.kw - grid_kw + tick.ceiling_kw, min(band.shave_kw, order.kw))
        elif grid_kw < tick.floor_kw:
            aim_kw = tick.floor_kw if tick.plan and tick.plan.holds_grid else min(tick.floor_kw, 0.0)
            order.kw = min(order.kw + max(aim_kw - grid_kw, 0.0), max(band.spill_kw, order.kw))
    if unserved_kw:  # neither a sale nor a limit is a reason to drain into what storage may not serve
        for order, _ in batteries:
            drained_kw = min(tick.surplus_kw + unserved_kw, 0.0) - _stored_kw(batteries)
            order.kw += clamp(drained_kw, 0.0, max(-order.kw, 0.0))


def limit_pv(tick: "Tick", floor_kw: float) -> float:
    """The most PV that the site can use without the grid flow falling below `floor_kw`."""
    usable_kw = (tick.load_kw or 0.0) + sum(order.kw for order in tick.orders) - floor_kw
    if floor_kw <= 0 and usable_kw >= tick.pv_kw - 1e-9:
        # A meter cannot show PV that is held back, so leave room for what the batteries would still take.
        usable_kw += sum(max(band.high_kw - order.kw, 0.0) for order, band in _batteries(tick))
    return max(usable_kw, 0.0)


def narrow_bands(tick: "Tick") -> None:
    """Make each band say what was decided, so that an inverter that runs its own loop comes to the same power."""
    for number, (order, band) in enumerate(_batteries(tick)):
        grid_kw = tick.grid_kw or 0.0
        if number or grid_kw > 1e-6:  # two loops on one meter would fight
            band.low_kw = order.kw
        if number or grid_kw < -1e-6:
            band.high_kw = order.kw
        band.low_kw, band.high_kw = min(band.low_kw, order.kw), max(band.high_kw, order.kw)


def _batteries(tick: "Tick") -> "list[tuple[Order, Band]]":
    return [(order, order.band) for order in tick.orders if order.band and not order.released]


def _stored_kw(batteries: "list[tuple[Order, Band]]") -> float:
    return sum(order.kw for order, _ in batteries)
