"""What a device model is, and the power balance at which all of them meet."""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeAlias

    from solvers.arrays import Array
    from solvers.qp import Block, Problem, Solution, Term

    Solve: TypeAlias = "Callable[[], Solution]"

# Soft limits, ranked. Each is a price per kWh, in multiples of the problem's price scale.
COMFORT_PENALTY = 8.0
TARGET_PENALTY = 16.0
RESERVE_PENALTY = 24.0
LIMIT_PENALTY = 48.0

BALANCED = (1 / 3, 1 / 3, 1 / 3)


class Flow:
    """One power at the balance. `sign` is 1 for a draw and -1 for a supply."""

    def __init__(self, block: "Block", sign: float, phases: "tuple[float, ...]", storage_may_serve: bool) -> None:
        self.block, self.sign, self.phases, self.storage_may_serve = block, sign, phases, storage_may_serve


class Balance:
    """Collects the flows of every model. The grid model closes it, after which `grid` is the flow at the meter.

    Every model must be able to keep all its flows at their lower bounds. Then a plan always exists.
    """

    def __init__(self, load_kw: "Array", pv_kw: "Array") -> None:
        self.load_kw, self.pv_kw = load_kw, pv_kw
        self.net_kw = load_kw - pv_kw
        self.flows: list[Flow] = []
        self.grid: list[Term] = []
        self.shared: dict[str, Any] = {}  # where models of one kind find each other

    def draw(self, block: "Block", phases: "tuple[float, ...]" = BALANCED, storage_may_serve: bool = True) -> None:
        self.flows.append(Flow(block, 1.0, phases, storage_may_serve))

    def supply(self, block: "Block", phases: "tuple[float, ...]" = BALANCED) -> None:
        self.flows.append(Flow(block, -1.0, phases, False))

    def terms(self) -> "list[Term]":
        return [(flow.block, flow.sign, 0) for flow in self.flows]

    def unserved(self) -> "list[Flow]":
        """The draws that storage may not serve, apart from its own charging."""
        own = [block for battery in self.shared.get("batteries", []) for block in battery.charges]
        return [flow for flow in self.flows if flow.sign > 0 and not flow.storage_may_serve and flow.block not in own]

    def unavoidable_kw(self) -> "Array":
        """The grid flow with every device at rest."""
        total_kw = np.array(self.net_kw)
        for flow in self.flows:
            total_kw += flow.block.low * flow.sign
        return total_kw


class Model:
    """A device, or a term on the grid flow: its costs and its limits."""

    def add_to(self, problem: "Problem", balance: Balance) -> None:
        raise NotImplementedError

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        """Settle what a convex problem cannot say, by changing bounds and solving again. Returns a usable solution."""
        return solution
