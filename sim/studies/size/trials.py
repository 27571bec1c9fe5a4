"""What the real controller saves with given sizes: backtests month by month, on two processes."""

import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from sim.backtest.rows import Backtest
from sim.reports.page import progress
from sim.studies.size.home import YEAR_DAYS, Home
from sim.studies.size.money import Size

_PROCESSES = 2
_ROWS_WORTH_A_PROCESS = 2000


class Effort(NamedTuple):
    finest_step_s: int
    plans_a_month: int
    learning_days: int


SCREENING = Effort(1800, 96, 14)
CONFIRMING = Effort(900, 768, 42)
THOROUGH = Effort(900, 3000, 42)


class Trial:
    """Backtests over as much of each month as `effort` allows, each after an unscored day that settles the battery.

    The bill without a battery is plain arithmetic on every row, so only what the controller adds to it is sampled.
    """

    def __init__(self, home: Home, effort: Effort, pool: ProcessPoolExecutor | None) -> None:
        self.home, self.effort, self.pool = home.coarsened(effort.finest_step_s), effort, pool
        self.months, self.per_day = self.home.months(), 86400 // self.home.history.step_s
        rows = max(effort.plans_a_month * 12 // len(self.months) // self.per_day, 1) * self.per_day
        self.samples = [self._typical(month, rows) for month in self.months]
        self.days = sum(map(len, self.samples)) / self.per_day

    def _typical(self, month: range, count: int) -> range:
        """The stretch of whole days whose load, sun and price swings are most like the month's."""
        if len(month) <= count:
            return month
        history, buy = self.home.history, self.home.prices()[0]
        series = np.array([history.load_kw, history.pv_kw, np.abs(np.diff(buy, prepend=buy[0]))])
        usual = series[:, month].mean(axis=1)

        def oddness(rows: range) -> float:
            return float(np.sum(((series[:, rows].mean(axis=1) - usual) / np.maximum(np.abs(usual), 1e-9)) ** 2))

        starts = range(month.start, month.stop - count + 1, self.per_day)
        learnt = [start for start in starts if start >= 7 * self.per_day] or starts
        return min((range(start, start + count) for start in learnt), key=oddness)

    def plain_bill(self, pv_kw: float = 0.0) -> float:
        months = map(self.home.cut, self.months)
        return self._yearly([month.daily_bill(month.plain_grid_kw(pv_kw)) for month in months])

    def _yearly(self, daily: Sequence[float]) -> float:
        return float(np.average(daily, weights=[len(month) for month in self.months])) * YEAR_DAYS

    def yearly_savings(self, sizes: Sequence[Size], label: str) -> list[float]:
        jobs = [self._job(size, rows) for size in sizes for rows in self.samples]
        shared = self.pool and len(sizes) * self.days * self.per_day > _ROWS_WORTH_A_PROCESS
        results = self.pool.map(_daily_gain, jobs) if self.pool and shared else map(_daily_gain, jobs)
        gains = np.reshape(list(progress(results, label, len(jobs))), (len(sizes), len(self.samples)))
        before = self.plain_bill()
        return [before - self.plain_bill(s.pv_kw) + self._yearly(g) for s, g in zip(sizes, gains, strict=True)]

    def _job(self, size: Size, rows: range) -> tuple[Home, Size, int]:
        learning = self.effort.learning_days if size.battery_kwh else 1
        return self.home.cut(range(max(rows.start - learning * self.per_day, 0), rows.stop)), size, len(rows)


def _daily_gain(job: tuple[Home, Size, int]) -> float:
    """By how much the controller beats the plain bill over the last `count` rows."""
    home, size, count = job
    if not any(size):
        return 0.0
    site, history = home.equipped(size)
    first = len(history) - count
    from_s = home.times_s()[max(first - 86400 // history.step_s, 0)]
    trace = Backtest(site, history, site.control.policy if size.battery_kwh else "self", from_s).run().trace()
    scored = home.cut(range(first, len(history)))
    wear = float(np.maximum(-trace["battery_kw"][-count:], 0).mean()) * 24 * home.battery.wear_per_kwh
    return scored.daily_bill(scored.plain_grid_kw(size.pv_kw)) - scored.daily_bill(trace["grid_kw"][-count:]) - wear


@contextmanager
def processes() -> Iterator[ProcessPoolExecutor | None]:
    """They start with their first job, and are spawned because HiGHS's threads do not survive a fork."""
    if (os.cpu_count() or 1) < _PROCESSES:
        yield None
        return
    pool = ProcessPoolExecutor(_PROCESSES, multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
