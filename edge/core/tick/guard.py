"""The last word on every order. No plan, peer or user command gets past it."""

from edge.core.tick.state import share_on
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import TypeAlias

    from edge.core.tick.state import Order, Tick

    Weighed: TypeAlias = "list[tuple[Order, float]]"  # each with what one of its kW adds to a flow

_TRACE = 1e-9


def protect(tick: "Tick", wishes: "Sequence[Order]", curtailable: bool) -> "list[Order]":
    """The orders nearest to `wishes` that keep each device's own limits and the connection's, as far as any can."""
    orders = [wish.copy() for wish in wishes]
    ranked = sorted((order for order in orders if not order.released), key=lambda order: (order.priority, order.turn))
    for order in ranked:
        _move(order, order.kw)
    estimate, limits = tick.estimate, tick.limits
    if estimate.load_kw is None:
        return orders  # without the meter, assets have given their safe orders

    # A battery is counted on as soon as it is told. A car may never start.
    taken_kw = sum(order.likely_kw() if order.band else order.lower_kw() for order in orders)
    sun_kw = estimate.pv_kw if estimate.islanded else estimate.sun_kw  # an island turns its PV down by itself
    excess_kw = sun_kw - estimate.load_kw - taken_kw - limits.export_kw
    for order in ranked:
        if excess_kw > 0 and order.kw < 0:
            excess_kw -= _move(order, min(order.kw + excess_kw, 0.0))
    excess_kw -= sun_kw if curtailable else 0.0
    for order in ranked:
        if excess_kw > 0 and order.band:
            before_kw = order.likely_kw()
            _move(order, max(order.kw, before_kw + excess_kw))
            excess_kw -= order.likely_kw() - before_kw

    # Import comes second, so that a fuse wins over an export limit.
    fixed = [order for order in orders if order.released]
    if estimate.islanded:  # loads have already held back, so batteries give all that they can before any is stopped
        room_kw = limits.room_kw - sum(order.upper_kw(order.kw) for order in orders if not order.band)
        _hold([(order, 1.0) for order in orders if order.band], room_kw, room_kw)
    _hold([(order, 1.0) for order in ranked + fixed], limits.room_kw, limits.wary_room_kw)
    count = len(limits.rooms_a)
    for phase, room_a in enumerate(limits.rooms_a):
        weighed = [(order, share_on(order.phases, phase, count) * limits.a_per_kw) for order in ranked + fixed]
        _hold(weighed, room_a, limits.wary_rooms_a[phase])
    return orders


def _hold(weighed: "Weighed", room: float, wary_room: float) -> None:
    """Stop what draws, lowest priority first. Only then make batteries supply more."""
    excess = -room
    for order, weight in weighed:
        excess += order.upper_kw(order.kw) * weight
    if excess + room <= wary_room + _TRACE:
        return
    movable = [(order, weight) for order, weight in weighed if weight and not order.released]
    for priority in sorted({order.priority for order, _ in movable}):
        equals = [(order, weight) for order, weight in movable if order.priority == priority and order.kw > 0]
        # Several at their least power are better than one that is off, so none stops while turning down will do.
        while equals and excess > _TRACE + sum(_slack_kw(order) * weight for order, weight in equals):
            order, weight = equals.pop(0)
            excess -= _lower(order, 0.0) * weight
        excess = _turn_down(equals, excess)
    for order, weight in movable:
        if excess > _TRACE and order.band:
            excess -= _lower(order, order.kw - excess / weight) * weight
    _turn_down(movable, excess + room - wary_room)


def _turn_down(weighed: "Weighed", excess: float) -> float:
    for order, weight in weighed:
        if excess > _TRACE and order.kw > order.min_on_kw:
            aim_kw = order.kw - excess / weight / max(order.ability.gain, 1.0)
            excess -= _lower(order, max(aim_kw, order.min_on_kw)) * weight
    return excess


def _slack_kw(order: "Order") -> float:
    return order.upper_kw(order.kw) - order.upper_kw(min(order.min_on_kw, order.kw))


def _lower(order: "Order", aim_kw: float) -> float:
    """Returns by how much the device will really draw less."""
    before_kw = order.upper_kw(order.kw)
    _move(order, aim_kw)
    return before_kw - order.upper_kw(order.kw)


def _move(order: "Order", aim_kw: float) -> float:
    """Set an order as near to `aim_kw` as its device can go, rounding towards off. Returns the change."""
    before_kw = order.kw
    order.kw = clamp(aim_kw if aim_kw == aim_kw else 0.0, order.least_kw, order.most_kw)  # NaN is off
    if abs(order.kw) < order.min_on_kw - _TRACE:
        order.kw = 0.0
    return order.kw - before_kw
