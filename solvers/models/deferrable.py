"""An appliance that runs once in each window, without a break."""

from solvers.arrays import np
from solvers.discrete.switching import Search
from solvers.models.model import BALANCED, TARGET_PENALTY, Model

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.model import Balance, Solve
    from solvers.qp import Problem, Solution

_DELAY_PER_DAY = 0.024  # of the price scale, per kWh: where costs tie, sooner is safer
_TRIES = 8
_SEARCHED_RUNS = 3  # later ones are rounded together, by price alone
_USUAL_RUNS = 2  # rows are kept for this many, so that the solver keeps its set-up
_SLACK_H = 1e-6


class Run:
    """Times are hours from the start of the plan. `start_h` is the answer: None if there is no room for it."""

    def __init__(self, opens_h: float, closes_h: float, length_h: float) -> None:
        self.opens_h, self.length_h = opens_h, length_h
        self.latest_h = max(closes_h - length_h, opens_h)
        self.start_h: float | None = None
        self.first = self.stop = 0  # its slots


class DeferrableModel(Model):
    def __init__(self, name: str, power_kw: float, runs: "list[Run]") -> None:
        """`runs` are in order, and their windows do not overlap."""
        self.name, self.power_kw, self.runs = name, power_kw, runs
        self.phases: tuple[float, ...] = BALANCED

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        self._hours, self._ends_h = problem.hours, problem.ends_h
        self._starts_h = problem.ends_h - problem.hours
        self._share_out_slots()
        most_kw = np.zeros(problem.slots)
        delay = problem.ends_h * (_DELAY_PER_DAY / 24 * problem.price_scale)
        self.power = problem.power(self.name + ".power", most_kw, delay)
        balance.draw(self.power, self.phases)
        for number in range(max(len(self.runs), _USUAL_RUNS)):
            own_h, need_kwh = np.zeros(problem.slots), 0.0
            if number < len(self.runs):
                run = self.runs[number]
                own_h[run.first : run.stop] = self._hours[run.first : run.stop]
                most_kw[run.first : run.stop] = self._pattern(run, run.opens_h, run.latest_h + run.length_h)
                need_kwh = min(run.length_h * self.power_kw, float(np.dot(most_kw, own_h)))
            price = TARGET_PENALTY * problem.price_scale
            short = problem.variables(f"{self.name}.short{number}", cost=price, single=True)
            terms = [(self.power, own_h, 0), (short, 1.0, 0)]
            problem.equate(f"{self.name}.run{number}", terms, need_kwh, single=True)

    def _share_out_slots(self) -> None:
        """A slot in which one window closes and the next opens goes to the earlier run."""
        taken, runs = 0, []
        for run in self.runs:
            run.first = max(int(np.sum((self._ends_h < run.opens_h + _SLACK_H) * 1.0)), taken)
            run.stop = int(np.sum((self._starts_h < run.latest_h + run.length_h - _SLACK_H) * 1.0))
            if run.first < run.stop:
                run.opens_h = max(run.opens_h, float(self._starts_h[run.first]))
                run.latest_h, taken = max(run.latest_h, run.opens_h), run.stop
                runs.append(run)
        self.runs = runs

    def _pattern(self, run: Run, start_h: float, end_h: float) -> "Array":
        first, stop = run.first, run.stop
        running_h = np.minimum(self._ends_h[first:stop], end_h) - np.maximum(self._starts_h[first:stop], start_h)
        return np.maximum(running_h, 0.0) / self._hours[first:stop] * self.power_kw

    def _choices(self, run: Run) -> "list[tuple[float, Array]]":
        """Runs that start or end with a slot or with the window."""
        latest_h = max(min(run.latest_h, float(self._ends_h[-1]) - run.length_h), run.opens_h)
        edges_h = self._ends_h[run.first : run.stop].tolist()
        starts_h = [run.opens_h, latest_h] + edges_h + [edge_h - run.length_h for edge_h in edges_h]
        allowed_h = sorted({start_h for start_h in starts_h if run.opens_h <= start_h <= latest_h})
        return [(start_h, self._pattern(run, start_h, start_h + run.length_h)) for start_h in allowed_h]

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        for run in self.runs[:_SEARCHED_RUNS]:
            solution = self._place(run, solution, solve)
        if len(self.runs) <= _SEARCHED_RUNS:
            return solution
        for run in self.runs[_SEARCHED_RUNS:]:
            worth = solution.dual(self.power)[run.first : run.stop]
            run.start_h, pattern = max(self._choices(run), key=lambda choice: np.dot(choice[1], worth))  # noqa: B023
            self.power.high[run.first : run.stop] = pattern
        rounded = solve()
        return rounded if rounded.usable else solution

    def _place(self, run: Run, solution: "Solution", solve: "Solve") -> "Solution":
        choices, search = self._choices(run), Search(self.power, solution, solve, False, run.first)
        search.offer(pattern for _, pattern in choices)
        tries = 0
        while tries < (_TRIES if search.best is not None else 2 * _TRIES) and search.step():
            tries += 1
        if search.best is None:
            search.attempt(np.zeros(run.stop - run.first))
        for start_h, pattern in choices:
            if pattern is search.best:
                run.start_h = start_h
        return search.finish()
