"""What a limit that is shared with the neighbours means for this home's cars."""

from typing import Any

from edge.core.assets.asset import Asset
from edge.core.assets.cars.goal import Goal
from edge.core.peers.member.member import LiveShare
from edge.core.tick.state import Tick

_TELLING_KW = _TELLING_KWH = 0.1


def of_car(tick: Tick, share: LiveShare, car: Asset) -> dict[str, Any]:
    """The fields of its status that the limit changes."""
    goal: Goal | None = getattr(car, "goal", None)
    order = next((order for order in tick.orders if order.asset is car), None)
    if not (order and goal) or goal.met or goal.finished or goal.mode == "off" or tick.estimate.islanded:
        return {}
    name, member = car.name, share.member
    agreed = member.in_agreement(member.slots.index(tick.time_s))
    turn_kw, room_kw = (member.claims.turns_kw.get(name), member.claims.room_kw) if agreed else (None, None)
    shed = order.most_kw > order.kw + _TELLING_KW and share.import_kw <= tick.limits.import_kw + _TELLING_KW
    homes, words = member.census.size or 1, ""
    if not agreed and shed:
        room_kw, homes = tick.limits.room_kw, 1
    if room_kw is not None and room_kw < order.min_on_kw:
        room_kw = 0.0
    if not order.kw and room_kw == 0:
        words = f"cannot start: the limit shared with the neighbours leaves less than its {order.min_on_kw:.1f} kW"
    elif not order.kw and (turn_kw == 0 or shed or (agreed and member.crowded and _put_off(tick, name))):
        words = "waits for its turn under the limit shared with the neighbours"

    # A plan knows the shortfall of a car that follows it. Of any other, only the bounds are known.
    fields: dict[str, Any] = {}
    if room_kw is not None and goal.due_s and not goal.guessed and (goal.hurried(tick.time_s) or not tick.plan):
        hours = max(goal.due_s - tick.time_s, 0) / 3600
        least_kwh, most_kwh = (goal.need_kwh - min(kw, goal.rate_kw) * hours for kw in (room_kw, room_kw / homes))
        if most_kwh > _TELLING_KWH:
            fields["shortfall_kwh"] = least_kwh if least_kwh > _TELLING_KWH else None
        if most_kwh > max(least_kwh, 0.0) + _TELLING_KWH:
            words = f"{words or 'charges in turn with the neighbours'}, and may be up to {most_kwh:.1f} kWh short"
    return fields | {"reason": f"{name} {words}"} if words else fields


def _put_off(tick: Tick, name: str) -> bool:
    """Whether it is planned for later, at a price that is no better."""
    plan = tick.plan
    if not (plan and name in plan.schedules):
        return False
    slots = [slot for slot in range(tick.slot, plan.horizon.size) if plan.schedules[name].kw[slot] > _TELLING_KW]
    return bool(slots) and plan.grid_kw[slots[0]] > _TELLING_KW and plan.buy[slots[0]] >= plan.buy[tick.slot] - 1e-9
