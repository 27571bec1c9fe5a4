"""Forecasts by a trained network, for as long as it does better than the regression."""

from edge.core.forecast.network import DAYS, HOURS, Case, matrices
from edge.core.forecast.site import Learner, Scenarios
from solvers.arrays import np, running_sum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Future, Intervals
    from edge.core.plan.horizon import Horizon
    from edge.core.plan.slots import Slots
    from edge.site import Site
    from edge.site.forecast import Network
    from solvers.arrays import Array

QUANTITIES = ("load", "pv")
_LEAST_DAYS = 7  # of history, without which the network has nothing usual to go by
_ENTRY_H = 3
_FADING = 0.5 ** (_ENTRY_H / (7 * 24))  # a week's half-life: one day is too few to tell two forecasters apart


class Score:
    """Mean squared errors of the network and of the regression, on the same hours."""

    def __init__(self, favoured: bool) -> None:
        self.leads = favoured  # whether the network is the better
        self.recent, self.total, self.entries = np.zeros(2), np.zeros(2), 0

    def add(self, squares: "Array") -> None:
        self.recent, self.total, self.entries = self.recent * _FADING + squares, self.total + squares, self.entries + 1
        if self.is_telling():
            self.leads = bool(self.recent[0] < self.recent[1])

    def is_telling(self) -> bool:
        return self.entries * _ENTRY_H >= HOURS


class Contest(Learner):
    """Both forecast, and are scored a day later. The scenarios are the regression's, moved to the leader's mean."""

    falls_back = True

    def __init__(self, site: "Site", calendar: "Calendar", slots: "Slots", network: "Network") -> None:
        super().__init__(site, calendar, slots)
        self._weights, self._per_hour = matrices(network.cells, network.weights), slots.per_day // HOURS
        self.scores = [Score(name in network.better_for) for name in QUANTITIES]
        self._entries: list[tuple[int, list[Array]]] = []  # from which slot, and both forecasts of each quantity

    def publish(self, series: str, intervals: "Intervals") -> None:
        super().publish(series, intervals)
        if series == "pv_kw" and not self.scores[1].is_telling():
            self.scores[1].leads = False  # only the regression reads a weather forecast, which training may have lacked

    def future(self, horizon: "Horizon") -> "Future":
        future, first = super().future(horizon), horizon.first
        self._judge(first)
        pasts = [self._hourly(name, first - DAYS * self.slots.per_day, DAYS) for name in QUANTITIES]
        hours, scenarios = min(horizon.base_count // self._per_hour, HOURS), future.scenarios()
        if not (hours and scenarios) or np.sum(pasts[0][1]) < _LEAST_DAYS * HOURS:
            return future
        own_kw = Case(pasts, self._wall_index(first) * self.slots.length_s).forecast_kw(self._weights)
        origin_s = self.slots.start_s(first)
        edges_h = np.array([0.0] + [(edge_s - origin_s) / 3600 for edge_s in horizon.edges_s[1:]])
        whole_h, rows_kw, entry = np.arange(hours + 1) * 1.0, [scenarios.load_kw, scenarios.pv_kw], []
        for number, score in enumerate(self.scores):
            least_kw = min(float(np.min(rows_kw[number])), 0.0)
            network_kw = np.maximum(own_kw[number][:hours], least_kw)
            regression_kw = _means(np.dot(scenarios.weights, rows_kw[number]), edges_h, whole_h)
            entry.append(np.array([network_kw, regression_kw]))
            if score.leads or not self.falls_back:
                shift_kw = _means(network_kw - regression_kw, whole_h, edges_h)
                rows_kw[number] = np.maximum(rows_kw[number] + shift_kw, least_kw)
        if not self._entries or first >= self._entries[-1][0] + _ENTRY_H * self._per_hour:
            self._entries.append((first, entry))
        moved = Scenarios(rows_kw[0], rows_kw[1], scenarios.weights)
        future.load_kw, future.pv_kw = np.dot(moved.weights, moved.load_kw), np.dot(moved.weights, moved.pv_kw)
        future.scenarios = lambda: moved
        return future

    def _hourly(self, name: str, first: int, days: int) -> "tuple[Array, Array]":
        """Means and known marks of whole hours from slot `first`, a row for each day."""
        size = days * self.slots.per_day
        first = self._wall_index(first + size) - size if name == "load" else first
        values, known = self.tracks[name].window(first, size)
        sums, counts = (np.sum(it.reshape((days * HOURS, self._per_hour)), axis=1) for it in (values, known))
        return (sums / np.maximum(counts, 1.0)).reshape((days, HOURS)), np.minimum(counts, 1.0).reshape((days, HOURS))

    def _judge(self, now: int) -> None:
        self._entries = [entry for entry in self._entries if entry[0] <= now]  # the clock may have gone back
        while self._entries and self._entries[0][0] + self.slots.per_day <= now:
            first, forecasts_kw = self._entries.pop(0)
            for name, score, both_kw in zip(QUANTITIES, self.scores, forecasts_kw):
                actual_kw, known = (it[0][: both_kw.shape[1]] for it in self._hourly(name, first, 1))
                if np.max(known):
                    score.add(np.sum((both_kw - actual_kw) ** 2 * known, axis=1) / np.sum(known))


def _means(values: "Array", edges: "Array", new_edges: "Array") -> "Array":
    """Steps between `edges`, averaged between `new_edges`. They are zero past their end."""
    areas = np.concatenate((np.zeros(1), running_sum(values * (edges[1:] - edges[:-1]))))
    areas = np.interp(new_edges, edges, areas)
    return (areas[1:] - areas[:-1]) / (new_edges[1:] - new_edges[:-1])
