"""One estimate of the site, from what its devices say. Plan, dispatch, guard, page and learner all use it."""

from edge.core.tick.state import Ability, share_on
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.asset import Asset
    from edge.core.tick.readings import Readings, SiteReading
    from edge.core.tick.state import Tick
    from edge.site import Site


class Estimate:
    load_kw: "float | None" = None  # of all that is no asset; None while the meter is lost
    subtracted_kw: "float | None" = None  # the same by plain subtraction, which is right on average
    pv_kw = 0.0  # as produced
    sun_kw = 0.0  # what the panels would probably give without any limit
    hoped_kw = 0.0  # what they might, where nothing has shown otherwise lately
    held_back = False  # by a limit or a hybrid's rating, so that the sun is not in plain view
    pv_known = assets_known = True  # without both, the load has more in it than the house
    phases_a: "Sequence[float]" = ()  # the current without the assets, where there is a fuse
    # Just after an overload, by how much the load may be higher than it seems.
    wary_kw = 0.0
    wary_a: "list[float]" = [0.0, 0.0, 0.0]
    outdated = False  # something has happened that the plan did not know
    doubt = ""  # why all this makes no physical sense

    def __init__(self, islanded: bool) -> None:
        self.islanded = islanded
        self.abilities: dict[str, Ability] = {}


class Estimator:
    """For readings of one instant, from devices that obey at once. `LateEstimator` is for real equipment."""

    _had_currents = False

    def __init__(self, site: "Site", assets: "Sequence[Asset]") -> None:
        self.site, self.assets = site, assets

    def update(self, readings: "Readings") -> Estimate:
        site = readings.site
        estimate, assets_kw = Estimate(site.grid_available is False), 0.0
        for asset in self.assets:
            reading = asset.reading = asset.reads(readings.assets.get(asset.name) or {})
            if asset.observe(readings.time_s, reading):
                estimate.outdated = True
            if asset.kw is None:
                estimate.assets_known = False
            else:
                assets_kw += asset.kw
            ability = estimate.abilities[asset.name] = Ability()
            ability.low_kw, ability.high_kw = asset.own_limits_kw() or (-INFINITY, INFINITY)
        estimate.pv_known = (site.pv_kw is not None or self.site.pv is None) and not site.pv_partial
        estimate.pv_kw = estimate.sun_kw = estimate.hoped_kw = site.pv_kw or 0.0
        if site.grid_kw is not None:
            estimate.load_kw = estimate.subtracted_kw = site.grid_kw + estimate.pv_kw - assets_kw
        self._refine(estimate, site)
        grid = self.site.grid
        if grid.fuse_a and estimate.load_kw is not None:
            currents_a = (site.grid_l1_a, site.grid_l2_a, site.grid_l3_a)[: grid.phases]
            # Once they are lost, any phase may bear all of the house.
            self._had_currents = self._had_currents or None not in currents_a
            house_kw = estimate.load_kw * (grid.phases if self._had_currents and estimate.load_kw > 0 else 1)
            guess_a = (house_kw - estimate.pv_kw) * 1000 / grid.voltage_v / grid.phases
            estimate.phases_a = [
                guess_a if current_a is None else self._phase_a(estimate, phase, current_a)
                for phase, current_a in enumerate(currents_a)
            ]
        return estimate

    def _refine(self, estimate: Estimate, site: "SiteReading") -> None:
        pass

    def _phase_a(self, estimate: Estimate, phase: int, current_a: float) -> float:
        grid = self.site.grid
        assets_kw = sum((asset.kw or 0.0) * share_on(asset.phases, phase, grid.phases) for asset in self.assets)
        return current_a - assets_kw * 1000 / grid.voltage_v

    def ordered(self, tick: "Tick") -> None:
        """Tells it what the devices were sent."""
