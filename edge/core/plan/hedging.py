"""The `auto` policy for storage: what stored energy is expected to be worth, over all scenarios."""

from edge.core.plan.bands import Hedge
from edge.core.plan.robust import share_of
from solvers.arrays import column, np, pick
from solvers.models.model import LIMIT_PENALTY
from solvers.storage_value import Market, orthonormal, worth_after_first_slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.battery.battery import Battery
    from edge.core.bill.planning import Charges
    from edge.core.plan.handover import Outlook, Plan
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel
    from solvers.models.grid import GridModel
    from solvers.qp import Solution

_CELLS = 32
_REACH_H = 30
_NOISE_KW = 0.03
_MEMORIES_H = (8.0, 1.0)


def market_for(outlook: "Outlook", grid: "GridModel", charges: "Charges", solution: "Solution") -> Market:
    buy, sell = grid.convex_prices()
    floor_kw, spill_price = -outlook.export_limit_kw, np.minimum(sell, 0.0)
    if grid.curtailable:
        spilling = (sell < 0) * (buy >= 0)  # where importing pays, the PV is off altogether
        floor_kw, sell = pick(spilling, -grid.curtailable_kw, floor_kw), pick(spilling, 0.0, sell)
    ceiling_kw, excess_price = outlook.import_limit_kw, buy + LIMIT_PENALTY * outlook.price_scale
    ceiling_kw, excess_price, buy = charges.limit(solution, ceiling_kw, excess_price, buy)
    return Market(floor_kw, ceiling_kw, spill_price, sell, np.maximum(buy, sell), excess_price)


def hedges_for(
    outlook: "Outlook",
    plan: "Plan",
    market: Market,
    batteries: "list[tuple[Battery, BatteryModel]]",
    curtailable: bool,
    slots: int,
) -> "list[Hedge]":
    """One for each battery whose costs the recursion can weigh, good for so many `slots`."""
    scenarios = outlook.scenarios() if batteries and plan.horizon.size > 1 else None
    if scenarios is None:
        return []
    others_kw = _others_kw(outlook, plan, [model.name for _, model in batteries])
    reach = outlook.horizon.slot_at(outlook.time_s + _REACH_H * 3600) + 1
    hours, weights = outlook.horizon.hours[:reach], scenarios.weights
    load_kw, pv_kw = scenarios.load_kw[:, :reach], scenarios.pv_kw[:, :reach]
    basis = orthonormal(_shown_kwh(load_kw, pv_kw, hours, outlook.horizon.ends_h[:reach]), weights)
    if curtailable:
        pv_kw = pv_kw * (market.prices[2][:reach] >= 0)
    hedges = []
    for battery, model in batteries:
        storage, share = model.storage, share_of(model.storage, outlook)
        if storage.high_kwh - storage.low_kwh < 1e-3 or model.smoothing_cost or model.red_zone or model.wish:
            continue
        prices = [price[:reach] for price in market.prices]
        own = Market(market.floor_kw[:reach] * share, market.ceiling_kw[:reach] * share, *prices)
        if np.min(prices[2]) < 0:
            own.directions = (prices[2] < 0) * (1.0 - 2.0 * (plan.schedules[model.name].kw[:reach] < -_NOISE_KW))
        end_worth = np.full(_CELLS, model.end_value)
        if model.final_kwh is not None and reach == outlook.horizon.size:
            end_worth += (np.linspace(storage.low_kwh, storage.high_kwh, _CELLS) < model.final_kwh) * model.final_price
        # Just enough to outbid any price: the cells blur a larger reward into the hours around it.
        rewards = {} if model.full_slot is None else {model.full_slot: 1.2 * float(np.max(abs(market.prices[2])))}
        net_kw, sun_kw = (load_kw - pv_kw + others_kw[:reach]) * share, battery.planner.sun_kw(storage, pv_kw)
        worth = worth_after_first_slot(storage, own, hours, net_kw, weights, basis, end_worth, sun_kw, rewards, slots)
        hedges.append(Hedge(model, outlook, own, worth, -np.dot(weights, net_kw)))
    return hedges


def _others_kw(outlook: "Outlook", plan: "Plan", batteries: "list[str]") -> "Array":
    """What the plan gives to devices that are not batteries, as far as batteries have to do with it."""
    others_kw = plan.grid_kw * 0.0
    others = [schedule for name, schedule in plan.schedules.items() if name not in batteries]
    for schedule in sorted(others, key=lambda other: not other.storage_may_serve):
        # What storage may not serve still competes with it for spare sun.
        spare_kw = np.inf if schedule.storage_may_serve else np.maximum(-outlook.net_kw - others_kw, 0.0)
        others_kw += np.minimum(schedule.kw, spare_kw)
    return others_kw


def _shown_kwh(load_kw: "Array", pv_kw: "Array", hours: "Array", ends_h: "Array") -> "list[Array]":
    """The load and sun that each scenario has shown by each slot's end, with a long memory and a short one."""
    ages_h, shown_kwh = ends_h - column(ends_h * 1.0), []
    for memory_h in _MEMORIES_H:
        fading = np.exp(np.maximum(ages_h, 0.0) / -memory_h) * (ages_h >= 0) * column(hours * 1.0)
        shown_kwh += [np.dot(load_kw, fading), np.dot(pv_kw, fading)]
    return shown_kwh
