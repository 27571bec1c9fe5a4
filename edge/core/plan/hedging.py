"""The `auto` policy for storage: a band for the first slot, from what stored energy is expected to be worth."""

from edge.core.plan.robust import share_of
from edge.core.tick.state import Band
from solvers.arrays import INFINITY, clamp, column, np, pick
from solvers.models.model import LIMIT_PENALTY
from solvers.storage_value import Market, Worth, orthonormal, worth_after_first_slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.planning import Charges
    from edge.core.forecast.site import Scenarios
    from edge.core.plan.handover import Outlook
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel
    from solvers.models.grid import GridModel
    from solvers.qp import Solution

_CELLS = 32
_REACH_H = 30
_MEMORIES_H = (8.0, 1.0)
_MARGIN = 0.0005  # of the price scale: a tie goes to the simpler move


def market_for(outlook: "Outlook", grid: "GridModel", charges: "Charges", solution: "Solution") -> Market:
    buy, sell = grid.buy, np.minimum(grid.sell, grid.buy)
    floor_kw, spill_price = -outlook.export_limit_kw, np.minimum(sell, 0.0)
    if grid.curtailable:
        floor_kw = pick(sell < 0, -grid.curtailable_kw, floor_kw)
        sell = np.minimum(np.maximum(sell, 0.0), buy)
    ceiling_kw, excess_price = outlook.import_limit_kw, buy + LIMIT_PENALTY * outlook.price_scale
    ceiling_kw, excess_price, buy = charges.limit(solution, ceiling_kw, excess_price, buy)
    return Market(floor_kw, ceiling_kw, spill_price, sell, np.maximum(buy, sell), excess_price)


def first_band(
    outlook: "Outlook", scenarios: "Scenarios", market: Market, model: "BatteryModel", others_kw: "Array"
) -> Band:
    """`others_kw` is what the plan gives to devices that are not batteries."""
    storage, hours = model.storage, outlook.horizon.hours[0]
    worth, margin = _worth(outlook, scenarios, market, model, others_kw), _MARGIN * outlook.price_scale
    spill_price, sell, buy, excess_price = (price[0] for price in market.prices)

    def level_kwh(price: float, lean: float) -> float:
        """Where the slot should end if the grid's price is `price`. `lean` settles ties: up for discharging."""
        filled_kwh = worth.level_kwh(price / storage.charge_efficiency + lean)
        kept_kwh = worth.level_kwh((price - storage.wear_per_kwh) * storage.discharge_efficiency + lean)
        return clamp(model.stored_kwh, filled_kwh, kept_kwh) if filled_kwh < kept_kwh else filled_kwh

    def edge_kw(end_kwh: float, sign: int) -> float:
        """An edge at the battery's own limit is left open, so that it can go there at any speed."""
        limit_kwh = storage.high_kwh if sign > 0 else storage.low_kwh
        if sign * (end_kwh - limit_kwh) > -1e-4 and sign * (limit_kwh - model.stored_kwh) > -1e-3:
            return sign * INFINITY
        return float(storage.power_kw(end_kwh - model.stored_kwh, hours))

    low_kwh = max(level_kwh(buy, margin), (np.zeros(outlook.horizon.size) + model.floor_kwh)[0])
    low_kw = edge_kw(low_kwh, -1)
    high_kw = edge_kw(max(level_kwh(sell, -margin), low_kwh), 1)
    shave_kw, spill_kw = edge_kw(level_kwh(excess_price, margin), -1), edge_kw(level_kwh(spill_price, -margin), 1)
    return Band(low_kw, high_kw, min(shave_kw, 0.0), spill_kw)  # charging never raises a peak beyond the plan's


def _worth(
    outlook: "Outlook", scenarios: "Scenarios", market: Market, model: "BatteryModel", others_kw: "Array"
) -> Worth:
    horizon, storage, share = outlook.horizon, model.storage, share_of(model.storage, outlook)
    reach = horizon.slot_at(outlook.time_s + _REACH_H * 3600) + 1
    hours, ends_h, weights = horizon.hours[:reach], horizon.ends_h[:reach], scenarios.weights
    load_kw, pv_kw = scenarios.load_kw[:, :reach], scenarios.pv_kw[:, :reach]
    basis = orthonormal(_shown_kwh(load_kw, pv_kw, hours, ends_h), weights)
    spill_price, sell, buy, excess_price = (price[:reach] for price in market.prices)
    own = Market(
        market.floor_kw[:reach] * share, market.ceiling_kw[:reach] * share, spill_price, sell, buy, excess_price
    )
    end_worth = np.full(_CELLS, model.end_value)
    if model.final_kwh is not None and reach == horizon.size:
        end_worth += (np.linspace(storage.low_kwh, storage.high_kwh, _CELLS) < model.final_kwh) * model.final_price
    net_kw = (load_kw - pv_kw + others_kw[:reach]) * share
    return worth_after_first_slot(storage, own, hours, net_kw, weights, basis, end_worth)


def _shown_kwh(load_kw: "Array", pv_kw: "Array", hours: "Array", ends_h: "Array") -> "list[Array]":
    """The load and sun that each scenario has shown by each slot's end, with a long memory and a short one."""
    ages_h, shown_kwh = ends_h - column(ends_h * 1.0), []
    for memory_h in _MEMORIES_H:
        fading = np.exp(np.maximum(ages_h, 0.0) / -memory_h) * (ages_h >= 0) * column(hours * 1.0)
        shown_kwh += [np.dot(load_kw, fading), np.dot(pv_kw, fading)]
    return shown_kwh
