"""The lite back end: a primal-dual interior-point method in what numpy and ulab share.

It takes ten or twenty steps whatever the problem, where a first-order method takes hundreds or thousands; in an
interpreter that outweighs a factorisation for each. The steps are Mehrotra's predictor and corrector. They are damped
so that single precision can compute them, but the residuals are exact, so damping does not move the answer.
"""

from solvers.arrays import clamp, clip, np, pick
from solvers.backends.backend import Backend
from solvers.backends.lite_matrix import Matrix
from solvers.backends.lite_newton import NewtonSystem
from solvers.qp import TYPICAL_PRICE, Solution

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.qp import Problem

_FAR = 5e5  # a bound beyond this stands for none
_HOME_SIZE = 20.0
_PINNED = 1e-5  # bounds closer than this are one value
_NEAR_FEASIBLE = 0.05
_NEAR_OPTIMAL = 1e3  # times the tolerances
_WARM_STEPS, _COLD_STEPS = 30, 80
_WARM_MARGIN, _WARM_PRODUCT = 0.25, 2e-3
_COLD_MARGIN, _COLD_PRODUCT = 3.0, 1.0
_TO_BOUNDARY = 0.98


class Accuracy:
    """Tolerances in kW, kWh and scaled prices, and the damping that the arithmetic needs to reach them."""

    def __init__(self, precise: bool) -> None:
        if (np.ones(1) + 1e-10)[0] > 1.0:
            self.primal, self.dual, self.product = (1e-6, 1e-7, 1e-10) if precise else (1e-4, 1e-5, 3e-8)
            self.stiffness, self.pivot_floor, self.pivot_share = 1e-8, 1e-8, 1e-14
        else:
            self.primal, self.dual, self.product = 1e-3, 1e-4, 3e-7
            self.stiffness, self.pivot_floor, self.pivot_share = 1e-4, 1e-4, 3e-7


class LiteBackend(Backend):
    """It has no clock: a cap on steps stands in for the time limit."""

    def solve_from(self, problem: "Problem", x: "Array", y: "Array") -> Solution:
        cost, quadratic, low, high = problem.vectors()
        if not (np.all(np.isfinite(cost + quadratic)) and np.all(low <= high)):
            return Solution(problem, x, y, "failed")
        scale = TYPICAL_PRICE / problem.price_scale
        unit = _unit_of(low, high)
        search = _Search(
            problem,
            cost * scale,
            quadratic * (2 * scale * unit),
            _in(unit, low),
            _in(unit, high),
            Accuracy(self.precise),
        )
        if self.last is not None:
            search.start(x / unit, y * scale, _WARM_MARGIN, _WARM_PRODUCT)
            search.run(_WARM_STEPS)
        if search.best_error > 1.0:
            search.start(x * 0.0, y * 0.0, _COLD_MARGIN, _COLD_PRODUCT)
            search.run(_COLD_STEPS)
        if search.best is None:
            return Solution(problem, x, y, "failed", search.steps)
        point, duals = search.best
        status = "solved" if search.best_error <= 1.0 else "inaccurate"
        return Solution(problem, clip(point * unit, low, high)[: len(x)], duals / scale, status, search.steps)


def _unit_of(low: "Array", high: "Array") -> float:
    """The kW and kWh to count in, so that a factory's numbers look like a home's. Only fixed values tell its size."""
    return max(float(np.max(clip(abs(low), 0.0, _FAR) * (low == high))) / _HOME_SIZE, 1.0)


def _in(unit: float, bounds: "Array") -> "Array":
    """Bounds counted in `unit`. Those that stand for none still do."""
    bounds = clip(bounds, -_FAR, _FAR)
    return pick(abs(bounds) < _FAR, bounds / unit, bounds)


