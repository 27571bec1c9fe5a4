"""The [community] table as costs: what each member counts itself, and what the collector counts on the sum.

With one tariff, a local market needs no trades of its own. If neighbours pay a spread between the local prices on all
that they trade, the community pays the grid for its net flow, and that spread on every import but the net one.
"""

from edge.core.bill.peaks import holding_price
from edge.core.bill.periods import billing_period
from edge.core.forecast.site import Rates
from edge.core.peers.messages import MAX_STEPS, WATTS
from solvers.admm import PeakCharge, SharedCost
from solvers.arrays import clip, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook
    from edge.core.plan.horizon import Slots
    from edge.site import Site
    from edge.site.community import Community
    from solvers.arrays import Array


def local_prices(local_buy: "Array", local_sell: "Array", buy: "Array", sell: "Array") -> "tuple[Array, Array]":
    """The market's prices, held between the grid's."""
    local_buy = clip(local_buy, sell, buy)
    return local_buy, clip(local_sell, sell, local_buy)


class Agreement:
    def __init__(self, table: "Community", site: "Site", calendar: "Calendar", slots: "Slots") -> None:
        self.table, self.calendar, self.slots = table, calendar, slots
        self.pooled = bool(table.shared_bill or table.market)  # the grid's prices fall on the sum
        self.charges = site.tariff.demand if table.shared_bill else ()
        self.limits_w = [
            -1 if kw is None else round(kw * WATTS) for kw in (table.import_limit_kw, table.export_limit_kw)
        ]
        self.terms = [slots.length_s] + self.limits_w + [bool(table.market) + 2 * table.shared_bill]
        self.last_slot = 10**10  # in which the limits apply; only a simulation knows of an end
        market = table.market
        self._local = [Rates(rates, calendar, slots) for rates in (market.buy, market.sell)] if market else []

    def spread(self, outlook: "Outlook") -> "Array":
        horizon, future = outlook.horizon, outlook.future
        if not self._local:
            return np.zeros(horizon.size)
        buy, sell = (horizon.average(rates.window(horizon.first, horizon.base_count)) for rates in self._local)
        buy, sell = local_prices(buy, sell, future.buy, future.sell)
        return buy - sell

    def periods(self, time_s: int) -> "list[int]":
        return [billing_period(charge, self.calendar, time_s) for charge in self.charges]

    def shared_cost(self, outlook: "Outlook", paid_kw: "list[float]") -> SharedCost:
        """Without its limits, which depend on who takes part. `paid_kw` is each demand charge's peak so far."""
        cost = SharedCost(outlook.horizon.hours[:MAX_STEPS], outlook.price_scale)
        if self.pooled:
            cost.buy = (outlook.future.buy - self.spread(outlook))[:MAX_STEPS]
            cost.sell = np.minimum(outlook.future.sell[:MAX_STEPS], cost.buy)
        starts_s = outlook.horizon.edges_s[: len(cost.hours)]
        for charge, peak_kw in zip(self.charges, paid_kw):
            within = np.array([float(self.calendar.within(charge, start_s)) for start_s in starts_s])
            periods = [billing_period(charge, self.calendar, start_s) for start_s in starts_s]
            for period in range(periods[0], periods[-1] + 1):
                charged = within * np.array([float(other == period) for other in periods])
                free_kw = max(charge.free_kw, peak_kw if period == periods[0] else 0.0)
                cost.charges.append(PeakCharge(holding_price(charge), charged, free_kw))
        return cost
