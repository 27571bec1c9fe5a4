"""The grid connection and the PV behind it. This model closes the power balance, so it follows the devices."""

from solvers.arrays import np, pick
from solvers.models.model import BALANCED, LIMIT_PENALTY, Model
from solvers.qp import scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values
    from solvers.models.model import Balance
    from solvers.qp import Block, Problem, Solution

# Where costs tie, importing and curtailing are put off: the forecast may yet prove wrong.
_HASTE_PER_DAY = 0.008
_PLAY_KW = 1e-5  # where only one point is feasible, rounding can make OSQP find none


class GridModel(Model):
    def __init__(
        self,
        buy: "Array",
        sell: "Array",
        import_limit_kw: "Values",
        export_limit_kw: "Values",
        curtailable: bool = False,
        phase_limit_kw: "float | None" = None,
    ) -> None:
        self.buy, self.sell = buy, sell
        self.import_limit_kw, self.export_limit_kw = import_limit_kw, export_limit_kw
        self.curtailable, self.phase_limit_kw = curtailable, phase_limit_kw
        self.curtailments: list[Block] = []

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        self.hours, self.penalty = problem.hours, LIMIT_PENALTY * problem.price_scale + problem.premium
        self.haste = np.maximum(1.0 - problem.ends_h / 24, 0.0) * (_HASTE_PER_DAY * problem.tie_price)
        self.imported = problem.power("grid.import", self.import_limit_kw, self.buy + self.haste)
        # Selling above the buying price is not convex; `hold_direction` restores it.
        self.exported = problem.power("grid.export", self.export_limit_kw, -np.minimum(self.sell, self.buy))
        balance.grid = [(self.imported, 1.0, 0), (self.exported, -1.0, 0)]
        self.curtailable_kw = np.maximum(balance.pv_kw, 0.0) * self.curtailable
        self._add_overruns(problem, balance)
        terms = balance.grid + scaled(balance.terms(), -1.0)
        self._add_curtailments(problem, balance)
        problem.equate("balance", terms + [(block, -1.0, 0) for block in self.curtailments], balance.net_kw)
        if self.phase_limit_kw is not None and any(flow.phases != BALANCED for flow in balance.flows):
            self._add_phase_limits(problem, balance, self.phase_limit_kw)

    def _add_curtailments(self, problem: "Problem", balance: "Balance") -> None:
        """A hybrid clips its own panels at its rating, whether or not anything can turn them down."""
        rest_kw = self.curtailable_kw
        hybrids = [battery for battery in balance.shared.get("batteries", []) if battery.sun_kw is not None]
        for battery in hybrids:
            name, sun_kw, ac_kw = battery.name, battery.sun_kw, battery.storage.ac_kw
            most_kw = sun_kw if self.curtailable else battery.clipped_kw(0.0)
            self.curtailments.append(problem.power(name + ".clipped", most_kw, self.haste))
            terms = battery.power + [(self.curtailments[-1], 1.0, 0)]
            problem.constrain(name + ".inverter", terms, sun_kw - ac_kw, sun_kw + ac_kw)
            rest_kw = np.maximum(rest_kw - sun_kw, 0.0)
        if self.curtailable and (not hybrids or np.max(rest_kw) > 1e-3):
            self.curtailments.append(problem.power("pv.curtailed", rest_kw, self.haste))

    def _add_overruns(self, problem: "Problem", balance: "Balance") -> None:
        """The limits give way, at a price, to load and PV that nothing controls, and to nothing else."""
        unavoidable_kw = balance.unavoidable_kw()
        for name, sign, price, overrun_kw in (
            ("grid.overload", 1.0, self.buy, unavoidable_kw - self.import_limit_kw),
            ("grid.overflow", -1.0, self.sell, -unavoidable_kw - self.curtailable_kw - self.export_limit_kw),
        ):
            if np.max(overrun_kw) > 0:
                most_kw = pick(overrun_kw > 0, overrun_kw + _PLAY_KW, 0.0)
                block = problem.power(name, most_kw, price * sign + self.penalty)
                balance.grid.append((block, sign, 0))

    def _add_phase_limits(self, problem: "Problem", balance: "Balance", limit_kw: float) -> None:
        for phase in range(3):
            flows = [flow for flow in balance.flows if flow.phases[phase]]
            if flows:
                terms = [(flow.block, flow.sign * flow.phases[phase], 0) for flow in flows]
                at_rest_kw = sum(block.low * share for block, share, _ in terms)
                problem.constrain(
                    f"grid.l{phase + 1}", terms, high=np.maximum(limit_kw - balance.net_kw / 3, at_rest_kw)
                )

    def limited_to(self, import_limit_kw: "Values") -> "GridModel":
        """The same connection under another import limit, for pricing flows only."""
        other = GridModel(self.buy, self.sell, import_limit_kw, self.export_limit_kw, self.curtailable)
        other.hours, other.penalty, other.curtailable_kw = self.hours, self.penalty, self.curtailable_kw
        return other

    def curtailed_kw(self, solution: "Solution") -> "Array":
        return solution.total([(block, 1.0, 0) for block in self.curtailments])

    def price_of(self, grid_kw: "Array") -> "Array":
        """The true cost per hour of a flow at the meter in each slot, or of several such rows."""
        overrun_kw = np.maximum(np.maximum(grid_kw - self.import_limit_kw, -grid_kw - self.export_limit_kw), 0.0)
        return np.maximum(grid_kw, 0.0) * self.buy + np.minimum(grid_kw, 0.0) * self.sell + overrun_kw * self.penalty

    def best_flow_kw(self, uncurtailed_kw: "Array", curtailable_kw: "Array") -> "Array":
        """The flow at the meter once PV is curtailed as far as pays."""
        if not self.curtailable:
            return uncurtailed_kw
        most_kw = uncurtailed_kw + curtailable_kw
        best_kw = np.minimum(np.maximum(uncurtailed_kw, -self.export_limit_kw), most_kw)
        for aim_kw in (0.0, self.import_limit_kw) if np.min(np.minimum(self.buy, self.sell)) < 0 else ():
            flow_kw = np.minimum(np.maximum(uncurtailed_kw, aim_kw), most_kw)
            best_kw = pick(self.price_of(flow_kw) < self.price_of(best_kw), flow_kw, best_kw)
        return best_kw

    def hold_direction(self, exporting: "Array", held: "Array") -> None:
        """In the `held` slots allow only one direction, at its true price."""
        self.imported.high = pick(held * exporting, 0.0, self.imported.high)
        self.exported.high = pick(held * (1.0 - exporting * 1.0), 0.0, self.exported.high)
        self.exported.cost = pick(held, -self.sell * self.hours, self.exported.cost)

    def convex_prices(self) -> "tuple[Array, Array]":
        """Buying and selling. Where selling pays more, both are the price of the direction that is held."""
        buy = pick((self.sell > self.buy) * (self.imported.high <= 0), self.sell, self.buy)
        return buy, np.minimum(self.sell, buy)
