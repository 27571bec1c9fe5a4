import numpy as np
import pytest

from edge.core.forecast.site import Forecaster, Future, Scenarios
from sim.backtest.forecast_score import LEADS_H, ForecastScorer
from sim.backtest.rows import Backtest
from tests.edge.core.homes import HOME, recording


class TwoFlatScenarios(Forecaster):
    def future(self, horizon):
        flat, weights = np.ones(horizon.size), np.array([0.5, 0.5])
        load_kw, pv_kw = np.outer([0, 4], flat), np.outer([1, 2], flat)
        future = Future(weights @ load_kw, weights @ pv_kw, flat, flat)
        future.scenarios = lambda: Scenarios(load_kw, pv_kw, weights)
        return future


def test_forecast_scores_by_hand(site_from):
    load_kw = ([1] * 24 + [3] * 24) * 2
    test = Backtest(site_from(HOME), recording(load_kw, [0] * len(load_kw), 0.3, 0.1), "auto")
    test.planner.forecaster = TwoFlatScenarios()
    scorer = ForecastScorer(test)
    for row in test.rows:
        scorer.sample(row)
    scores = {(score.quantity, score.lead_h): score for score in scorer.scores()}
    for lead_h in LEADS_H:
        load, pv = scores["load", lead_h], scores["PV", lead_h]
        assert (load.error_kw, load.yesterday_error_kw, load.covered) == pytest.approx((1, 2, 1))
        assert (pv.error_kw, pv.yesterday_error_kw, pv.bias_kw, pv.covered) == pytest.approx((1.5, 0, 1.5, 0))
