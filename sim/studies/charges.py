"""The parts of a bill that are not convex, written with yes-or-no variables for HiGHS.

Left fractional, those give the closest convex cost from below.
"""

from typing import TYPE_CHECKING

import numpy as np

from solvers.models.block import BlockModel
from solvers.models.demand import Peak
from solvers.models.model import Balance
from solvers.qp import Block, Problem, scaled

if TYPE_CHECKING:
    from solvers.qp import Term


def add_steps(problem: Problem, period: Peak, steps: list[tuple[float, float]]) -> list[Block]:
    """Price a period's rise by `steps` of (highest peak, price), less the first one's price. Returns the choices."""
    name, taken = period.rise.name, list[Block]()
    terms: list[Term] = [(period.rise, 1.0, 0)]
    for number, ((low_kw, low_price), (top_kw, price)) in enumerate(zip(steps, steps[1:], strict=False)):
        taken.append(problem.variables(f"{name}.step{number}", high=1.0, cost=price - low_price, single=True))
        terms.append((taken[-1], low_kw - top_kw, 0))
        if number:
            problem.constrain(f"{name}.order{number}", [(taken[-1], 1.0, 0), (taken[-2], -1.0, 0)], high=0, single=True)
    period.rise.cost = 0.0
    problem.constrain(name + ".steps", terms, high=0.0, single=True)
    return taken


def add_block(problem: Problem, balance: Balance, model: BlockModel, most_kw: float) -> list[Block]:
    """Add a block of either sign, for imports up to `most_kw`. Returns its choice, if it has one."""
    if model.extra_per_kwh >= 0:
        model.add_to(problem, balance)
        return []
    name, counted_h = model.name, model.counted * problem.hours
    reached = problem.variables(name + ".reached", high=1.0, single=True)
    beyond = problem.variables(name + ".beyond", cost=model.extra_per_kwh, single=True)
    imports = scaled([term for term in balance.grid if term[1] > 0], -counted_h)
    problem.constrain(name, [*imports, (beyond, 1.0, 0), (reached, model.allowance_kwh, 0)], high=0.0, single=True)
    most_kwh = most_kw * float(np.sum(counted_h))
    problem.constrain(name + ".most", [(beyond, 1.0, 0), (reached, -most_kwh, 0)], high=0.0, single=True)
    return [reached]
