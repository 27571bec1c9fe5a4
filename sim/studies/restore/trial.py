"""Tries a schedule on the homes: each target is split into caps, and their controllers meet the recorded day."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.reports.page import progress
from sim.studies.restore.homes import Home, Run
from sim.studies.restore.program import Demand
from sim.studies.restore.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Trial:
    """Import in kW: a row for each load, and a column for each step and for one more after the outage."""

    drawn_kw: np.ndarray
    uncapped_kw: np.ndarray  # had nobody been given a cap
    capped_homes: int
    released_homes: int


def split_target(demand: Demand, target_kw: np.ndarray, home: Home) -> np.ndarray:
    """Every home gets its least, and the same share of its flexible load."""
    flexible_kw = demand.most_kw - demand.least_kw
    share = np.clip((target_kw - demand.least_kw) / np.maximum(flexible_kw, 1e-9), 0.0, 1.0)
    return home.least_kw + share * (home.most_kw - home.least_kw)


def try_schedule(schedule: Schedule, demands: Sequence[Demand], residents: Sequence[Counter[Home]]) -> Trial:
    drawn_kw, uncapped_kw = np.zeros((2, len(demands), schedule.expected_kw.shape[1] + 1))
    uncapped: dict[tuple[Home, int], Run] = {}
    capped_homes = released_homes = 0
    for row, demand in enumerate(progress(demands, "homes")):
        first_step = schedule.live_from.get(demand.load.bus)
        if first_step is None:
            continue
        for home, number in residents[row].items():
            pickup_kw = schedule.pickup_kw[row] * home.expected_kw / np.maximum(demand.expected_kw, 1e-9)
            if (home, first_step) not in uncapped:
                uncapped[home, first_step] = home.run(first_step, pickup_kw)
            run = uncapped[home, first_step]
            uncapped_kw[row] += number * run.import_kw
            if demand.load.bus in schedule.controlled_buses:
                run = home.run(first_step, pickup_kw, split_target(demand, schedule.allowed_kw[row], home) + pickup_kw)
                capped_homes += number
                released_homes += number * run.released
            drawn_kw[row] += number * run.import_kw
    return Trial(drawn_kw, uncapped_kw, capped_homes, released_homes)
