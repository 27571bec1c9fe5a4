"""A demand charge: a price on the highest interval average of import, or on the mean of the highest days'."""

from solvers.arrays import first_only, np, pick
from solvers.models.model import Model
from solvers.qp import scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.model import Balance
    from solvers.qp import Block, Problem, Solution, Term

_UNBOUNDED_KW = 1e6
_NOISE_KW = 0.03  # a solver's error must not raise the ceiling, since every later plan would start from there
_PEAK_SHARE = 0.22  # of the price, per kWh over the ceiling: an overrun lasts hours, and a later one may pass it


class Peak:
    """One billing period's highest average. `charged` masks its slots; only the `rise` above `free_kw` is paid for."""

    rise: "Block"
    mean_of = 1

    def __init__(self, charged: "Array", free_kw: float) -> None:
        self.charged, self.free_kw = charged, free_kw

    def add_to(self, problem: "Problem", name: str, price_per_kw: float) -> "tuple[list[Term], float]":
        """Returns terms and a constant that together are at least the average in each charged slot."""
        self.rise = problem.variables(name + ".rise", cost=price_per_kw, single=True)
        return [(self.rise, self.charged, 0)], self.free_kw

    def ceiling_kw(self, solution: "Solution", averages_kw: "Array") -> "Array":
        return self.charged * self._paid_kw(solution)

    def _paid_kw(self, solution: "Solution") -> float:
        rise_kw = float(solution[self.rise][0])
        return self.free_kw + (rise_kw if rise_kw > _NOISE_KW else 0.0)


class MeanPeak(Peak):
    """The mean of the `mean_of` highest days' peaks: the least, over all levels, of the level plus the mean excess.

    `days` masks each day's slots. The first has reached `today_kw`; days outside the plan have `others_kw`.
    """

    def __init__(
        self, days: "list[Array]", free_kw: float, mean_of: int, today_kw: float, others_kw: "list[float]"
    ) -> None:
        super().__init__(sum(days[1:], days[0]), free_kw)
        self.days, self.mean_of, self.today_kw = days, mean_of, today_kw
        self.others_kw = sorted(others_kw + [0.0] * mean_of, reverse=True)[:mean_of]
        self.stands_for = [1.0] * len(days)  # how many days like it there are
        self.uneven_price = 0.0  # per kW by which one day takes more than its part of what is free

    def add_to(self, problem: "Problem", name: str, price_per_kw: float) -> "tuple[list[Term], float]":
        base_kw = self.others_kw[-1]  # all is counted from here, since no lower level can be the best
        level = problem.variables(name + ".level", single=True)
        self.rise = problem.variables(name + ".rise", cost=price_per_kw, single=True)
        terms: list[Term] = [(level, self.charged, 0)]
        mean: list[Term] = [(level, 1.0, 0), (self.rise, -1.0, 0)]
        for number, day in enumerate(self.days):
            excess = problem.variables(f"{name}.day{number}", cost=self.uneven_price, single=True)
            terms.append((excess, day, 0))
            mean.append((excess, self.stands_for[number] / self.mean_of, 0))
        for number, known_kw in enumerate([self.today_kw] + self.others_kw[:-1]):
            excess = problem.variables(f"{name}.other{number}", single=True) if number else terms[1][0]
            mean += [(excess, 1 / self.mean_of, 0)] if number else []
            reached = [(level, 1.0, 0), (excess, 1.0, 0)]
            problem.constrain(f"{name}.known{number}", reached, low=known_kw - base_kw, single=True)
        problem.constrain(name + ".mean", mean, high=self.free_kw - base_kw, single=True)
        return terms, base_kw

    def ceiling_kw(self, solution: "Solution", averages_kw: "Array") -> "Array":
        """Each day's own peak, or the level that all days could reach for what the solution pays."""
        peaks_kw = [float(np.max(averages_kw * day)) - _NOISE_KW for day in self.days]
        peaks_kw[0] = max(peaks_kw[0], self.today_kw)
        counted_kw = sorted(peaks_kw + self.others_kw, reverse=True)[: self.mean_of]
        paid_kw = self._paid_kw(solution) * self.mean_of
        level_kw = min((paid_kw - sum(counted_kw[:kept])) / (self.mean_of - kept) for kept in range(self.mean_of))
        ceilings_kw = [day * max(kw, level_kw, counted_kw[-1]) for day, kw in zip(self.days, peaks_kw)]
        return sum(ceilings_kw[1:], ceilings_kw[0])


class DemandModel(Model):
    def __init__(
        self,
        name: str,
        price_per_kw: float,
        interval_h: float,
        periods: "list[Peak]",
        continues: "Array",
        metered_kwh: float = 0.0,
        elapsed_h: float = 0.0,
    ) -> None:
        """`continues` marks slots that begin inside a metering interval.

        The interval now under way is `elapsed_h` old and has `metered_kwh` in it.
        """
        self.name, self.price_per_kw, self.periods = name, price_per_kw, periods
        self.interval_h, self.continues, self.metered_kwh, self.elapsed_h = (
            interval_h,
            continues,
            metered_kwh,
            elapsed_h,
        )
        self.excess_price = _PEAK_SHARE * price_per_kw / periods[0].mean_of

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        spans_h = np.maximum(problem.hours + first_only(problem.slots, self.elapsed_h), self.interval_h)
        imports = [term for term in balance.grid if term[1] > 0]
        terms: list[Term] = scaled(imports, problem.hours / spans_h)
        so_far_kw = first_only(problem.slots, self.metered_kwh / spans_h[0])
        if np.max(self.continues):
            average = problem.variables(self.name + ".average")
            terms += [(average, -1.0, 0), (average, self.continues, 1)]
            problem.equate(self.name + ".metering", terms, -so_far_kw)
            terms, so_far_kw = [(average, 1.0, 0)], so_far_kw * 0.0
        self._averages, self._so_far_kw = terms, so_far_kw
        high_kw = np.full(problem.slots, _UNBOUNDED_KW)
        for number, period in enumerate(self.periods):
            above, base_kw = period.add_to(problem, f"{self.name}.{number}", self.price_per_kw)
            terms = terms + [(block, mask * -1.0, 0) for block, mask, _ in above]
            high_kw = pick(period.charged, base_kw, high_kw)
        problem.constrain(self.name + ".peak", terms, high=high_kw - so_far_kw)
        balance.shared.setdefault("demands", []).append(self)

    def ceiling_kw(self, solution: "Solution") -> "Array":
        """The import in each slot up to which `solution` pays for the peak."""
        averages_kw = solution.total(self._averages) + self._so_far_kw
        ceiling_kw = np.full(solution.problem.slots, _UNBOUNDED_KW)
        for period in self.periods:
            ceiling_kw = pick(period.charged, period.ceiling_kw(solution, averages_kw), ceiling_kw)
        return ceiling_kw

    def target_kw(self, solution: "Solution") -> float:
        """The ceiling of the present period's next charged slot."""
        period = self.periods[0]
        ceiling_kw = period.ceiling_kw(solution, solution.total(self._averages) + self._so_far_kw)
        return float(ceiling_kw[int(np.argmax(period.charged))]) if np.max(period.charged) else _UNBOUNDED_KW
