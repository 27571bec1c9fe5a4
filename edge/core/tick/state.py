"""What the stages of a tick hand to each other. Each makes its own result, and changes no other's."""

from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any, TypeAlias

    from edge.core.assets.asset import Asset
    from edge.core.plan.handover import Plan
    from edge.core.tick.estimate import Estimate
    from edge.core.tick.limits import Limits
    from edge.core.tick.readings import Readings

    Values: TypeAlias = "dict[str, Any]"

EVEN = (1 / 3, 1 / 3, 1 / 3)


def share_on(phases: "tuple[float, ...]", phase: int, count: int) -> float:
    """How much of a power that is spread as `phases` flows on one of a site's `count` phases."""
    return phases[phase] if count == 3 else 1 / count if phases == EVEN else sum(phases[phase::count])


class Ability:
    """What a device will really do with an order. By default it obeys."""

    low_kw, high_kw = -INFINITY, INFINITY
    gain = 1.0  # what it draws for each kW that it is offered
    sure_kw = INFINITY  # more than this it has yet to be seen drawing


class Order:
    """What one asset is to do. Power into it is positive. The guard may move `kw` within `least_kw`..`most_kw`."""

    min_on_kw = 0.0  # it is off, or at least this far from zero
    priority = 0.0  # the lowest is shed first
    turn = 0.0  # and among equals, the lowest of this
    storage_may_serve = True
    band: "Band | None" = None  # only a battery has one
    released = False  # under its own control, so that nothing here can move it
    ability = Ability()
    clipped_below_kw = -INFINITY  # of a hybrid: taking less only loses sun, and changes nothing at the grid

    def __init__(self, asset: "Asset", kw: float, least_kw: float, most_kw: float) -> None:
        self.asset, self.kw, self.least_kw, self.most_kw, self.phases = asset, kw, least_kw, most_kw, asset.phases

    def copy(self) -> "Order":
        other = Order(self.asset, self.kw, self.least_kw, self.most_kw)
        other.phases, other.min_on_kw, other.priority = self.phases, self.min_on_kw, self.priority
        other.turn, other.storage_may_serve, other.band = self.turn, self.storage_may_serve, self.band
        other.released, other.ability, other.clipped_below_kw = self.released, self.ability, self.clipped_below_kw
        return other

    def likely_kw(self) -> float:
        """What the grid will see of it."""
        ability = self.ability
        kw = clamp(self.kw * ability.gain, ability.low_kw, ability.high_kw)
        return kw if kw > self.clipped_below_kw else self.clipped_below_kw

    def upper_kw(self, kw: float) -> float:
        """The most that an order of `kw` may draw, for the fuse's sake."""
        return max(kw, kw * self.ability.gain, self.ability.low_kw, self.clipped_below_kw)

    def lower_kw(self) -> float:
        """The least that it will take, for the export limit's sake."""
        ability = self.ability
        return min(self.kw * ability.gain, ability.high_kw, ability.sure_kw)


def hands_off(asset: "Asset") -> Order:
    """Leaves an asset to its own control."""
    order = Order(asset, asset.kw or 0.0, 0.0, 0.0)
    order.released = True
    return order


class Band:
    """A battery takes the surplus, within `low_kw`..`high_kw`.

    It goes down to `shave_kw` to keep the grid under its ceiling, and up to `spill_kw` to save PV from curtailment.
    """

    def __init__(
        self,
        low_kw: float = -INFINITY,
        high_kw: float = INFINITY,
        shave_kw: float = -INFINITY,
        spill_kw: float = INFINITY,
    ) -> None:
        self.low_kw, self.high_kw, self.shave_kw, self.spill_kw = low_kw, high_kw, shave_kw, spill_kw


class Commands:
    """Setpoints for each asset, where None hands it back to its own control; and the PV limit, None for none."""

    def __init__(self, assets: "dict[str, Values | None]", pv_limit_kw: "float | None") -> None:
        self.assets, self.pv_limit_kw = assets, pv_limit_kw


class Tick:
    """The record of one tick, in the order in which it is filled."""

    plan: "Plan | None" = None  # None under the rules, and when the last plan has expired
    slot = 0  # of the plan
    orders: "Sequence[Order]" = ()  # as the guard has passed them
    pv_limit_kw: "float | None" = None
    grid_kw: "float | None" = None  # expected, once the orders are carried out

    def __init__(
        self,
        readings: "Readings",
        hours: float,
        policy: str,
        assets: "Sequence[Asset]",
        estimate: "Estimate",
        limits: "Limits",
    ) -> None:
        """`limits` are the last tick's, until its own are worked out."""
        self.readings, self.time_s, self.hours, self.policy = readings, readings.time_s, hours, policy
        self.assets, self.estimate, self.limits = assets, estimate, limits
