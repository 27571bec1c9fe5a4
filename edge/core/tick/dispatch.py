"""Asks each asset for its order. Batteries then share what is left, each within its band."""

from edge.core.tick.state import Tick, hands_off, share_on
from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Band, Order

_NEAR_KW = 0.15


class Turn(Tick):
    """The tick as an asset sees it when its turn comes: `orders` are those given so far."""

    def __init__(self, tick: Tick) -> None:
        estimate = tick.estimate
        super().__init__(tick.readings, tick.hours, tick.policy, tick.assets, estimate, tick.limits)
        self.plan, self.slot = tick.plan, tick.slot
        self.orders: list[Order] = []
        # Sun above a hybrid's rating can reach nothing but its battery.
        self.stranded_kw = sum(max(asset.stranded_kw(estimate.sun_kw), 0.0) for asset in tick.assets)
        self.surplus_kw = 0.0 if estimate.load_kw is None else estimate.sun_kw - self.stranded_kw - estimate.load_kw
        # More would be let through if it were asked for, which is not so where a hybrid is at its rating.
        self.sun_waiting = estimate.held_back and tick.limits.floor_kw <= 0
        for asset in tick.assets if self.sun_waiting else ():
            if asset.stranded_kw(estimate.sun_kw) > min((asset.kw or 0.0) - _NEAR_KW, 0.0):
                self.sun_waiting = False

    def take(self, order: "Order") -> None:
        self.orders.append(order)
        if not order.band:
            self.surplus_kw -= order.likely_kw() - max(order.clipped_below_kw, 0.0)

    def room_kw(self, phases: "tuple[float, ...]") -> float:
        """The most that the guard will leave a device on these phases, once the others are turned down."""
        limits, count = self.limits, len(self.limits.rooms_a)
        least = [(order, min(order.kw, order.min_on_kw or order.kw)) for order in self.orders]
        room_kw = limits.room_kw - sum(kw for _, kw in least)
        for phase, room_a in enumerate(limits.rooms_a):
            share = share_on(phases, phase, count)
            if share:
                taken_kw = sum(kw * share_on(order.phases, phase, count) for order, kw in least)
                room_kw = min(room_kw, (room_a / limits.a_per_kw - taken_kw) / share)
        return room_kw


def dispatch(tick: Tick) -> "list[Order]":
    turn = Turn(tick)
    for asset in tick.assets:
        order = hands_off(asset) if asset.reading.unsteerable else asset.dispatch(turn)
        order.clipped_below_kw = asset.stranded_kw(tick.estimate.sun_kw)
        if not order.released:
            order.ability = tick.estimate.abilities[asset.name]
        turn.take(order)
    return _share(turn)


def without_stopped(tick: Tick, wishes: "list[Order]", passed: "list[Order]") -> "list[Order] | None":
    """The batteries' shares once more, if the guard has stopped a device whose draw they had allowed for."""
    stopped = [wish for wish, order in zip(wishes, passed) if wish.kw > 0 and not (order.kw or order.band)]
    if not (stopped and any(wish.band for wish in wishes)):
        return None
    turn = Turn(tick)
    for wish, order in zip(wishes, passed):
        turn.take(order if wish in stopped else wish.copy())
    return _share(turn)


def _share(turn: Turn) -> "list[Order]":
    batteries = [(order, order.band) for order in turn.orders if order.band]
    if not batteries:
        return turn.orders
    limits = turn.limits
    surplus_kw = turn.surplus_kw + sum(max(order.clipped_below_kw, 0.0) for order, _ in batteries)
    unserved_kw = sum(max(order.likely_kw(), 0.0) for order in turn.orders if not order.storage_may_serve)
    aim_kw = surplus_kw if surplus_kw >= 0 else 0.0 if turn.sun_waiting else min(surplus_kw + unserved_kw, 0.0)
    for order, band in batteries:
        order.kw = clamp(order.kw, band.low_kw, band.high_kw)
    for order, band in batteries:
        kw = clamp(order.likely_kw() + aim_kw - _stored_kw(batteries), band.low_kw, band.high_kw)
        order.kw = max(kw, min(order.clipped_below_kw, band.spill_kw))
    for order, band in batteries:
        grid_kw = _stored_kw(batteries) - surplus_kw
        if grid_kw > limits.ceiling_kw:
            kw = max(order.likely_kw() - grid_kw + limits.ceiling_kw, band.shave_kw, order.clipped_below_kw)
            order.kw = min(order.kw, kw)
        elif grid_kw < limits.floor_kw:
            aim_kw = limits.floor_kw if turn.plan and turn.plan.holds_grid else min(limits.floor_kw, 0.0)
            if aim_kw > grid_kw:
                order.kw = max(order.kw, min(order.likely_kw() + aim_kw - grid_kw, band.spill_kw))
    if unserved_kw:  # neither a sale nor a limit is a reason to drain into what storage may not serve
        for order, _ in batteries:
            drained_kw = min(surplus_kw + unserved_kw, 0.0) - _stored_kw(batteries)
            order.kw += clamp(drained_kw, 0.0, max(-order.kw, 0.0))
    return turn.orders


def _stored_kw(batteries: "list[tuple[Order, Band]]") -> float:
    total_kw = 0.0
    for order, _ in batteries:
        total_kw += order.likely_kw()
    return total_kw
