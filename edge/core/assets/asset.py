"""The one interface of everything that gridling controls."""

from edge.core.tick.readings import AssetReading
from edge.core.tick.state import EVEN
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Outlook, Plan
    from edge.core.tick.dispatch import Turn
    from edge.core.tick.state import Order, Tick, Values
    from solvers.arrays import Array
    from solvers.models.model import Model
    from solvers.qp import Solution


class Schedule:
    """One asset's part of a plan. Power into it is positive."""

    cost = 0.0  # beyond its energy, such as fuel
    storage_may_serve = True
    stands = False  # it stays right for the next few slots, unless the asset asks for a new plan

    def __init__(self, kw: "Array") -> None:
        self.kw = kw

    def reason(self, plan: "Plan", slot: int) -> str:
        """A few words that an owner understands, or nothing."""
        return ""


class Asset:
    """`model` and `schedule` run on the planner's thread and may read only the site file's values and the snapshot.

    Everything else runs on the tick's thread, and must be quick.
    """

    kind = ""  # the site file's table
    reads: "type[AssetReading]" = AssetReading
    ac_kw = INFINITY  # the rating of an inverter that it shares with the PV

    def __init__(self, name: str) -> None:
        self.name = name
        self.reading: Any = self.reads({})  # of this tick
        self.measured_kw: float | None = 0.0  # None where no device says
        # The same, but where no device ever measures it, what it was told. None while its device is lost.
        self.kw: float | None = 0.0
        self.phases: tuple[float, ...] = EVEN  # how its power is spread

    def observe(self, time_s: int, reading: "Any") -> bool:
        """Take this tick's reading, which is of the kind that it `reads`. True asks for a new plan."""
        raise NotImplementedError

    def own_limits_kw(self) -> "tuple[float, float] | None":
        """The least and the most that it can take now, by its own account."""
        return None

    def stranded_kw(self, pv_kw: float) -> float:
        """By how much the PV on its inverter passes that inverter's rating."""
        return -INFINITY

    def dispatch(self, tick: "Turn") -> "Order":
        """Follow `tick.plan`, or this asset's own rule without one. While the load is unknown, never add power."""
        raise NotImplementedError

    def carry_out(self, tick: "Tick", order: "Order") -> "Values | None":
        """The setpoints for an order that the guard has passed. They must not ask for more than it allows."""
        raise NotImplementedError

    def snapshot(self) -> "Any":
        """A copy of what `model` needs to know."""
        raise NotImplementedError

    def model(self, outlook: "Outlook", snapshot: "Any") -> "Model | None":
        raise NotImplementedError

    def schedule(self, outlook: "Outlook", model: "Any", solution: "Solution") -> Schedule:
        raise NotImplementedError

    def command(self, key: str, value: "Any", time_s: int) -> None:
        """A user's wish, as plain JSON values. Raises ValueError with the cause, having changed nothing."""
        raise ValueError(f"{self.name} has no setting {key}")

    def status(self) -> "Values":
        """Its state and settings, as plain JSON values."""
        return {"kw": self.measured_kw}

    def save(self) -> "Values":
        """What should outlive a restart, as plain JSON values."""
        return {}

    def mark(self) -> object:
        """Changes when there is something to save that a crash must not lose."""
        return None

    def restore(self, saved: "Values") -> None:
        pass


def number_within(value: "Any", low: float, high: float, name: str) -> float:
    """Checks a number that a user sent."""
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}")
    return float(value)


def phase_shares(phase: "int | None") -> "tuple[float, ...]":
    """For a device on one phase, counted from 1, or on all three."""
    return EVEN if phase is None else tuple(float(phase == number) for number in (1, 2, 3))
