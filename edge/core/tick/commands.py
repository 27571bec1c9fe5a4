"""Turns the orders that the guard has passed into setpoints, and a limit on the PV."""

from edge.core.tick.state import Band

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Tick, Values
    from edge.site.home import Pv

_PLANNED_KW = 0.03
_GLIMPSE_KW = 0.15
_TRACE_KW = 1e-6


def pv_limit_kw(tick: "Tick", pv: "Pv", last_kw: "float | None") -> "float | None":
    """The most PV that the site can use without the grid flow falling below its floor. None if that is all of it."""
    estimate, limits, plan = tick.estimate, tick.limits, tick.plan
    if estimate.load_kw is None:
        limit_kw = max(limits.export_kw, 0.0)
        if last_kw is not None and limit_kw < pv.peak_kw:
            limit_kw = min(limit_kw, last_kw)
    else:
        floor_kw = limits.floor_kw
        if plan and plan.holds_grid and plan.curtailed_kw[tick.slot] < _PLANNED_KW:
            floor_kw = -limits.export_kw if plan.sell[tick.slot] >= 0 else min(floor_kw, 0.0)
        floor_kw = max(floor_kw, -limits.export_kw)
        limit_kw, room_kw, needed_kw = estimate.load_kw - floor_kw, 0.0, 0.0
        for order in tick.orders:
            taken_kw = order.lower_kw()
            limit_kw += taken_kw
            if order.band:
                room_kw += max(min(order.band.high_kw, order.ability.high_kw, order.ability.sure_kw) - taken_kw, 0.0)
                needed_kw += max(taken_kw - order.asset.ac_kw, 0.0)
        if floor_kw <= 0 and (estimate.islanded or limit_kw >= estimate.sun_kw - 1e-9):
            limit_kw += room_kw  # so that more sun shows itself, as far as the batteries would take it
        if floor_kw <= 0 and any(order.kw < -_GLIMPSE_KW for order in tick.orders):
            needed_kw = max(needed_kw, _GLIMPSE_KW)  # or a battery that sells would keep the sun out of sight
        limit_kw = max(limit_kw, needed_kw)
    return limit_kw if limit_kw < max(pv.peak_kw, estimate.sun_kw * 1.1) else None


def expected_grid_kw(tick: "Tick") -> "float | None":
    estimate = tick.estimate
    if estimate.load_kw is None:
        return None
    pv_kw = estimate.sun_kw
    if tick.pv_limit_kw is not None:
        pv_kw = min(pv_kw, tick.pv_limit_kw)
    grid_kw = estimate.load_kw - pv_kw
    for order in tick.orders:
        ability = order.ability
        kw = max(min(order.kw * ability.gain, ability.high_kw), ability.low_kw)
        grid_kw += max(kw, order.asset.stranded_kw(pv_kw))
    return grid_kw


def setpoints(tick: "Tick", exact: bool) -> "dict[str, Values | None]":
    """With `exact`, no inverter is left to run a loop of its own."""
    found: dict[str, Values | None] = {}
    for order in tick.orders:
        band = order.band
        if band:
            # The band must say what was decided, so that an inverter's own loop comes to the same power.
            order, untaken_kw = order.copy(), order.kw - min(max(order.kw, order.ability.low_kw), order.ability.high_kw)
            grid_kw = (tick.grid_kw or 0.0) + untaken_kw
            low_kw = order.kw if exact or grid_kw > _TRACE_KW else min(band.low_kw, order.kw)
            high_kw = order.kw if exact or grid_kw < -_TRACE_KW else max(band.high_kw, order.kw)
            order.band, exact = Band(low_kw, high_kw), True  # two loops on one meter would fight
        values = found[order.asset.name] = order.asset.carry_out(tick, order)
        if band and values:
            # An inverter that holds the grid at this flow would take all that a car is offered and does not draw.
            for other in tick.orders:
                grid_kw -= 0.0 if other.band else max(other.likely_kw() - (other.asset.kw or 0.0), 0.0)
            values["grid_kw"], values["battery_untaken_kw"] = grid_kw, order.kw - order.lower_kw()
    return found
