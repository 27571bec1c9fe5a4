"""The estimate for real equipment, whose readings are of different moments and which may not do as it is told."""

from edge.core.tick.estimate import Estimator
from edge.core.tick.estimate.response import Response
from edge.core.tick.estimate.skew import Remainder
from edge.core.tick.state import share_on
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.asset import Asset
    from edge.core.tick.estimate import Estimate
    from edge.core.tick.estimate.sun import Sun
    from edge.core.tick.readings import SiteReading
    from edge.core.tick.state import Tick
    from edge.site import Site

_WARY_LAGS = 4
_OVERLOAD = 1.015  # times a limit, which a noisy meter that is held there does not show
_OVERLOAD_KW = 0.15
_NEAR_RATING = 0.02
_DARK_KW, _NEARLY_FULL = 0.05, 0.97
_SENSELESS_S = 60
_NEGATIVE_KW = 0.25


class LateEstimator(Estimator):
    """For readings that are up to `lag_s` apart."""

    def __init__(self, site: "Site", assets: "Sequence[Asset]", lag_s: float, tick_s: float) -> None:
        super().__init__(site, assets)
        self._lag, self._tick_s = round(lag_s / tick_s), tick_s
        self._responses = [Response(self._lag, tick_s, asset.kind == "battery") for asset in assets]
        self._whole, self._phases = Remainder(), [Remainder(), Remainder(), Remainder()]
        self._sun: Sun | None = None
        if site.pv:
            from edge.core.tick.estimate import sun  # a board should not load what it does not use

            self._sun = sun.Sun(site.pv.peak_kw, self._lag, tick_s)
        self._intended_kw: float | None = None
        self._import_limit_kw, self._senseless_s, self._cause = INFINITY, 0.0, ""

    def _refine(self, estimate: "Estimate", site: "SiteReading") -> None:
        tick_s, grid_kw, pv_kw = self._tick_s, site.grid_kw, estimate.pv_kw
        meter_age = round(site.age_s / tick_s)
        surprise_kw = 0.0 if grid_kw is None or self._intended_kw is None else grid_kw - self._intended_kw
        steered_kw = least_kw = most_kw = earliest_kw = 0.0
        clipped = False
        for asset, response in zip(self.assets, self._responses):
            age = round(asset.reading.age_s / tick_s)
            response.observe(asset.kw, age, meter_age, surprise_kw, estimate.abilities[asset.name])
            steered_kw, earliest_kw = steered_kw + (asset.kw or 0.0), earliest_kw + response.earliest_kw
            least_kw, most_kw = least_kw + response.least_kw, most_kw + response.most_kw
            clipped = clipped or asset.stranded_kw(pv_kw) - (asset.kw or 0.0) > -_NEAR_RATING * asset.ac_kw
            full = estimate.islanded and asset.kind == "battery" and (asset.reading.soc or 0.0) > _NEARLY_FULL
            if full and min(pv_kw, (asset.kw or 0.0) + 2 * _DARK_KW) > _DARK_KW:  # the frequency turns the PV down
                clipped, ability = True, estimate.abilities[asset.name]
                ability.high_kw = min(ability.high_kw, (asset.kw or 0.0) + 3 * _DARK_KW)
        sun, whole = self._sun, self._whole
        if sun:
            sun.observe(pv_kw, round(site.pv_age_s / tick_s), meter_age, clipped)
            estimate.sun_kw, estimate.hoped_kw, estimate.held_back = sun.sun_kw, sun.hoped_kw, sun.held_back
            least_kw, most_kw = least_kw + pv_kw - sun.most_kw, most_kw + pv_kw - sun.least_kw
            if whole.value is not None:
                whole.value = sun.clouds.load_kw(whole.value - sun.moved_kw + pv_kw, pv_kw, meter_age) - pv_kw
        if grid_kw is None:
            for remainder in [whole] + self._phases:
                remainder.forget()
            return
        estimate.load_kw = whole.update(grid_kw, steered_kw, least_kw, most_kw) + pv_kw
        if sun:
            sun.clouds.settle(estimate.load_kw, pv_kw, round(site.pv_age_s / tick_s))
        if grid_kw > self._import_limit_kw * _OVERLOAD + _OVERLOAD_KW:
            whole.overloaded(grid_kw - earliest_kw, _WARY_LAGS * self._lag)
        estimate.wary_kw, estimate.wary_a = whole.margin, [0.0, 0.0, 0.0]
        estimate.doubt = self._doubt(estimate, estimate.load_kw, abs(steered_kw) + pv_kw)

    def _phase_a(self, estimate: "Estimate", phase: int, current_a: float) -> float:
        grid, remainder = self.site.grid, self._phases[phase]
        steered_a = least_a = most_a = earliest_a = 0.0
        for asset, response in zip(self.assets, self._responses):
            a_per_kw = share_on(asset.phases, phase, grid.phases) * 1000 / grid.voltage_v
            steered_a += (asset.kw or 0.0) * a_per_kw
            least_a += response.least_kw * a_per_kw
            most_a += response.most_kw * a_per_kw
            earliest_a += response.earliest_kw * a_per_kw
        remainder_a = remainder.update(current_a, steered_a, least_a, most_a)
        if current_a > (grid.fuse_a or INFINITY) * _OVERLOAD:
            remainder.overloaded(current_a - earliest_a, _WARY_LAGS * self._lag)
        estimate.wary_a[phase] = remainder.margin
        return remainder_a

    def _doubt(self, estimate: "Estimate", load_kw: float, flows_kw: float) -> str:
        cause = ""
        if estimate.pv_known and estimate.assets_known and load_kw < -_NEGATIVE_KW - 0.03 * flows_kw:
            cause = "the house's load comes out negative: a sign or a scale is wrong, or some supply is not measured"
        for asset, response in zip(self.assets, self._responses):
            if response.contrary and not estimate.islanded:
                cause = asset.name + " does the opposite of what it is told: a sign is wrong, or it has another master"
        # A moment's sense does not end a doubt.
        senseless_s = self._senseless_s + (self._tick_s if cause else -self._tick_s)
        self._senseless_s, self._cause = min(max(senseless_s, 0.0), 1.5 * _SENSELESS_S), cause or self._cause
        return self._cause if senseless_s >= _SENSELESS_S else ""

    def ordered(self, tick: "Tick") -> None:
        intended_kw = tick.grid_kw
        for order, response in zip(tick.orders, self._responses):
            # A battery that forms an island follows the load, so missing its order shows no limit.
            response.ordered((order.asset.kw or 0.0) if order.band and tick.estimate.islanded else order.kw)
            if order.band and intended_kw is not None:
                intended_kw += max(order.kw, order.clipped_below_kw) - order.likely_kw()
        self._intended_kw, self._import_limit_kw = intended_kw, max(tick.limits.import_kw, 0.0)
        if self._sun:
            self._sun.limited(tick.pv_limit_kw)
