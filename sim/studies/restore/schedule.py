"""Solves the restoration program for each number of controllable buses, and reads the answers."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sim.reports.page import progress
from sim.studies.highs import row_matrix
from sim.studies.restore.feeder import Node
from sim.studies.restore.program import Demand, Program
from solvers.qp import Solution

_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays have a value for each step, and those of loads a row for each load too."""

    allowed_buses: int
    gap: float  # the share by which the optimum may lie above this schedule
    controlled_buses: list[str]
    live_from: dict[str, int]  # the first step, by bus
    closed_from: dict[str, int]  # by switch
    roots_from: dict[str, int]  # by the generator that starts an island
    capacitors_on: dict[str, np.ndarray]
    generated_kw: dict[str, np.ndarray]
    voltages_pu: dict[Node, np.ndarray]  # NaN while dark
    expected_kw: np.ndarray  # of each load, while it is live
    allowed_kw: np.ndarray  # within its envelope
    pickup_kw: np.ndarray  # on top of that

    @property
    def restored_kw(self) -> np.ndarray:
        return np.minimum(self.allowed_kw, self.expected_kw)

    @property
    def target_kw(self) -> np.ndarray:
        return self.allowed_kw + self.pickup_kw


def best_schedules(program: Program, demands: Sequence[Demand], seconds: float) -> list[Schedule]:
    """One for each number of buses, in rising order. Time that one leaves goes to the rest."""
    problem, counts = program.problem, sorted(set(program.file.outage.controllable_buses))
    matrix, size = row_matrix(problem), problem.variable_count
    integrality = np.zeros(size)
    for block in program.binaries:
        integrality[block.start : block.start + block.size] = 1
    deadline_s, schedules = time.monotonic() + seconds, []
    best = np.zeros(size)  # all dark; after that, whatever fewer buses achieved is still allowed
    for number, count in enumerate(progress(counts, "schedules")):
        program.control_count.high = min(count, len(program.controlled))
        cost, _, low, high = problem.vectors()
        limit_s = max(deadline_s - time.monotonic(), 0.0) / (len(counts) - number)
        with _silenced():
            found = milp(
                cost,
                constraints=LinearConstraint(matrix, low[size:], high[size:]),
                bounds=Bounds(low[:size], high[:size]),
                integrality=integrality,
                options={"time_limit": limit_s, "mip_rel_gap": _GAP},
            )
        if found.x is not None and found.fun < cost @ best:
            best = found.x
        everything = cost[cost < 0].sum()
        bound = everything if found.mip_dual_bound is None else max(found.mip_dual_bound, everything)
        gap = max(1 - cost @ best / bound, 0.0) if bound < -1e-6 else 0.0
        schedules.append(_read(program, demands, Solution(problem, best, None, "solved"), count, float(gap)))
    return schedules


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS writes stray lines straight to standard output, where they would spoil the JSON."""
    kept = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _first_steps(states: dict[str, np.ndarray]) -> dict[str, int]:
    return {name: int(np.argmax(on > 0.5)) for name, on in states.items() if on[-1] > 0.5}


def _read(program: Program, demands: Sequence[Demand], solution: Solution, count: int, gap: float) -> Schedule:
    live = {bus: solution[program.live[head]].round() for bus, head in program.section_of.items()}
    loads_live = np.array([live[demand.load.bus] for demand in demands])
    expected_kw = loads_live * [demand.expected_kw for demand in demands]
    pickup = np.array([0.0, *program.file.outage.cold_load_pickup, 0.0])
    steps_live = np.minimum(loads_live.cumsum(axis=1).astype(int), len(pickup) - 1)
    shed_kw = np.maximum([solution[shed] for shed in program.shed], 0.0)
    shedding = {demand.load.bus for demand, kw in zip(demands, shed_kw, strict=True) if kw.max() > 1e-3}
    return Schedule(
        count,
        gap,
        [bus for bus in program.controlled if bus in shedding],
        _first_steps(live),
        _first_steps({name: solution.total(terms) for name, terms in program.closed.items()}),
        _first_steps({name: solution[root] for name, root in program.roots.items()}),
        {name: solution[on] > 0.5 for name, on in program.capacitors.items()},
        {name: solution.total(terms) for name, terms in program.generated.items()},
        {node: np.where(live[node[0]], np.sqrt(solution[block]), np.nan) for node, block in program.squares.items()},
        expected_kw,
        np.maximum(loads_live * [demand.most_kw for demand in demands] - shed_kw, 0.0),
        expected_kw * pickup[steps_live],
    )
