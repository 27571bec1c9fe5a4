"""A backtest and the policies that it is compared with, shared out over the computer's cores."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np

from edge.core.bill.statement import statement
from sim.backtest.rows import Backtest
from sim.reports.page import progress

_WORTH_A_PROCESS_TICKS = 1000  # one takes about half a second to start
_LOOK_EVERY_S = 0.2

Prepare = Callable[[str], Backtest]


class Outcome(NamedTuple):
    """What is kept of a run."""

    summary: dict[str, float]
    stored_kwh: float
    monthly_cost: dict[int, float]  # by months since January 1970; they add up to the summary's cost
    daily_energy_cost: np.ndarray  # up to the end of each whole day


def run_all(
    test: Backtest, after_row: Callable[[int], object], prepare: Prepare, rivals: Sequence[str]
) -> dict[str, Outcome]:
    """Runs `test` in this process. `prepare` must be fit to pickle; give the slowest of the `rivals` first."""
    helper = None
    if rivals and _cores() > 1 and len(test.rows) * getattr(test, "ticks_a_row", 1) >= _WORTH_A_PROCESS_TICKS:
        helper = _Helper(prepare, rivals)
    try:
        outcomes = {test.policy: _shown(test, after_row)}
        if helper:
            while (policy := _take(helper.taken, rivals)) is not None:
                outcomes[policy] = _shown(prepare(policy))
            outcomes |= helper.outcomes(len(test.rows))
    finally:
        if helper:
            helper.process.terminate()
            helper.process.join()
    # What a helper failed at is done here, where its error can be reported.
    return outcomes | {policy: _shown(prepare(policy)) for policy in rivals if policy not in outcomes}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _shown(test: Backtest, after_row: Callable[[int], object] = lambda row: None) -> Outcome:
    with progress(None, test.policy, len(test.rows)) as bar:
        return _outcome(test, lambda row: (after_row(row), bar.update()))


def _outcome(test: Backtest, after_row: Callable[[int], object]) -> Outcome:
    ends: dict[int, tuple[int, float]] = {}  # of each month: its last row, and the devices' cost until then

    def note(row: int) -> None:
        ends[test.calendar.month(test.time_s(row))] = row, sum(part.cost() for part in test.plant.parts)
        after_row(row)

    test.run(note)
    start_s, (step_s, *flow) = test.time_s(test.rows.start), test.flow()
    so_far = []
    for row, device_cost in ends.values():
        until = [values[: (test.time_s(row + 1) - start_s) // step_s] for values in flow]
        so_far.append(device_cost + sum(statement(test.site.tariff, test.calendar, start_s, step_s, *until).values()))
    grid_kw, buy, sell = flow
    energy_cost, per_day = np.cumsum(np.where(grid_kw > 0, buy, sell) * grid_kw) * step_s / 3600, 86400 // step_s
    monthly_cost = dict(zip(ends, np.diff(so_far, prepend=0.0).tolist(), strict=True))
    return Outcome(test.summary(), test.plant.stored_kwh(), monthly_cost, energy_cost[per_day - 1 :: per_day].copy())


class _Helper:
    """One is enough, since the rivals together take about as long as `auto`."""

    def __init__(self, prepare: Prepare, rivals: Sequence[str]) -> None:
        context = multiprocessing.get_context("spawn")
        self.taken, self._rows_done = context.Value("i", 0), context.RawValue("i", 0)
        self._pipe, far_end = context.Pipe(duplex=False)
        arguments = (prepare, rivals, self.taken, self._rows_done, far_end, os.getpid())
        self.process = context.Process(target=_help, args=arguments, daemon=True)
        self.process.start()
        far_end.close()

    def outcomes(self, rows: int) -> dict[str, Outcome]:
        before = self._rows_done.value
        with self._pipe, progress(None, "the last run", rows - before) as bar:
            while not self._pipe.poll(_LOOK_EVERY_S):
                bar.update(max(self._rows_done.value - before - bar.n, 0))
            try:
                return dict(self._pipe.recv())
            except EOFError:
                return {}


def _take(taken: Any, rivals: Sequence[str]) -> str | None:
    with taken.get_lock():
        taken.value += 1
        return rivals[taken.value - 1] if taken.value <= len(rivals) else None


def _help(prepare: Prepare, rivals: Sequence[str], taken: Any, rows_done: Any, pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def count(row: int) -> None:
        rows_done.value += 1
        if os.getppid() != parent:
            sys.exit()

    outcomes = {}
    try:
        while (policy := _take(taken, rivals)) is not None:
            rows_done.value = 0
            outcomes[policy] = _outcome(prepare(policy), count)
    except Exception:  # the parent does that run again, and reports it
        pass
    pipe.send(outcomes)
