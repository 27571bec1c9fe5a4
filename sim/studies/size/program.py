"""The two-stage program: sizes first, then the running of each day, as one LP for HiGHS."""

import numpy as np

from drivers.errors import RunError
from edge.core.bill.peaks import holding_price
from edge.site.tariff import Block as PriceBlock
from edge.site.tariff import Charge, Demand
from sim.studies.charges import add_steps
from sim.studies.highs import solve_linear
from sim.studies.size.days import Days
from sim.studies.size.home import PERIOD_DAYS, Home
from sim.studies.size.money import Appraisal, Size, Terms
from solvers.models.block import BlockModel, RebateModel
from solvers.models.demand import DemandModel, MeanPeak, Peak
from solvers.models.grid import GridModel
from solvers.models.model import Balance
from solvers.qp import Block, Problem


class Program:
    """The days lie end to end as the slots of one problem, whose costs are those of a year."""

    def __init__(self, home: Home, days: Days, terms: Terms) -> None:
        self.home, self.days, self.terms = home, days, terms
        self.per_day = days.load_kw.shape[1]
        load_kw, self._weights = days.load_kw.ravel(), np.repeat(days.weights, self.per_day)
        # With no price scale, the grid model adds no penalties and breaks no ties: its cost is the bill.
        self.problem = problem = Problem(np.full(len(load_kw), 24 / self.per_day), price_scale=0.0)
        self.sizes = [problem.variables(name, single=True) for name in Size._fields]
        balance, grid = Balance(load_kw, load_kw * 0.0), home.site.grid
        self._add_pv(balance)
        self._add_battery(balance)
        buy, sell = days.buy.ravel() * self._weights, days.sell.ravel() * self._weights
        GridModel(buy, sell, grid.import_limit_kw, grid.export_limit_kw).add_to(problem, balance)
        for number, charge in enumerate(home.site.tariff.demand):
            self._add_demand_charge(f"demand{number}", charge, balance)
        for number, price_block in enumerate(home.site.tariff.block):
            self._add_block(f"block{number}", price_block, balance)
        self._running_costs = problem.vectors()[0]
        # Equipment costs what a yearly saving would have to be to pay for it.
        per_saving = terms.present_value(terms.saving_flows())
        for block, price, life_years in zip(
            self.sizes,
            (terms.pv_cost, terms.battery_cost, terms.power_cost),
            (terms.pv_years, terms.battery_years, terms.battery_years),
            strict=True,
        ):
            block.cost = -price * terms.present_value(terms.owning_flows(life_years)) / per_saving + 1e-6
        self._plain_bill = self._solve(Size(), Size())[1]

    def _add_pv(self, balance: Balance) -> None:
        yields, used = self.days.pv_per_kw.ravel(), self.problem.variables("pv")
        self.problem.constrain("sun", [(used, 1.0, 0), (self.sizes[0], -yields, 0)], high=yields * self.home.kept_pv_kw)
        balance.supply(used)

    def _add_battery(self, balance: Balance) -> None:
        problem, kind, (_, capacity, rating) = self.problem, self.home.battery, self.sizes
        charge, energy = problem.variables("charge"), problem.variables("energy")
        trades = self.home.site.control.policy != "self"
        most_out_kw = np.inf if kind.grid_discharging and trades else np.maximum(balance.load_kw, 0.0)
        discharge = problem.power("discharge", most_out_kw, kind.wear_per_kwh * self._weights)
        balance.draw(charge)
        balance.supply(discharge)
        problem.constrain("rating", [(charge, 1.0, 0), (discharge, 1.0, 0), (rating, -1.0, 0)], high=0.0)
        floor_soc = max(kind.min_soc, kind.reserve_soc)
        problem.constrain("capacity", [(energy, 1.0, 0), (capacity, floor_soc - kind.max_soc, 0)], high=0.0)
        if not (kind.grid_charging and trades):
            # Only the surplus may be stored. That is not convex in the size of PV, so new PV counts in full.
            yields = self.days.pv_per_kw.ravel()
            spare_kw = np.maximum(yields * self.home.kept_pv_kw - balance.load_kw, 0.0)
            problem.constrain("solar only", [(charge, 1.0, 0), (self.sizes[0], -yields, 0)], high=spare_kw)
        hours = 24 / self.per_day
        kept, place = (1 - kind.self_discharge_per_day) ** (hours / 24), np.arange(problem.slots) % self.per_day

        def before(rows: np.ndarray, lag: int) -> list[tuple[Block, np.ndarray, int]]:
            """The energy at the end of a slot `lag` earlier, less what that slot added."""
            flows = [
                (energy, 1.0),
                (charge, -hours * kind.charge_efficiency),
                (discharge, hours / kind.discharge_efficiency),
            ]
            return [(block, rows * factor, lag) for block, factor in flows]

        later, last = (place > 0) * 1.0, (place == self.per_day - 1) * 1.0
        problem.equate("storage", [*before(later, 0), (energy, later * -kept, 1)])
        problem.equate("each day ends as it began", [*before(last, self.per_day - 1), (energy, last * -kept, 0)])

    def _periods(self, charge: Charge) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """For each period: its days' masks of charged slots, how many days each is in it, and how often it comes.

        A day is a period of its own. A week or a month is made of the month's days.
        """
        calendar, days = self.home.calendar, self.days
        times_s = (days.starts_s[:, None] + np.arange(self.per_day) * (86400 // self.per_day)).ravel()
        charged = np.array([calendar.within(charge, time_s) for time_s in times_s.tolist()])
        masks = np.repeat(np.eye(len(days.weights)), self.per_day, axis=1) * charged
        months = np.array([calendar.month(int(start_s)) % 12 for start_s in days.starts_s])
        groups = {"day": np.arange(len(months)), "year": months * 0}.get(charge.period, months)
        periods = []
        for own in (groups == group for group in np.unique(groups)):
            a_year = days.weights[own].sum() / PERIOD_DAYS[charge.period]
            periods.append((masks[own], days.weights[own] / a_year, a_year))
        return periods

    def _add_demand_charge(self, name: str, charge: Demand, balance: Balance) -> None:
        step_s, most_kw = 86400 // self.per_day, self._most_kw(balance)
        tops_kw = [*(step.from_kw for step in charge.steps[1:] if step.from_kw < most_kw), most_kw]
        free_kw, periods, peaks = tops_kw[0] if charge.steps else charge.free_kw, self._periods(charge), list[Peak]()
        for masks, stands_for, _ in periods:
            peak = Peak(masks.sum(axis=0), free_kw)
            if charge.mean_of > 1:
                peak = MeanPeak(list(masks), free_kw, charge.mean_of, 0.0, [])
                peak.stands_for = stands_for.tolist()
            peaks.append(peak)
        interval_s = max(charge.average_minutes * 60, step_s)
        continues = (np.arange(self.problem.slots) * step_s % interval_s > 0) * 1.0
        DemandModel(name, holding_price(charge), interval_s / 3600, peaks, continues).add_to(self.problem, balance)
        for peak, (_, _, a_year) in zip(peaks, periods, strict=True):
            peak.rise.cost *= a_year
            if charge.steps:
                steps = [(top_kw, step.price * a_year) for top_kw, step in zip(tops_kw, charge.steps, strict=False)]
                add_steps(self.problem, peak, steps)

    def _add_block(self, name: str, block: PriceBlock, balance: Balance) -> None:
        """A rebate counts from the first kWh where the load alone would reach it, and otherwise not at all."""
        for number, (masks, stands_for, a_year) in enumerate(self._periods(block)):
            counted, extra = stands_for @ masks, block.extra_per_kwh * a_year
            if extra >= 0:
                BlockModel(f"{name}.{number}", extra, counted, block.above_kwh).add_to(self.problem, balance)
            elif counted @ (balance.load_kw * self.problem.hours) > block.above_kwh:
                RebateModel(f"{name}.{number}", extra, counted, 0.0).add_to(self.problem, balance)

    def _most_kw(self, balance: Balance) -> float:
        return max(self.home.site.grid.import_limit_kw, balance.load_kw.max()) + 1.0

    def _solve(self, least: Size, most: Size) -> tuple[Size, float]:
        for block, low, high in zip(self.sizes, least, most, strict=True):
            block.low, block.high = low, high
        solution = solve_linear(self.problem)
        if not solution.usable:
            raise RunError("HiGHS found no answer to the sizing program")
        return Size(*(float(solution[block][0]) for block in self.sizes)), float(self._running_costs @ solution.x)

    def appraise(self, size: Size) -> Appraisal:
        """With each day known in advance."""
        return self.terms.appraise(size, self._plain_bill - self._solve(size, size)[1] if any(size) else 0.0)

    def options(self, most: Size) -> list[Appraisal]:
        """The best sizes with both, either and neither, the best first. Fixed costs make each a separate choice."""
        limits = {most, most._replace(pv_kw=0.0), Size(most.pv_kw), Size()}
        sizes = {rounded(self._solve(Size(), limit)[0], limit) if any(limit) else limit for limit in limits}
        return sorted(map(self.appraise, sorted(sizes)), key=lambda option: -option.npv)


def rounded(size: Size, most: Size) -> Size:
    """To a tenth, within the limits. A battery needs both energy and power."""
    pv_kw, kwh, kw = (min(round(value, 1), limit) + 0.0 for value, limit in zip(size, most, strict=True))
    return Size(pv_kw, kwh, kw) if kwh > 0 and kw > 0 else Size(pv_kw)
