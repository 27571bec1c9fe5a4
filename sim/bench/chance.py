"""Avoidable misses of three cars whose times are uncertain by two hours, against planning on the mean."""

from pathlib import Path

from sim.reports.page import progress
from sim.studies.cars.microgrid import KINDS, microgrid
from sim.studies.cars.scoring import Tally, tally

_RUNS = 5


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {}
    for kind in KINDS:
        for name, on_the_mean in (("mean", True), ("chance", False)):
            total, cost = Tally(), 0.0
            for seed in progress(range(_RUNS), f"{kind}, {name}"):
                test = microgrid(kind, seed, on_the_mean=on_the_mean).run()
                total, cost = total + tally(test), cost + test.summary()["cost"]
            figures[f"{kind}_visits"] = total.visits
            figures[f"{kind}_{name}_avoidable_misses"] = total.avoidably_short
            figures[f"{kind}_{name}_cost_per_run"] = cost / _RUNS
    return figures
