"""A generator: off, or between its least and its rated power, with a ramp and minimum on and off times."""

from solvers.arrays import first_only, np
from solvers.discrete.switching import Dwell
from solvers.models.model import BALANCED, LIMIT_PENALTY, Model

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from solvers.models.model import Balance, Solve
    from solvers.qp import Block, Problem, Solution, Term

_TRIES = 30
_FRICTION = 0.02  # of the price scale, per hour: off beats running for nothing


class GeneratorModel(Model):
    """Powers are output, so positive. After construction, set any of the optional attributes before `add_to`."""

    def __init__(self, name: str, min_kw: float, max_kw: float, fuel_per_kwh: float) -> None:
        self.name, self.min_kw, self.max_kw, self.fuel_per_kwh = name, min_kw, max_kw, fuel_per_kwh
        self.cost_per_hour = self.start_cost = self.min_on_h = self.min_off_h = 0.0
        self.ramp_kw_per_h: float | None = None  # of the power above `min_kw`; it may always stop at once
        self.running, self.present_kw, self.held_h = False, 0.0, 0.0  # it must stay on, or off, for `held_h`
        self.phases: tuple[float, ...] = BALANCED

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        name, span_kw = self.name, self.max_kw - self.min_kw
        self.dwell = Dwell(problem.hours, self.min_on_h, self.min_off_h, self.running, self.held_h)
        low, high = np.zeros(problem.slots), np.ones(problem.slots)
        for slot in range(self.dwell.held):
            low[slot] = high[slot] = float(self.running)
        hourly = self.cost_per_hour + _FRICTION * problem.price_scale
        self.on = on = problem.variables(name + ".on", low, high, problem.hours * hourly)
        self.power = problem.power(name + ".power", self.max_kw, self.fuel_per_kwh, self.max_kw)
        balance.supply(self.power, self.phases)
        self._extra = extra = problem.power(name + ".extra", span_kw)
        # Running with nowhere to put the power is priced, not forbidden, so that every pattern has a plan.
        self.unwanted = problem.power(name + ".unwanted", self.max_kw, LIMIT_PENALTY * problem.price_scale)
        terms = [(self.power, 1.0, 0), (self.unwanted, 1.0, 0), (on, -self.min_kw, 0), (extra, -1.0, 0)]
        problem.equate(name + ".output", terms)
        problem.constrain(name + ".rating", [(extra, 1.0, 0), (on, -span_kw, 0)], high=0.0)
        # While it is off, others must meet the load. Without this row, a generator that is a tenth on could meet all
        # of it for a tenth of the running cost, and the relaxed plan would say little about when to run.
        deficit_kw = np.maximum(balance.net_kw, 0.0)
        others: Any = _OtherSources(balance, self.power, (on, deficit_kw, 0))
        problem.constrain(name + ".cover", others, low=deficit_kw)
        if self.start_cost:
            starts = problem.variables(name + ".starts", cost=self.start_cost)
            terms = [(on, 1.0, 0), (on, -1.0, 1), (starts, -1.0, 0)]
            problem.constrain(name + ".starting", terms, high=first_only(problem.slots, float(self.running)))
        if self.ramp_kw_per_h is not None:
            self._add_ramp(problem, self.ramp_kw_per_h, span_kw)

    def _add_ramp(self, problem: "Problem", ramp_kw_per_h: float, span_kw: float) -> None:
        extra, step_kw = self._extra, np.minimum(problem.hours * ramp_kw_per_h, span_kw)
        before_kw = first_only(problem.slots, min(max(self.present_kw - self.min_kw, 0.0), span_kw))
        terms = [(extra, 1.0, 0), (extra, -1.0, 1), (self.on, -step_kw, 0)]
        problem.constrain(self.name + ".up", terms, high=before_kw)
        terms = [(extra, -1.0, 0), (extra, 1.0, 1), (self.on, span_kw - step_kw, 0)]
        problem.constrain(self.name + ".down", terms, high=span_kw - before_kw)

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        return self.dwell.settle(self.on, solution, solve, _TRIES)


class _OtherSources:
    """The terms of every supply but `own`, and one more. They are listed late: batteries and the grid follow us."""

    def __init__(self, balance: "Balance", own: "Block", further: "Term") -> None:
        self.balance, self.own, self.further = balance, own, further

    def __iter__(self) -> "Iterator[Term]":
        supplies = [(flow.block, 1.0, 0) for flow in self.balance.flows if flow.sign < 0 and flow.block is not self.own]
        return iter([self.further] + supplies + [term for term in self.balance.grid if term[1] > 0])
