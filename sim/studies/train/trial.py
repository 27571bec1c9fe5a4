"""Holds out the last days, trains on the rest, and backtests the held-out days with each forecaster."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import History
from edge.core.forecast.contest import QUANTITIES, Contest
from edge.core.forecast.site import HISTORY_DAYS
from edge.recordings.slots import row_slots
from edge.site import Site
from edge.site.forecast import Forecast, Network
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.reports.page import progress
from sim.studies.train.fit import fit

LEAST_TRAINING_DAYS, LEAST_HELD_OUT_DAYS = 28, 7
_USUAL_HELD_OUT_DAYS = 42
_DAY_S = 86400


@dataclass(frozen=True)
class Trial:
    network: Network
    training_days: float
    held_out_days: float
    errors_kw: dict[str, dict[str, float]]  # root mean square, by quantity and forecaster
    costs: dict[str, float]  # with the regression, the network alone, and the network with its fallback

    @property
    def use(self) -> str:
        """The network has to forecast something better, and to cost less when run as the controller would run it."""
        cheaper = self.costs["network_with_fallback"] < self.costs["regression"]
        return "network" if self.network.better_for and cheaper else "regression"


def train(site: Site, history: History, held_out_days: float | None = None, seed: int = 0) -> Trial:
    """`site` must name no network of its own."""
    per_day = row_slots(history).per_day
    days = len(history) / per_day
    held_out_days = held_out_days or min(max(days // 5, LEAST_HELD_OUT_DAYS), _USUAL_HELD_OUT_DAYS)
    if days < LEAST_TRAINING_DAYS + held_out_days:
        raise InputError(
            f"the data has {days:.1f} days; training needs {LEAST_TRAINING_DAYS}, besides {held_out_days:g} to hold out"
        )
    split = len(history) - round(held_out_days * per_day)
    network = fit(_rows(history, slice(split)), calendar_for(site.site.timezone), seed)
    tail = _rows(history, slice(max(split - HISTORY_DAYS * per_day, 0), None))
    from_s, costs = history.start_s + split * history.step_s, {}
    table = Forecast.holding(network)
    for name in progress(("regression", "network", "network_with_fallback"), "backtests"):
        chosen = site if name == "regression" else replace(site, forecast=table)
        test = Backtest(chosen, tail, "mpc" if site.control.policy == "mpc" else "auto", from_s)
        if isinstance(test.planner.forecaster, Contest):
            contest = test.planner.forecaster
            contest.falls_back = name != "network"
        # What is left in the batteries would otherwise count for nothing.
        costs[name] = test.run().summary()["cost"] - test.plant.stored_kwh() * max(float(test.buy.min()), 0.0)
    errors_kw = {
        name: dict(zip(("network", "regression"), np.sqrt(score.total / max(score.entries, 1)).tolist(), strict=True))
        for name, score in zip(QUANTITIES, contest.scores, strict=True)
    }
    better_for = tuple(name for name, kw in errors_kw.items() if kw["network"] < kw["regression"])
    return Trial(network._replace(better_for=better_for), split / per_day, held_out_days, errors_kw, costs)


def _rows(history: History, rows: slice) -> History:
    series: dict[str, Any] = {name: it[rows] for name, it in vars(history).items() if isinstance(it, np.ndarray)}
    return replace(history, start_s=history.start_s + (rows.start or 0) * history.step_s, **series)
