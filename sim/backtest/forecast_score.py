"""Scores the forecasts that a backtest's controller made against what then happened."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from edge.core.plan.horizon import Horizon
from edge.recordings.slots import known_future
from sim.backtest.rows import Backtest

LEADS_H = (1, 6, 24)
_EVERY_S = 5 * 3600  # prime to the day, so that every time of day has its turn


@dataclass(frozen=True)
class Score:
    quantity: str
    lead_h: int
    error_kw: float  # mean absolute
    yesterday_error_kw: float  # of repeating the day before
    bias_kw: float
    ranks: np.ndarray  # of each outcome among the scenarios, from 0 to 1; even if the spread is right

    @property
    def covered(self) -> float:
        """The share of outcomes inside the scenarios' middle 80%."""
        return float(np.mean((self.ranks >= 0.1) & (self.ranks <= 0.9)))


class ForecastScorer:
    """Call `sample` after each row of the backtest."""

    def __init__(self, test: Backtest) -> None:
        self.test, self.slots = test, test.controller.slots
        self.truth = known_future(test.site, test.calendar, test.slotted, self.slots)
        self._samples: dict[tuple[str, int], list[tuple[float, float, float]]] = defaultdict(list)
        self._due_s = 0

    def sample(self, row: int) -> None:
        time_s, per_day = self.test.time_s(row), self.slots.per_day
        plan = self.test.controller.plan
        # Between plans, a forecast would refit the models early, and so change the run.
        if time_s < self._due_s or (plan and plan.made_s < time_s):
            return
        self._due_s = time_s + _EVERY_S
        horizon = Horizon(self.slots, time_s, per_day + 1, per_day + 1)
        future = self.test.planner.forecaster.future(horizon)
        scenarios = future.scenarios()
        if scenarios is None:
            return
        for quantity, actual_kw, mean_kw, spread_kw in (
            ("load", self.truth.series[0], future.load_kw, scenarios.load_kw),
            ("PV", self.truth.series[1], future.pv_kw, scenarios.pv_kw),
        ):
            for lead_h in LEADS_H:
                slot = lead_h * per_day // 24
                place = horizon.first - self.truth.first + slot
                if per_day <= place < len(actual_kw) and np.ptp(spread_kw[:, slot]) > 0.02:  # nights are no test
                    outcome_kw, cases_kw = actual_kw[place], spread_kw[:, slot]
                    rank = scenarios.weights @ ((cases_kw < outcome_kw) + 0.5 * (cases_kw == outcome_kw))
                    errors_kw = (mean_kw[slot] - outcome_kw, actual_kw[place - per_day] - outcome_kw)
                    self._samples[quantity, lead_h].append((*errors_kw, rank))

    def scores(self) -> list[Score]:
        scores = []
        for quantity, lead_h in sorted(self._samples, key=lambda key: (key[0].lower(), key[1])):
            errors_kw, naive_kw, ranks = np.array(self._samples[quantity, lead_h]).T
            scores.append(Score(quantity, lead_h, abs(errors_kw).mean(), abs(naive_kw).mean(), errors_kw.mean(), ranks))
        return scores
