"""The feeder's homes: real controllers on the plant, asked for their envelopes and then given caps."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from drivers.errors import InputError, RunError
from edge.core.plan.envelope import CapSchedule, envelope, present_state
from edge.site.restoration import Restoration
from sim.backtest.rows import Backtest
from sim.fleet.community import Member
from sim.studies.restore.feeder import Shunt
from sim.studies.restore.program import Demand
from solvers.backends.choice import open_backend

MAX_HOMES_PER_LOAD = 20_000
_SETTLING_S = 86400


@dataclass(frozen=True, eq=False)
class Run:
    import_kw: np.ndarray  # the mean in each step, and in one more after the outage
    released: bool  # no cap was left in that last step


class Home:
    """A member as the outage finds it, after a day under its own control."""

    def __init__(self, member: Member, edges_s: Sequence[int]) -> None:
        self.name, self.edges_s, self.step_s = member.name, edges_s, edges_s[1] - edges_s[0]
        site, history, start_s = member.site, member.history, edges_s[0]
        test = self._test = Backtest(site, history, site.control.policy, start_s - _SETTLING_S, member.sessions)
        self._first_row = (start_s - history.start_s) // history.step_s
        for row in range(test.rows.start, self._first_row):
            if request := test.observe(row):
                test.adopt(test.planner.plan(request))
            test.act(row)
        self.mean_load_kw = float(history.load_kw[: self._first_row].mean())
        asked = self._twin()
        asked.observe(self._first_row)  # for the devices' state; the planner must not learn this row's load yet
        risk = (site.restoration or Restoration(feeder="study")).risk
        found = envelope(asked.planner, present_state(asked.controller, start_s), edges_s[-1], risk)
        if found is None:
            raise RunError(f"{self.name}: the solver found no envelope in time; raise control.solver_seconds")
        self.least_kw, self.expected_kw, self.most_kw = (
            self._by_step(found.edges_s, kw) for kw in (found.least_kw, found.expected_kw, found.most_kw)
        )

    def _by_step(self, edges_s: Sequence[int], power_kw: np.ndarray) -> np.ndarray:
        energy_kws = np.concatenate(([0.0], np.cumsum(power_kw * np.diff(edges_s))))
        return np.diff(np.interp(self.edges_s, edges_s, energy_kws)) / self.step_s

    def _twin(self) -> Backtest:
        test, control = self._test, self._test.site.control
        replaced = {id(fixed): fixed for fixed in (test.site, test.history, test.buy, test.sell)}
        return copy.deepcopy(
            test, replaced | {id(test.planner.backend): open_backend(control.solver, control.solver_seconds)}
        )

    def run(self, first_step: int, pickup_kw: np.ndarray, caps_kw: np.ndarray | None = None) -> Run:
        """Dark until `first_step`. Cold-load pickup comes on top of the recorded load, unknown to the controller."""
        test = self._twin()
        history, rows_per_step = test.history, self.step_s // test.history.step_s
        load_kw, steps = history.load_kw.copy(), len(pickup_kw)
        load_kw[self._first_row : self._first_row + steps * rows_per_step] += np.repeat(pickup_kw, rows_per_step)
        test.plant.history = replace(history, load_kw=load_kw)
        caps = CapSchedule(
            self.edges_s[first_step], self.step_s, [] if caps_kw is None else caps_kw[first_step:].tolist()
        )
        import_kw = np.zeros(steps + 1)
        for offset in range(first_step * rows_per_step, (steps + 1) * rows_per_step):
            row = self._first_row + offset
            caps.apply(test.controller, test.time_s(row))
            if request := test.observe(row):
                caps.amend(request)
                test.adopt(test.planner.plan(request))
            test.act(row)
            import_kw[offset // rows_per_step] += max(test.plant.grid_kw, 0.0) / rows_per_step
        return Run(import_kw, "operator" not in test.controller.caps)


def settle_homes(loads: Sequence[Shunt], homes: Sequence[Home]) -> list[Counter[Home]]:
    """Deals homes in turn to each load, as many as its rating covers, and at least one."""
    # By day PV can hide a home's whole load, which is no reason to think that there are more homes.
    sizes_kw = [np.maximum(home.expected_kw, max(home.mean_load_kw, 0.05)) for home in homes]
    turn, residents = 0, []
    for load in loads:
        total_kw = sizes_kw[turn % len(homes)].copy()
        for number in count(1):
            total_kw += sizes_kw[(turn + number) % len(homes)]
            if total_kw.max() > load.kw:
                break
            if number >= MAX_HOMES_PER_LOAD:
                raise InputError(f"{load.place}: {load.kw:g} kW is more than {MAX_HOMES_PER_LOAD} homes; is it in W?")
        residents.append(Counter(homes[place % len(homes)] for place in range(turn, turn + number)))
        turn += number
    return residents


def demand_of(load: Shunt, residents: Counter[Home]) -> Demand:
    envelopes_kw = [n * np.array([home.least_kw, home.expected_kw, home.most_kw]) for home, n in residents.items()]
    return Demand(load, *np.sum(envelopes_kw, axis=0))
