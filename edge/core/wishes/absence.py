"""What the planner expects of an empty house."""

from edge.core.forecast.site import Scenarios
from edge.core.tick.averager import SlotMeans
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.forecast.site import Future
    from edge.core.plan.horizon import Horizon, Slots

_GUESS_H = 3.0  # the weight of the first guess


class Absence:
    """The load is level: at first that of the house's quietest time, and then what it is seen to be."""

    def __init__(self, slots: "Slots") -> None:
        self._slot_h, self._kept = slots.length_s / 3600, 1 - 1 / slots.per_day
        self._kwh = self._hours = 0.0

    def learn(self, means: SlotMeans) -> SlotMeans:
        """Returns what the forecaster may learn, whose habits should be those of days at home."""
        if means.load_kw is not None:
            self._kwh = self._kwh * self._kept + max(means.load_kw, 0.0) * self._slot_h
            self._hours = self._hours * self._kept + self._slot_h
        return SlotMeans(means.index, None, means.pv_kw, means.held_back, means.outdoor_c)

    def quieten(self, future: "Future", horizon: "Horizon", until_s: int) -> None:
        away = horizon.overlap(horizon.edges_s[0], until_s)
        guess_kw = max(float(np.min(future.load_kw)), 0.0)
        at_home, away_kw = 1.0 - away, away * ((self._kwh + guess_kw * _GUESS_H) / (self._hours + _GUESS_H))
        future.load_kw, usual = future.load_kw * at_home + away_kw, future.scenarios()
        if usual:
            scenarios = Scenarios(usual.load_kw * at_home + away_kw, usual.pv_kw, usual.weights)
            future.scenarios = lambda: scenarios
