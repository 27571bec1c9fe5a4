"""The meter that a group stands behind, as a linear program written by the planner's own models of the bill."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from edge.core.bill.calendar import Calendar
from edge.core.bill.meters import Meters
from edge.core.bill.planning import BillPlanner
from edge.core.bill.statement import standing_cost
from edge.core.forecast.site import Forecaster, Future
from edge.core.plan.handover import Outlook, Request
from edge.core.plan.horizon import Horizon
from edge.site.tariff import Tariff
from sim.studies.charges import add_block, add_steps
from sim.studies.highs import LinearProgram
from solvers.models.model import Balance
from solvers.models.steps import StepsModel
from solvers.qp import Problem


class Meter(LinearProgram):
    """The flow through it is `flow @ x`, and the bill `cost @ x + fixed_cost`. Whole values are due where `integer`.

    Each of its `members` brings its own free peak, block allowance and standing charge.
    """

    def __init__(
        self, tariff: Tariff, calendar: Calendar, horizon: Horizon, prices: np.ndarray, members: int, most_kw: float
    ) -> None:
        tariff = replace(
            tariff,
            demand=tuple(replace(charge, free_kw=charge.free_kw * members) for charge in tariff.demand),
            block=tuple(replace(block, above_kwh=block.above_kwh * members) for block in tariff.block),
        )
        (buy, sell), nothing, start_s = prices, np.zeros(horizon.size), horizon.edges_s[0]
        request, meters = Request(start_s, "oracle", {}), Meters(tariff, calendar, horizon.slots.length_s)
        meters.observe(start_s, 0.0)
        meters.report(request)
        outlook = Outlook(request, calendar, horizon, Future(nothing, nothing, buy, sell))
        outlook.import_limit_kw = nothing + most_kw
        charges = BillPlanner(tariff, calendar, []).charges(outlook, request, Forecaster(), final=True)
        problem, balance = Problem(horizon.hours), Balance(nothing, nothing)
        imported = problem.power("import", np.inf, buy)
        # Importing and exporting at once must not pay, as it could for a rebate.
        rebates = sum(min(block.extra_per_kwh, 0.0) * block.counted for periods in charges.blocks for block in periods)
        exported = problem.power("export", np.inf, -np.minimum(sell, buy + rebates))
        balance.grid = [(imported, 1.0, 0), (exported, -1.0, 0)]
        choices = [
            own for periods in charges.blocks for b in periods for own in add_block(problem, balance, b, most_kw)
        ]
        self.fixed_cost = members * standing_cost(tariff, calendar, start_s, horizon.edges_s[-1])
        for demand in charges.demands:
            demand.add_to(problem, balance)
        for ladder in charges.models:
            if isinstance(ladder, StepsModel) and ladder.period.charged.any():
                choices += add_steps(problem, ladder.period, ladder.steps)
                self.fixed_cost += ladder.steps[0][1]
        super().__init__(problem)
        size = problem.variable_count
        self.flow = sparse.eye(horizon.size, size, imported.start) - sparse.eye(horizon.size, size, exported.start)
        self.integer = np.isin(np.arange(size), [block.start for block in choices])
