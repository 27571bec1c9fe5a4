"""The lite back end against OSQP: bills on random sites in double and single precision, and growth with the horizon."""

import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np

from edge.core.plan.planner import Draft
from sim.backtest.rows import Backtest
from sim.generated.random_sites import random_case
from sim.micropython.single_precision import single_precision
from solvers.backends.lite import LiteBackend
from solvers.qp import Problem

_SITES = 30


def daily_cost(seed: int, solver: str, policy: str, days: int = 2) -> tuple[float, int]:
    """The mean bill after two days of history, less the worth of what is left stored; and how many solves failed."""
    site, history, sessions = random_case(seed, 2 + days, 3600, solver=solver, horizon_hours=24)
    test = Backtest(site, history, policy, history.start_s + 2 * 86400, sessions).run()
    left_worth = test.plant.stored_kwh() * float(np.median(test.buy))
    return (test.summary()["cost"] - left_worth) / days, test.planner.failures


def successive_problems(seed: int, count: int, step_s: int = 900, **control: Any) -> list[Problem]:
    """Those that a random site's planner writes, slot after slot."""
    days = 2 + int(control.get("horizon_hours", 48)) // 24
    site, history, sessions = random_case(seed, days, step_s, solver="lite", **control)
    test = Backtest(site, history, "oracle", history.start_s + seed % 12 * 3600, sessions)
    problems = []
    for row in test.rows[:count]:
        if request := test.observe(row):
            problems.append(Draft(test.planner, request).problem)
            test.adopt(test.planner.plan(request))
        test.act(row)
    return problems


def _agreement() -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {"sites": _SITES}
    theirs = np.array([daily_cost(seed, "osqp", "auto")[0] for seed in range(_SITES)])
    double = [daily_cost(seed, "lite", "auto") for seed in range(_SITES)]
    with single_precision():
        single = [daily_cost(seed, "lite", "auto") for seed in range(_SITES)]
    for name, runs in (("double", double), ("single", single)):
        excess = np.array([cost for cost, _ in runs]) - theirs
        allowance = np.maximum(0.02, 0.01 * abs(theirs))
        figures[f"{name}_mean_excess_per_day"] = float(excess.mean())
        figures[f"{name}_worst_share_of_allowance"] = float((excess / allowance).max())
        figures[f"{name}_sites_over_allowance"] = int((excess > allowance).sum())
        figures[f"{name}_failed_solves"] = sum(failures for _, failures in runs)
    return figures


def _timed(backend: LiteBackend, problem: Problem) -> tuple[float, int]:
    started_s = time.process_time()
    steps = backend.solve(problem).iterations
    return (time.process_time() - started_s) * 1000, steps


def _growth(hours: int) -> dict[str, float | int | str]:
    problems = successive_problems(0, 12, horizon_hours=hours, coarsen_after_hours=hours)
    backend, name = LiteBackend(), f"{problems[0].slots}_slots"
    runs = np.array([_timed(backend, problem) for problem in problems])
    tracemalloc.start()
    LiteBackend().solve(problems[0])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        f"{name}_cold_ms": float(runs[0, 0]),
        f"{name}_cold_steps": int(runs[0, 1]),
        f"{name}_warm_median_ms": float(np.median(runs[1:, 0])),
        f"{name}_warm_median_steps": float(np.median(runs[1:, 1])),
        f"{name}_peak_kib": peak_bytes / 1024,
    }


def measure(data: Path | None) -> dict[str, float | int | str]:
    return _agreement() | _growth(24) | _growth(48) | _growth(240)
