"""ADMM for the sharing problem: each member's own cost of its flow, plus one cost of the flows' sum.

Member i answers a price y and an aim z with the flow x that minimises its cost + y x + rho / (2 weight) (x - z)².
The coordinator needs only the sum of the answers, so sums of sums serve as well as single members do.
Costs are per hour of each slot, which keeps the slots' lengths out of every update but the demand charge's.
"""

from solvers.arrays import INFINITY, clamp, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values

# In multiples of the price scale. The shared limit outranks comfort and targets, but not a battery's reserve.
OVERRUN_PENALTY = 20.0
USUAL_RHO, LEAST_RHO, MOST_RHO = 2.0, 0.25, 128.0

_RELAXATION = 1.5
_PRIMAL_TOLERANCE = 0.001  # of the members' summed weight
_DUAL_TOLERANCE = 0.004  # of the price scale
_PRICED_STRICTNESS = 5.0  # behind a common meter, every gap is bought or sold
_SOON = 3  # slots in which a gap can no longer be made good later
_IMBALANCE = 5.0


def relaxed(answer: "Array", aim: "Array", round_number: int) -> "Array":
    """Where an answer moves its aim, before the coordinator's shift. The first aim is only a guess."""
    return answer if round_number == 1 else aim + (answer - aim) * _RELAXATION


def answer_towards(target: "Array", aim: "Array") -> "Array":
    """The answer that moves `aim` to `target`."""
    return aim + (target - aim) / _RELAXATION


def mean_size(values: "Array", hours: "Array") -> float:
    """The root mean square over time."""
    return float(np.dot(values * values, hours) / np.sum(hours)) ** 0.5


class PeakCharge:
    """`price_per_kw` on the highest flow above `free_kw`, among the slots where `charged` is 1."""

    def __init__(self, price_per_kw: float, charged: "Array", free_kw: float) -> None:
        self.price_per_kw, self.charged, self.free_kw = price_per_kw, charged, free_kw


class SharedCost:
    """The cost of the summed flow: a price each way, soft limits, and demand charges."""

    def __init__(self, hours: "Array", price_scale: float) -> None:
        self.hours, self.price_scale = hours, price_scale
        self.buy: Array = np.zeros(len(hours))
        self.sell: Array = np.zeros(len(hours))  # never above `buy`
        self.highest_kw: Values = INFINITY
        self.lowest_kw: Values = -INFINITY
        self.charges: list[PeakCharge] = []

    def nearest(self, wanted_kw: "Array", step: float) -> "Array":
        """The flow that minimises this cost plus (flow - wanted)² / (2 step)."""
        cuts_kw = [wanted_kw * 0.0 for _ in self.charges]
        # Charges that share no slot are settled in one pass; others take turns until they agree.
        overlapping = len(self.charges) > 1 and np.max(sum(charge.charged for charge in self.charges)) > 1
        for _ in range(12 if overlapping else 1):
            for number, charge in enumerate(self.charges):
                wanted_kw = wanted_kw + cuts_kw[number]
                cuts_kw[number] = self._cut_kw(charge, wanted_kw, step)
                wanted_kw = wanted_kw - cuts_kw[number]
        return self._without_charges(wanted_kw, step)

    def _without_charges(self, wanted_kw: "Array", step: float) -> "Array":
        def priced(kw: "Array") -> "Array":
            return np.maximum(kw - self.buy * step, 0.0) + np.minimum(kw - self.sell * step, 0.0)

        def capped(kw: "Array") -> "Array":
            return np.maximum(priced(kw - penalty_kw), np.minimum(priced(kw), self.highest_kw))

        penalty_kw = OVERRUN_PENALTY * self.price_scale * step
        return np.maximum(capped(wanted_kw), np.minimum(capped(wanted_kw + penalty_kw), self.lowest_kw))

    def _cut_kw(self, charge: PeakCharge, wanted_kw: "Array", step: float) -> "Array":
        """How far a charge pushes each slot down: to the peak at which the pushes together are worth its price."""

        def push_kw(peak_kw: float) -> "Array":
            overrun = (np.full(len(wanted_kw), peak_kw) >= self.highest_kw) * (OVERRUN_PENALTY * self.price_scale)
            return np.maximum(wanted_kw - (self.buy + overrun) * step - peak_kw, 0.0) * charge.charged

        worth_kwh = charge.price_per_kw * step
        low_kw, high_kw = charge.free_kw, float(np.max(wanted_kw - self.buy * step))
        if np.dot(push_kw(low_kw), self.hours) <= worth_kwh:
            return push_kw(low_kw)
        for _ in range(24):
            middle_kw = (low_kw + high_kw) / 2
            if np.dot(push_kw(middle_kw), self.hours) > worth_kwh:
                low_kw = middle_kw
            else:
                high_kw = middle_kw
        # The pushes jump where the peak meets the limit.
        least_kw, most_kw = push_kw(high_kw), push_kw(low_kw)
        gap_kwh = max(float(np.dot(most_kw - least_kw, self.hours)), 1e-12)
        return least_kw + (most_kw - least_kw) * ((worth_kwh - np.dot(least_kw, self.hours)) / gap_kwh)


