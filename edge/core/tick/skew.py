"""Separates the load from what is steered, when the two are not measured at the same moment.

Meter less battery is the load only if both readings are of one instant. If the meter lags, each move of the battery
shows as a change of load, the battery answers that too, and the loop never settles. All that is really known is that
the meter saw one of the battery's recent powers. That gives a range for the load, and the estimate moves only as far
as it must to stay inside. So it follows a step at once while nothing else moves, and never overshoots.
"""

from solvers.arrays import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.asset import Asset
    from edge.core.tick.state import Tick

_MOST_AGE = 3  # times the lag; a meter that stands still for longer is frozen, or the load is


class LoadEstimate:
    """For readings that are up to `lag_ticks` apart."""

    def __init__(self, lag_ticks: int) -> None:
        self.lag_ticks = lag_ticks
        self.kw: float | None = None
        self._measured_kw: list[float] = []
        self._ordered_kw: list[float] = []

    def update(self, metered_kw: float, steered_kw: float, meter_age_ticks: int = 0) -> float:
        """`meter_age_ticks` is for how long the meter has shown this value: some speak only every ten seconds."""
        longest = (1 + _MOST_AGE) * self.lag_ticks + 1
        count = min(self.lag_ticks + 1 + meter_age_ticks, longest)
        self._measured_kw = (self._measured_kw + [steered_kw])[-longest:]
        self._ordered_kw = self._ordered_kw[-longest:]
        recent_kw = self._measured_kw[-count:]
        least_kw, most_kw = min(recent_kw), max(recent_kw)
        # The meter may also be ahead, and show a new order before the device reports it.
        ordered_kw = self._ordered_kw[-self.lag_ticks - 1 :]
        if ordered_kw:
            before_kw = self._measured_kw[-self.lag_ticks - 1 :][0] - ordered_kw[0]
            least_kw, most_kw = min(least_kw, before_kw + min(ordered_kw)), max(most_kw, before_kw + max(ordered_kw))
        last_kw = metered_kw - steered_kw if self.kw is None else self.kw
        self.kw = clamp(last_kw, metered_kw - most_kw, metered_kw - least_kw)
        return self.kw

    def ordered(self, steered_kw: float) -> None:
        self._ordered_kw.append(steered_kw)

    def forget(self) -> None:
        self.kw, self._measured_kw, self._ordered_kw = None, [], []


class Alignment:
    """The estimates of one site: for the whole connection, and for each phase."""

    def __init__(self, lag_s: float, tick_s: float) -> None:
        self._tick_s = tick_s
        self._whole = LoadEstimate(round(lag_s / tick_s))
        self._phases = [LoadEstimate(self._whole.lag_ticks) for _ in range(3)]
        self._age_ticks = self._limited_ticks = 0
        self._pv_kw = self._steered_pv_kw = 0.0

    def load_kw(self, tick: "Tick", assets_kw: float, pv_held_back: bool) -> "float | None":
        values = tick.readings.site
        grid_kw, pv_kw = values.get("grid_kw"), values.get("pv_kw") or 0.0
        # PV counts as steered only while its limit bites. Otherwise the meter is the better witness of a cloud.
        self._limited_ticks = self._whole.lag_ticks + 1 if pv_held_back else max(self._limited_ticks - 1, 0)
        self._steered_pv_kw += pv_kw - self._pv_kw if self._limited_ticks else 0.0
        self._pv_kw, self._age_ticks = pv_kw, round(values.get("meter_age_s", 0.0) / self._tick_s)
        if grid_kw is None:
            for estimate in [self._whole] + self._phases:
                estimate.forget()
            return None
        base_kw = self._whole.update(grid_kw, assets_kw - self._steered_pv_kw, self._age_ticks)
        return base_kw - self._steered_pv_kw + pv_kw

    def phase_kw(self, phase: int, metered_kw: float, assets: "Sequence[Asset]") -> float:
        assets_kw = sum((asset.measured_kw or 0.0) * asset.phases[phase] for asset in assets)
        return self._phases[phase].update(metered_kw, assets_kw, self._age_ticks)

    def ordered(self, tick: "Tick") -> None:
        if tick.grid_kw is not None and self._whole.kw is not None:
            self._whole.ordered(tick.grid_kw - self._whole.kw)
        for phase, estimate in enumerate(self._phases):
            if estimate.kw is not None:
                estimate.ordered(sum(order.kw * order.phases[phase] for order in tick.orders))
