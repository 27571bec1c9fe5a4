"""A future that is given, not forecast: for one-off plans and for the oracle."""

from edge.core.forecast.baseline import repeated
from edge.core.forecast.site import HISTORY_DAYS, Forecaster, Future
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.horizon import Horizon
    from solvers.arrays import Array


class Known(Forecaster):
    """Series with a value for each slot from `first` on. Past their end, the last day repeats."""

    def __init__(self, first: int, series: "list[Array]", outdoor_c: "Array | None" = None) -> None:
        """`series` is load, PV, buy and sell."""
        self.first, self.series, self.outdoor_c = first, series, outdoor_c

    def future(self, horizon: "Horizon") -> Future:
        means = horizon.average(np.array([self._window(values, horizon) for values in self.series]))
        future = Future(means[0], means[1], means[2], means[3])
        if self.outdoor_c is not None:
            future.outdoor_c = lambda: horizon.average(self._window(self.outdoor_c, horizon))
        return future

    def past_net_kw(self, horizon: "Horizon") -> "Array | None":
        per_day, now = horizon.slots.per_day, horizon.first - self.first
        days = min(now // per_day, HISTORY_DAYS)
        load_kw, pv_kw = (values[now - days * per_day : now] for values in self.series[:2])
        return (load_kw - pv_kw).reshape((days, per_day)) if days else None

    def _window(self, values: "Array", horizon: "Horizon") -> "Array":
        start = horizon.first - self.first
        beyond = start + horizon.base_count - len(values)
        if beyond > 0:
            values = np.concatenate((values, repeated(values[-horizon.slots.per_day :], beyond)))
        return values[start : start + horizon.base_count]