class _Search:
    """`point` holds the variables and the rows' values. `gaps` are its distances from its lower and then its upper
    bounds, and `prices` are their duals. Each product of a gap and its price is driven to zero from above.
    """

    def __init__(
        self, problem: "Problem", cost: "Array", curvature: "Array", low: "Array", high: "Array", accuracy: Accuracy
    ) -> None:
        self.matrix, self.accuracy = Matrix(problem), accuracy
        self.size, count = self.matrix.width, len(cost)
        self.cost, self.curvature = np.zeros(self.size), np.zeros(self.size)
        self.cost[:count], self.curvature[:count] = cost, curvature
        self.low, self.high = low, high
        self.movable = (self.high - self.low > _PINNED) * 1.0
        self.bounded = np.concatenate((self.movable * (low > -_FAR), self.movable * (high < _FAR)))
        self.bound_count = max(np.sum(self.bounded), 1.0)
        self.system = NewtonSystem(problem, self.matrix, self.movable)
        self.best: tuple[Array, Array] | None = None
        self.best_error, self.steps = np.inf, 0

    def start(self, x: "Array", y: "Array", margin: float, product: float) -> None:
        """From a guess, moved at least `margin` inside its bounds: the worse the guess, the more room it needs."""
        count, point = len(x), np.zeros(self.size)
        point[:count] = x
        point[count:] = self.matrix.times(point)
        margin = clamp(np.max(abs(point - clip(point, self.low, self.high))), margin, _COLD_MARGIN)
        margins = np.minimum((self.high - self.low) * 0.5, margin)
        point = self.point = clip(point, self.low + margins, self.high - margins)
        self.gaps = np.concatenate((point - self.low, self.high - point)) * self.bounded + (1.0 - self.bounded)
        prices = np.maximum(np.concatenate((y * -1.0, y)), 0.0) * self.bounded
        product = max(product, 0.5 * np.dot(self.gaps, prices) / self.bound_count)
        self.prices = prices + self.bounded * product / self.gaps
        self.duals = np.array(y[count:])
        self.pivot_share = self.accuracy.pivot_share

    def run(self, most_steps: int) -> None:
        for _ in range(most_steps):
            if self._measure() <= 1.0 or not self._factorise():
                return
            self._advance()
            self.steps += 1

    def _measure(self) -> float:
        """The worst residual over its tolerance. Keeps the best point that is fit to use."""
        size, accuracy = self.size, self.accuracy
        self.pull = (self.cost + self.curvature * self.point + self.matrix.transposed_times(self.duals)) * -1.0
        self.shortfall = self.matrix.times(self.point) * -1.0
        self.product = np.dot(self.gaps, self.prices) / self.bound_count
        primal = np.max(abs(self.shortfall)) if self.matrix.height else 0.0
        dual = np.max(abs((self.pull + self.prices[:size] - self.prices[size:]) * self.movable))
        error = max(primal / accuracy.primal, dual / accuracy.dual, self.product / accuracy.product)
        if error < min(self.best_error, _NEAR_OPTIMAL) and primal < _NEAR_FEASIBLE:
            self.best, self.best_error = (self.point, self.pull), error
        return error

    def _factorise(self) -> bool:
        size, accuracy = self.size, self.accuracy
        ratios = self.prices / self.gaps
        give = self.movable / (self.curvature + ratios[:size] + ratios[size:] + accuracy.stiffness)
        while self.pivot_share < 1e-2:
            try:
                self.system.factorise(give, accuracy.pivot_floor, self.pivot_share)
                return True
            except ValueError:
                self.pivot_share *= 10
        return False

    def _advance(self) -> None:
        _, _, gap_steps, price_steps = self._direction(np.zeros(2 * self.size))
        forward, dual_forward = self._lengths(gap_steps, price_steps)
        reached = np.dot(self.gaps + gap_steps * forward, self.prices + price_steps * dual_forward) / self.bound_count
        aim = max(reached * (reached / max(self.product, 1e-20)) ** 2, self.accuracy.product * 0.2)
        step, dual_step, gap_steps, price_steps = self._direction(self.bounded * aim - gap_steps * price_steps)
        forward, dual_forward = self._lengths(gap_steps, price_steps)
        self.point = self.point + step * forward
        self.gaps += gap_steps * forward
        self.duals = self.duals + dual_step * dual_forward
        self.prices += price_steps * dual_forward

    def _direction(self, products: "Array") -> "tuple[Array, Array, Array, Array]":
        """Newton's step towards the given product of each gap and its price."""
        size, pushes = self.size, products / self.gaps
        step, dual_step = self.system.solve(self.pull + pushes[:size] - pushes[size:], self.shortfall)
        gap_steps = np.concatenate((step, step * -1.0)) * self.bounded
        return step, dual_step, gap_steps, pushes - self.prices * (gap_steps / self.gaps + 1.0)

    def _lengths(self, gap_steps: "Array", price_steps: "Array") -> "tuple[float, float]":
        """The shares of a step that keep the gaps, and the prices, above zero."""
        gap_fall = -np.min(gap_steps / self.gaps)
        price_fall = -np.min(price_steps / (self.prices + (1.0 - self.bounded)))
        return _TO_BOUNDARY / max(gap_fall, _TO_BOUNDARY), _TO_BOUNDARY / max(price_fall, _TO_BOUNDARY)
