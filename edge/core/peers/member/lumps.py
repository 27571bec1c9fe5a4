"""What a convex plan must be told of devices that cannot run below a least power."""

from solvers.arrays import first_only, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.peers.member.standing import Lump
    from edge.core.plan.planner import Draft
    from solvers.arrays import Array, Values
    from solvers.models.model import Flow
    from solvers.qp import Solution

_ENCOURAGEMENT = 0.1  # of the price scale: a turn is worth using, but not at any price
_EMPTIER = 2.5  # of the price scale: by so much a car's first kWh is worth more than its last
_LATE, _LATE_S = 0.1, 3600  # of the price scale, for each kWh so near the end of a lump's time


def _draws(draft: "Draft", name: str) -> "list[Flow]":
    return [flow for flow in draft.balance.flows if flow.sign > 0 and flow.block.name.rsplit(".", 1)[0] == name]


def planned_kw(draft: "Draft", solution: "Solution", lumps: "list[Lump]") -> "dict[str, tuple[float, float]]":
    """Each lump's power in the first slot, and the most that it could have there."""
    found, ones = {}, np.ones(draft.problem.slots)
    for lump in lumps:
        blocks = [flow.block for flow in _draws(draft, lump.name)]
        found[lump.name] = (
            sum(float(solution[block][0]) for block in blocks),
            sum(float((ones * block.high)[0]) for block in blocks),
        )
    return found


def bar_too_large(draft: "Draft", lumps: "list[Lump]", room_kw: "Values") -> None:
    """Keep a lump off wherever `room_kw` and the spare sun are too little, so that the plan shows its shortfall."""
    room_kw = np.maximum(-draft.outlook.net_kw, 0.0) + room_kw
    stored_kw = sum(battery.storage.discharge_kw for battery in draft.balance.shared.get("batteries", []))
    for lump in lumps:
        for flow in _draws(draft, lump.name):
            fits = (room_kw + stored_kw * flow.storage_may_serve >= lump.least_kw) * 1.0
            flow.block.high = np.maximum(fits * flow.block.high, flow.block.low)


def leave_time(draft: "Draft", lumps: "list[Lump]", crowded: "Array") -> None:
    """Lumps that all finish at the last moment cannot all have a turn then. `crowded` is 1 where the limit binds."""
    problem, horizon = draft.problem, draft.outlook.horizon
    for block in (flow.block for lump in lumps for flow in _draws(draft, lump.name)):
        open_slots = [kw > 0 for kw in (np.ones(problem.slots) * block.high).tolist()] + [False]
        end_s = horizon.edges_s[open_slots.index(False)]
        late = horizon.overlap(end_s - _LATE_S, end_s) * crowded
        block.cost = late * problem.hours * (_LATE * problem.price_scale) + block.cost


def share_shortfall(draft: "Draft", snapshots: "dict[str, Any]") -> None:
    """Where the limit leaves too little for all, each car should lack a like part of its need, not the last one all."""
    devices: list[tuple[Any, Any]] = draft.devices
    for asset, model in devices:
        goal: Any = getattr(snapshots[asset.name], "goal", None)
        for visit, short in list(zip(model.visits, model.shorts))[:1] if goal else ():
            slope = _EMPTIER * draft.problem.price_scale / max(goal.need_kwh + goal.delivered_kwh, 1.0)
            beyond_kwh = max(visit.need_kwh - float(np.dot(visit.most_kw, draft.problem.hours)) - visit.later_kwh, 0.0)
            short.quadratic, short.cost = slope / 2, short.cost + slope * beyond_kwh


def keep_turns(draft: "Draft", turns_kw: "dict[str, float]", price: float) -> None:
    """In the first slot a lump has its turn's power at most, and does not pay the neighbours' `price` for it."""
    problem = draft.problem
    first = first_only(problem.slots, 1.0)
    for name, kw in turns_kw.items():
        for block in (flow.block for flow in _draws(draft, name)):
            high_kw = np.ones(problem.slots) * block.high
            high_kw[0] = min(float(high_kw[0]), kw)
            block.high = np.maximum(high_kw, block.low)
            block.cost = first * problem.hours * -(max(price, 0.0) + _ENCOURAGEMENT * problem.price_scale) + block.cost
