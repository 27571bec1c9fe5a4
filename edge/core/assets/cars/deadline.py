"""By when to finish a charge whose departure is unknown.

`miss_risk` is a share of all visits, and it is best spent where it saves most. So a miss gets a price, and the deadline
is the one with the least cost of energy plus that price times the chance of having left by then. The price rises
while more cars leave short than was accepted, and falls while fewer do.
"""

import heapq
import math

from solvers.arrays import INFINITY, clip, np
from solvers.models.car import DELAY_PER_DAY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.cars.goal import Goal
    from edge.core.assets.cars.habits import Habits
    from edge.core.plan.handover import Outlook
    from solvers.arrays import Array

FEWEST_VISITS = 4  # with less history, a car charges at once
_MISS_PRICE = 1.63  # times a usual charge, times the spread of prices, over the root of the risk
_DEBT_GAIN = 0.25
_WORST_VISIT = 8.0  # no single visit bears more than this many times the risk
_PEAK_SHARE = 0.15  # of a demand charge, that one visit answers for
_PEAK_STAKE = 0.02


def cheapest_slot(
    outlook: "Outlook", goal: "Goal", habits: "Habits", chances: "Array", miss_risk: float, peak_price: float
) -> int:
    """The last slot of the charge, or -1 if it should go flat out. `chances` are of leaving before each one's end."""
    horizon, future = outlook.horizon, outlook.future
    most_kw = clip(outlook.import_limit_kw - outlook.net_kw, 0.0, goal.rate_kw)
    sun_kw = clip(-outlook.net_kw, 0.0, most_kw)
    sun_price = np.minimum(np.maximum(future.sell, 0.0), future.buy)
    prices = future.buy + (sun_price - future.buy) * sun_kw / goal.rate_kw
    deviations = prices - np.dot(prices, horizon.hours) / horizon.ends_h[-1]
    spread = math.sqrt(np.dot(deviations * deviations, horizon.hours) / horizon.ends_h[-1]) + _PEAK_STAKE * peak_price
    usual_kwh = habits.usual_kwh(goal.asked_kwh or goal.need_kwh)
    miss_price = _MISS_PRICE * usual_kwh * spread * math.exp(_DEBT_GAIN * habits.debt) / math.sqrt(miss_risk)

    delay = horizon.ends_h * (DELAY_PER_DAY * outlook.price_scale / 24)
    columns = (sun_price + delay, sun_kw * horizon.hours, future.buy + delay, (most_kw - sun_kw) * horizon.hours)
    due_h = INFINITY if goal.due_s is None else (goal.due_s - outlook.time_s) / 3600
    basket, best, last = _Basket(goal.need_kwh), None, -1
    rows = zip(chances.tolist(), horizon.ends_h.tolist(), zip(*[values.tolist() for values in columns]))
    for slot, (chance, end_h, offers) in enumerate(rows):
        if best is not None and (chance > min(_WORST_VISIT * miss_risk, 0.5) or end_h > due_h):
            break
        basket.offer(offers[0], offers[1])
        basket.offer(offers[2], offers[3])
        if basket.lacking_kwh < 1e-6:
            cost = basket.cost + miss_price * chance + _PEAK_SHARE * peak_price * goal.need_kwh / max(end_h, 0.25)
            if best is None or cost < best:
                best, last = cost, -1 if best is None else slot
    return last


def safe_slot(chances: "Array", habits: "Habits", miss_risk: float) -> int:
    """The last slot that a car is all but sure to stay for, or -1. It may trade energy until then."""
    return int(np.sum(chances <= 0.5 * miss_risk * math.exp(-_DEBT_GAIN * max(habits.debt, 0.0)))) - 1


class _Basket:
    """The cheapest `need_kwh` of all that has been offered."""

    def __init__(self, need_kwh: float) -> None:
        self.lacking_kwh, self.cost = max(need_kwh, 0.0), 0.0
        self._dearest_first: list[tuple[float, float]] = []

    def offer(self, price: float, kwh: float) -> None:
        if kwh <= 0:
            return
        heapq.heappush(self._dearest_first, (-price, kwh))
        self.lacking_kwh, self.cost = self.lacking_kwh - kwh, self.cost + price * kwh
        while self.lacking_kwh < -1e-9 and self._dearest_first:
            negated, held_kwh = heapq.heappop(self._dearest_first)
            returned_kwh = min(held_kwh, -self.lacking_kwh)
            self.lacking_kwh, self.cost = self.lacking_kwh + returned_kwh, self.cost + negated * returned_kwh
            if held_kwh > returned_kwh:
                heapq.heappush(self._dearest_first, (negated, held_kwh - returned_kwh))
