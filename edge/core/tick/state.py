"""What flows through one tick: readings in, orders in the middle, commands out."""

from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    from edge.core.assets.asset import Asset
    from edge.core.plan.handover import Plan

    Values: TypeAlias = "dict[str, Any]"


class Readings:
    """A frozen image of the site. An unknown or stale value is None or absent.

    `site` has grid_kw and pv_kw, and where known grid_l1_a to grid_l3_a, grid_available, import_cap_kw, outdoor_c,
    pv_available_kw (before curtailment) and mean_grid_kw (since the last tick). `assets` has each asset's own values.
    """

    def __init__(self, time_s: int, site: "Values", assets: "dict[str, Values]") -> None:
        self.time_s, self.site, self.assets = time_s, site, assets


class Commands:
    """Setpoints for each asset, where None hands it back to its own control; and the PV limit, None for none."""

    def __init__(self, assets: "dict[str, Values | None]", pv_limit_kw: "float | None") -> None:
        self.assets, self.pv_limit_kw = assets, pv_limit_kw


class Order:
    """What one asset is to do. Power into it is positive. The guard may move `kw` within `least_kw`..`most_kw`."""

    def __init__(self, asset: "Asset", kw: float, least_kw: float, most_kw: float) -> None:
        self.asset, self.kw, self.least_kw, self.most_kw = asset, kw, least_kw, most_kw
        self.min_on_kw = 0.0  # it is off, or at least this far from zero
        self.phases: tuple[float, ...] = (1 / 3, 1 / 3, 1 / 3)
        self.priority = 0.0  # the lowest is shed first
        self.storage_may_serve = True
        self.band: Band | None = None  # only a battery has one
        self.released = False  # under its own control, so that nothing here can move it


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


class Tick:
    """What every asset may know when it decides."""

    def __init__(self, readings: Readings, hours: float, policy: str) -> None:
        self.readings, self.time_s, self.hours, self.policy = readings, readings.time_s, hours, policy
        self.plan: Plan | None = None  # None under the rules, and when the last plan has expired
        self.slot = 0  # of the plan
        self.islanded = readings.site.get("grid_available") is False
        self.load_kw: float | None = None  # of all that is no asset; None while the meter is lost
        self.pv_kw = 0.0
        self.surplus_kw = 0.0  # PV less load, less the orders given so far
        self.import_limit_kw = self.export_limit_kw = 0.0  # the guard's: the fuse, and any cap
        self.phase_room_kw: list[float] = []  # what all assets together may draw on each phase; empty for no limit
        self.ceiling_kw = INFINITY  # the grid flow that dispatch should stay under, as for a demand charge
        self.floor_kw = -INFINITY  # the grid flow below which PV is curtailed
        self.orders: list[Order] = []
        self.grid_kw: float | None = None  # expected, once the orders are carried out
