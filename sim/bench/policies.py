"""Each policy's bill a day on every usable measured home, over all of its data after five weeks of history."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sim.bench import _homes
from sim.reports.page import progress

_POLICIES = ("none", "self", "mpc", "auto", "oracle")
HOMES = [*(f"fontana_{number:02d}" for number in range(1, 18) if number not in (12, 15)), "europe", "sydney"]


def measure(data: Path | None) -> dict[str, float | int | str]:
    data = _homes.required(data)
    with ProcessPoolExecutor() as pool:
        bills = list(progress(pool.map(_bills, [data] * len(HOMES), HOMES), "homes", len(HOMES)))
    means = [sum(column) / len(bills) for column in zip(*bills, strict=True)]
    figures: dict[str, float | int | str] = {"home": " | ".join([*_POLICIES, "mpc's share", "auto's share"])}
    for home, bill in zip([*HOMES, "mean"], [*bills, means], strict=True):
        _, rule, point, auto, oracle = bill
        shares = [f"{(rule - cost) / (rule - oracle):.0%}" for cost in (point, auto)]
        figures[home] = " | ".join([*(f"{cost:.3f}" for cost in bill), *shares])
    return figures


def _bills(data: Path, home: str) -> list[float]:
    zone, history = _homes.home_history(data, home)
    summaries = [_homes.backtest(zone, history, _homes.EVENING_PEAK, policy).run().summary() for policy in _POLICIES]
    return [summary["cost"] / summary["days"] for summary in summaries]