class Coordinator:
    """One slot's rounds. After each `update`, members get `price`, `rho` and `shift`, which is per unit of weight."""

    def __init__(self, cost: SharedCost, price: "Array", rho: float) -> None:
        self.cost, self.price = cost, price
        self.set_rho(rho)
        self.shift: Array = price * 0.0
        self.agreed_kw: Array = None
        self.round = 1
        self.primal = self.dual = INFINITY  # the residuals, as multiples of their tolerances
        self._strictness = _PRICED_STRICTNESS if np.max(cost.buy - cost.sell) > 0 or cost.charges else 1.0
        self._weight = self._factor = 0.0
        self._pause = self._next_change = 2  # in rounds

    def set_rho(self, rho: float) -> None:
        self.rho = clamp(rho, LEAST_RHO * self.cost.price_scale, MOST_RHO * self.cost.price_scale)

    def _moved_kw(self, sum_kw: "Array", weight: float) -> "Array":
        return relaxed(sum_kw, self.agreed_kw, self.round) if weight == self._weight else sum_kw

    def allowed_kw(self, sum_kw: "Array", weight: float) -> "Array":
        """The flow that `update` would agree on, under the cost as it stands."""
        step = weight / self.rho
        return self.cost.nearest(self._moved_kw(sum_kw, weight) + self.price * step, step)

    def primal_residual(self, gap_kw: "Array", weight: float) -> float:
        soon_kw = float(np.max(abs(gap_kw[:_SOON])))
        return max(mean_size(gap_kw, self.cost.hours) * self._strictness, soon_kw) / (weight * _PRIMAL_TOLERANCE)

    def update(self, sum_kw: "Array", weight: float, strain: float, primal_below: float = 0.0) -> bool:
        """True once both residuals are within tolerance.

        `strain` is the weighted root mean square, over members, of `mean_size(answer - last answer) / weight`.
        `primal_below` is the residual of members that are groups, against limits of their own.
        """
        moved_kw, self.agreed_kw = self._moved_kw(sum_kw, weight), self.allowed_kw(sum_kw, weight)
        self.shift = (self.agreed_kw - moved_kw) / weight
        self.price = self.price - self.shift * self.rho
        self.primal = max(self.primal_residual(sum_kw - self.agreed_kw, weight), primal_below)
        self.dual = self.rho * strain / (self.cost.price_scale * _DUAL_TOLERANCE)
        if self.round >= self._next_change:
            self._balance_residuals()
        self._weight, self.round = weight, self.round + 1
        return max(self.primal, self.dual) <= 1

    def _balance_residuals(self) -> None:
        """The price is kept unscaled, so a new rho changes nothing else.

        Each reversal makes changes rarer, or the rounds could cycle for ever.
        """
        if self.primal > _IMBALANCE * self.dual or self.primal > 1 > self.dual:
            factor = 2.0
        elif self.dual > _IMBALANCE * self.primal or self.dual > 1 > self.primal:
            factor = 0.5
        else:
            return
        self._pause *= 2 if factor * self._factor == 1 else 1
        self._factor, self._next_change = factor, self.round + self._pause
        self.set_rho(self.rho * factor)
