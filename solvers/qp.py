"""A small builder for one plan's quadratic program.

    minimise  sum(cost * x + quadratic * x**2)   subject to   low <= x <= high,   low <= sum of terms <= high

A problem is written afresh for each plan. A back end notices when its structure is that of the last one, and then
only updates numbers. Once a problem has been solved, its numbers may change but nothing may be added to it.
"""

from solvers.arrays import INFINITY, np, running_sum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import TypeAlias

    from solvers.arrays import Array, Values

    Term: TypeAlias = "tuple[Block, Values, int]"

TYPICAL_PRICE = 0.25  # back ends scale costs to this, so that their tolerances suit any currency


class Block:
    """A run of variables: one for each slot, or a single one. Bounds and costs may be changed between solves."""

    def __init__(self, name: str, start: int, size: int, low: "Values", high: "Values") -> None:
        self.name, self.start, self.size = name, start, size
        self.low, self.high = low, high
        self.cost: Values = 0.0
        self.quadratic: Values = 0.0

    def at(self, slot: int) -> "Block":
        """One variable of the run, for use in a term."""
        return Block(self.name, self.start + slot % self.size, 1, -INFINITY, INFINITY)


class Rows(Block):
    """A run of constraints: one for each slot, or a single one.

    A term (block, coefficient, lag) adds `coefficient[t] * block[t - lag]` to row t. A single variable appears in
    every row, and a single row sums over the slots.
    """

    terms: "Sequence[Term]"


def scaled(terms: "Sequence[Term]", factor: "Values", lag: int = 0) -> "list[Term]":
    """`terms`, whose coefficients are plain numbers, times `factor` and `lag` slots earlier."""
    return [(block, factor * coefficient, own_lag + lag) for block, coefficient, own_lag in terms]


class Problem:
    def __init__(self, hours: "Array", start_s: int = 0, price_scale: float = TYPICAL_PRICE) -> None:
        self.hours, self.start_s, self.price_scale = hours, start_s, price_scale
        self.tie_price = price_scale  # by which the small costs that only settle ties are measured
        self.premium = 0.0  # per kWh, on top of the penalties that no saving may outbid
        self.slots = len(hours)
        self.short_slots = hours[self.slots // 2] < 0.4  # for the most part
        self.ends_h = running_sum(hours)
        self.blocks: list[Block] = []
        self.rows: list[Rows] = []
        self.variable_count = self.row_count = 0

    def variables(
        self,
        name: str,
        low: "Values" = 0.0,
        high: "Values" = INFINITY,
        cost: "Values" = 0.0,
        quadratic: "Values" = 0.0,
        single: bool = False,
    ) -> Block:
        """Add variables. `name` must be unique, and the same from plan to plan: warm starts go by it."""
        block = Block(name, self.variable_count, 1 if single else self.slots, low, high)
        block.cost, block.quadratic = cost, quadratic
        self.variable_count += block.size
        self.blocks.append(block)
        return block

    def power(self, name: str, high_kw: "Values", price: "Values" = 0.0, rated_kw: float = 0.0) -> Block:
        """A power from zero upwards that costs `price` per kWh.

        With `rated_kw`, full power costs a fraction of a percent more, which makes the optimum unique.
        """
        quadratic = self.hours * (2e-3 * self.tie_price / rated_kw) if rated_kw else 0.0
        return self.variables(name, 0.0, high_kw, self.hours * price, quadratic)

    def constrain(
        self,
        name: str,
        terms: "Sequence[Term]",
        low: "Values" = -INFINITY,
        high: "Values" = INFINITY,
        single: bool = False,
    ) -> Rows:
        rows = Rows(name, self.row_count, 1 if single else self.slots, low, high)
        rows.terms = terms
        self.row_count += rows.size
        self.rows.append(rows)
        return rows

    def equate(self, name: str, terms: "Sequence[Term]", value: "Values" = 0.0, single: bool = False) -> Rows:
        return self.constrain(name, terms, value, value, single)

    def bounds(self) -> "list[tuple[Values, Values]]":
        """As they now stand, for `reset`. A model replaces a bound, and never changes one in place."""
        return [(run.low, run.high) for runs in (self.blocks, self.rows) for run in runs]

    def reset(self, bounds: "list[tuple[Values, Values]]") -> None:
        for run, (low, high) in zip([run for runs in (self.blocks, self.rows) for run in runs], bounds):
            run.low, run.high = low, high

    def structure(self) -> "tuple[object, ...]":
        """Equal for two problems whose matrices have entries in the same places."""
        terms = [(rows.start, block.start, block.size, lag) for rows in self.rows for block, _, lag in rows.terms]
        return self.slots, self.variable_count, self.row_count, terms

    def weights(self) -> "Array":
        """A scale for each bound and row, under which first-order solvers need about half the iterations.

        Energy and temperature build up over many slots, and a peak answers to many, so those should be held loosely.
        """
        lags: dict[int, list[int]] = {}
        for rows in self.rows:
            for block, _, lag in rows.terms if rows.low is rows.high else ():
                lags.setdefault(block.start, []).append(lag)
        weights = np.ones(self.variable_count + self.row_count)
        for block in self.blocks:
            if sorted(lags.get(block.start, ())) == [0, 1]:
                weights[block.start : block.start + block.size] = 0.4 if self.short_slots else 0.28
        for rows in self.rows:
            if rows.size > 1 and any(block.size == 1 for block, _, _ in rows.terms):
                start = self.variable_count + rows.start
                weights[start : start + rows.size] = 0.5
        return weights

    def vectors(self) -> "tuple[Array, Array, Array, Array]":
        """Cost, quadratic cost, and the lower and upper bounds of the variables followed by those of the rows."""
        count = self.variable_count
        cost, quadratic = np.zeros(count), np.zeros(count)
        low, high = np.zeros(count + self.row_count), np.zeros(count + self.row_count)
        for block in self.blocks:
            start, stop = block.start, block.start + block.size
            cost[start:stop], quadratic[start:stop] = block.cost, block.quadratic
            low[start:stop], high[start:stop] = block.low, block.high
        for rows in self.rows:
            start = count + rows.start
            low[start : start + rows.size], high[start : start + rows.size] = rows.low, rows.high
        return cost, quadratic, low, high


class Solution:
    """`x`, and the duals `y` of the variables' bounds followed by those of the rows, with OSQP's sign.

    `status` is "solved", "inaccurate" (stopped early but near feasible) or "failed".
    """

    def __init__(self, problem: Problem, x: "Array", y: "Array", status: str, iterations: int = 0) -> None:
        self.problem, self.x, self.y, self.status, self.iterations = problem, x, y, status, iterations
        self.usable = status != "failed"

    def __getitem__(self, block: Block) -> "Array":
        return self.x[block.start : block.start + block.size]

    def dual(self, block: Block) -> "Array":
        start = block.start + (self.problem.variable_count if isinstance(block, Rows) else 0)
        return self.y[start : start + block.size]

    def total(self, terms: "Sequence[Term]") -> "Array":
        """The value in each slot of terms that have no lag."""
        values = np.zeros(self.problem.slots)
        for block, coefficient, _ in terms:
            values += self[block] * coefficient
        return values

    def objective(self) -> float:
        """Under the problem's costs as they now stand."""
        cost, quadratic, _, _ = self.problem.vectors()
        return float(np.dot(cost + quadratic * self.x, self.x))
