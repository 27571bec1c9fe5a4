"""Measured homes on which gridling and EMHASS each steer a battery, hour after hour, with the same knowledge."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files import History
from edge.core.plan.horizon import Horizon
from sim.backtest.rows import Backtest
from sim.bench import _homes

# The home, its tariff, and the first day that is scored.
HOMES = {
    "evening_peak": ("fontana_01", _homes.EVENING_PEAK, 60),
    "cheap_night": ("fontana_04", _homes.CHEAP_NIGHT, 200),
    "day_ahead": ("europe", _homes.FLAT, 110),
    "flat": ("fontana_08", _homes.FLAT, 290),
}
_HOURS = 48
_LEAN = np.linspace(0.001, 0.0, _HOURS)  # on each hour's price
_LEFTOVER_PRICE, _START_KWH = 0.15, 5.0


def backtest(data: Path, name: str, days: int, policy: str) -> Backtest:
    home, tariff, first_day = HOMES[name]
    zone, history = _homes.home_history(data, home)
    rows = slice((first_day - _homes.HISTORY_DAYS) * 24, (first_day + days) * 24)
    series = {key: getattr(history, key) for key in ("load_kw", "pv_kw", "buy", "sell")}
    part: History = replace(
        history,
        start_s=history.start_s + rows.start * 3600,
        **{key: values[rows] for key, values in series.items() if values is not None},
    )
    return _homes.backtest(zone, part, tariff, policy)


def bill(test: Backtest, grid_kw: np.ndarray, stored_kwh: float) -> float:
    """Of hourly flows over the scored rows, with a credit for what the battery has gained."""
    prices = np.where(grid_kw > 0, test.buy[test.rows.start :], test.sell[test.rows.start :])
    return float(prices @ grid_kw - _LEFTOVER_PRICE * (stored_kwh - _START_KWH))


def run_with_problems(test: Backtest) -> list[dict[str, Any]]:
    """Runs `test`, and writes down for EMHASS what was known in each row: that row, and gridling's own forecasts."""
    problems = []

    def note(row: int) -> None:
        future = test.planner.forecaster.future(Horizon(test.controller.slots, test.time_s(row), _HOURS, _HOURS))
        problem = {name: getattr(future, name).tolist() for name in ("load_kw", "pv_kw")}
        problem["load_kw"][0], problem["pv_kw"][0] = test.history.load_kw[row], test.history.pv_kw[row]
        # Left to chance, its ties are costly. So it is leant towards using the battery sooner.
        problem["buy"], problem["sell"] = (future.buy + _LEAN).tolist(), (future.sell - _LEAN).tolist()
        problems.append(problem | {"start_s": test.time_s(row), "state": {}})

    test.run(note)
    return problems
