"""A block price: one billing period's imports beyond an allowance cost more."""

from solvers.arrays import clamp, np
from solvers.models.model import Model
from solvers.qp import scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.model import Balance, Solve
    from solvers.qp import Problem, Solution

_NOISE_KWH = 0.05


class BlockModel(Model):
    """`counted` is the share of each slot's import that counts."""

    def __init__(self, name: str, extra_per_kwh: float, counted: "Array", allowance_kwh: float) -> None:
        self.name, self.extra_per_kwh, self.counted, self.allowance_kwh = name, extra_per_kwh, counted, allowance_kwh

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        # Scaled to a row of unit length, which first-order solvers need.
        self.scale = max(float(np.dot(self.counted, problem.hours)), 0.25) ** 0.5
        self.beyond = problem.variables(self.name + ".beyond", cost=self.extra_per_kwh * self.scale, single=True)
        imports = [term for term in balance.grid if term[1] > 0]
        terms = scaled(imports, self.counted * problem.hours / self.scale) + [(self.beyond, -1.0, 0)]
        self.rows = problem.constrain(self.name, terms, high=self.allowance_kwh / self.scale, single=True)

    def holds(self, solution: "Solution") -> bool:
        """Whether the solution keeps within the allowance."""
        return float(solution[self.beyond][0]) * self.scale < _NOISE_KWH < self.allowance_kwh

    def surcharge(self, solution: "Solution") -> "Array":
        """What it adds to the price of one more kWh in each slot."""
        price = float(solution.dual(self.rows)[0]) / self.scale
        return self.counted * (clamp(price, 0.0, self.extra_per_kwh) if self.holds(solution) else self.extra_per_kwh)


class RebateModel(BlockModel):
    """A block beyond which energy costs less. That is not convex, so a first solve decides the side."""

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        self._imports, self._reached = [term for term in balance.grid if term[1] > 0], False
        if not self.allowance_kwh:
            self._reach(problem)

    def _reach(self, problem: "Problem") -> None:
        self._reached = True
        for block, _, _ in self._imports:
            block.cost = block.cost + self.counted * problem.hours * self.extra_per_kwh

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        counted_kwh = np.dot(solution.total(self._imports), self.counted * solution.problem.hours)
        if self._reached or counted_kwh <= self.allowance_kwh:
            return solution
        self._reach(solution.problem)
        cheaper = solve()
        return cheaper if cheaper.usable else solution

    def holds(self, solution: "Solution") -> bool:
        return False

    def surcharge(self, solution: "Solution") -> "Array":
        return self.counted * (self.extra_per_kwh * self._reached)
