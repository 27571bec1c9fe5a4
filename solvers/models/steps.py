"""A demand charge in steps. That is not convex, so a plan holds one step and tries higher ones that might pay."""

from solvers.models.model import Model

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.models.demand import Peak
    from solvers.models.model import Balance, Solve
    from solvers.qp import Problem, Solution

_NOISE_KW = 0.01


class StepsModel(Model):
    """`steps` are (highest peak, price), from the one that the period has reached. Its `free_kw` is the first's top."""

    def __init__(self, period: "Peak", steps: "list[tuple[float, float]]") -> None:
        self.period, self.steps = period, steps

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        """It only moves the lower bound of the period's rise."""

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        rise, free_kw = self.period.rise, self.period.free_kw
        best, held, best_cost = solution, 0, None
        for step, (top_kw, price) in enumerate(self.steps):
            if best_cost is not None:
                # By convexity, the gain from a higher peak is at most the present slope times the distance.
                slope = rise.cost + float(best.dual(rise)[0])
                if slope * (top_kw - self.steps[held][0]) <= price - self.steps[held][1]:
                    continue
            elif free_kw + best[rise][0] > top_kw + _NOISE_KW and step < len(self.steps) - 1:
                continue  # it is passed even at the price of holding it
            rise.low = top_kw - free_kw
            trial = solve() if step else solution
            cost = trial.objective() - rise.cost * float(trial[rise][0]) + price
            if trial.usable and (best_cost is None or cost < best_cost):
                best, held, best_cost = trial, step, cost
        rise.low = self.steps[held][0] - free_kw
        return best
