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
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.plan.handover import Outlook
    from edge.core.plan.slots import Slots
    from edge.site import Site
    from edge.site.community import Community
    from solvers.arrays import Array


def local_prices(local_buy: "Array", local_sell: "Array", buy: "Array", sell: "Array") -> "tuple[Array, Array]":
    """The market's prices, held between the grid's."""
    local_buy = clip(local_buy, sell, buy)
    return local_buy, clip(local_sell, sell, local_buy)


class Agreement:
    """As it applies in one tier: `level` 0 is the homes' own community."""

    def __init__(self, table: "Community", site: "Site", calendar: "Calendar", slots: "Slots", level: int = 0) -> None:
        self.table, self.calendar, self.slots, self.level, self._site = table, calendar, slots, level, site
        self.pooled = bool(table.shared_bill or table.market)  # the grid's prices fall on the sum
        self.charges = site.tariff.demand if table.shared_bill else ()
        tiers: list[Any] = ([table] + list(table.above))[level:]
        self.above = tiers[1:]
        self.tiers_w = [
            [-1 if kw is None else round(kw * WATTS) for kw in (tier.import_limit_kw, tier.export_limit_kw)]
            for tier in tiers
        ]
        self.limits_w = self.tiers_w[0]
        stack = 0  # a digest, so that only those bargain who agree on the tiers above, and on how many are in each
        for tier, limits_w in list(zip(tiers, self.tiers_w))[0 if level else 1 :]:
            for number in [tier.members] + limits_w:
                stack = 1 + (stack * 8191 + number) % 99_999_989
        self.terms = [slots.length_s] + self.limits_w + [bool(table.market) + 2 * table.shared_bill + 4 * stack]
        self.last_slot = 10**10  # in which the limits apply; only a simulation knows of an end
        market = table.market
        self._local = [Rates(rates, calendar, slots) for rates in (market.buy, market.sell)] if market else []

    def next_up(self) -> "Agreement":
        above = Agreement(self.table, self._site, self.calendar, self.slots, self.level + 1)
        above.last_slot = self.last_slot
        return above

    def founders_w(self) -> "list[int]":
        """A founder's first holding. Each tier's limit is divided equally at every branching below it."""
        held_w, among = [], self.table.homes
        for limits_w, members in zip(self.tiers_w, [1] + [tier.members for tier in self.above]):
            among = among and among * members
            held_w += [max(limit_w, 0) // among if among else 0 for limit_w in limits_w] * 3
        return held_w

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
