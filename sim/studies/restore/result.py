"""Runs the three steps of a study, and sums them up."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge.site.zones import iso_time
from sim.reports.page import progress
from sim.studies.restore.flow import voltages_pu
from sim.studies.restore.homes import Home, demand_of, settle_homes
from sim.studies.restore.program import Demand, Program
from sim.studies.restore.schedule import Schedule, best_schedules
from sim.studies.restore.study import Study
from sim.studies.restore.trial import Trial, try_schedule


@dataclass(frozen=True, eq=False)
class Result:
    """`trial` is of the last schedule, which has the most controllable buses."""

    study: Study
    homes: list[Home]
    residents: list[Counter[Home]]
    demands: list[Demand]
    schedules: list[Schedule]
    trial: Trial

    def controlled_rows(self) -> list[int]:
        buses = self.schedules[-1].controlled_buses
        return [row for row, demand in enumerate(self.demands) if demand.load.bus in buses]

    def summary(self) -> dict[str, Any]:
        study = self.study
        return {
            "starts": [iso_time(time_s, study.timezone) for time_s in study.edges_s[:-1]],
            "homes": sum(residents.total() for residents in self.residents),
            "demand_kwh": self._kwh([demand.expected_kw for demand in self.demands]),
            "least_kwh": self._kwh([demand.least_kw for demand in self.demands]),
            "most_kwh": self._kwh([demand.most_kw for demand in self.demands]),
            "intact": self._intact(),
            "schedules": [self._described(schedule) for schedule in self.schedules],
            "trial": self._tried(),
        }

    def _kwh(self, power_kw: Any) -> float:
        return round(float(np.sum(power_kw)) * self.study.step_h, 3)

    def _intact(self) -> dict[str, float | None]:
        feeder, reference_pu = self.study.feeder, self.study.reference_pu
        found_pu = voltages_pu(feeder, [*feeder.loads, *feeder.capacitors])
        errors_pu = [abs(found_pu[node] - pu) for node, pu in reference_pu.items()]
        return {
            "min_pu": min(found_pu.values()),
            "max_pu": max(found_pu.values()),
            "reference_error_pu": max(errors_pu, default=None),
        }

    def _described(self, schedule: Schedule) -> dict[str, Any]:
        steps, target_kw = len(self.study.edges_s) - 1, schedule.target_kw
        buses = np.array([demand.load.bus for demand in self.demands])
        live_steps = np.array([steps - schedule.live_from.get(bus, steps) for bus in buses])
        homes = np.array([residents.total() for residents in self.residents])
        live_pu = [pu for values in schedule.voltages_pu.values() for pu in values.tolist() if pu == pu]
        return {
            "controllable_buses": schedule.allowed_buses,
            "restored_kwh": self._kwh(schedule.restored_kw),
            "served_kwh": self._kwh(schedule.expected_kw),
            "homes_restored": int(homes[live_steps > 0].sum()),
            "home_hours": float(homes @ live_steps * self.study.step_h),
            "gap": round(schedule.gap, 6),
            "min_pu": min(live_pu, default=None),
            "max_pu": max(live_pu, default=None),
            "black_start_step": schedule.roots_from,
            "closing_step": schedule.closed_from,
            "live_step": schedule.live_from,
            "capacitor_on": {name: on.tolist() for name, on in schedule.capacitors_on.items()},
            "generated_kw": {name: _rounded(kw) for name, kw in schedule.generated_kw.items()},
            "target_kw": {bus: _rounded(target_kw[buses == bus].sum(axis=0)) for bus in schedule.controlled_buses},
        }

    def _tried(self) -> dict[str, float]:
        rows, trial = self.controlled_rows(), self.trial
        target_kw = self.schedules[-1].target_kw[rows]
        excess_kw = trial.drawn_kw[rows, :-1] - target_kw
        return {
            "capped_homes": trial.capped_homes,
            "released_homes": trial.released_homes,
            "target_kwh": self._kwh(target_kw),
            "drawn_kwh": self._kwh(trial.drawn_kw[rows, :-1]),
            "over_target_kwh": self._kwh(np.maximum(excess_kw, 0.0)),
            "uncapped_over_target_kwh": self._kwh(np.maximum(trial.uncapped_kw[rows, :-1] - target_kw, 0.0)),
            "worst_excess_kw": round(float(excess_kw.sum(axis=0).max(initial=0.0)), 3),
        }


def _rounded(power_kw: np.ndarray) -> list[float]:
    return (power_kw.round(3) + 0.0).tolist()


def run_study(study: Study, seconds: float) -> Result:
    """`seconds` is for all the schedules together."""
    homes = [Home(member, study.edges_s) for member in progress(study.members, "envelopes")]
    residents = settle_homes(study.feeder.loads, homes)
    demands = [demand_of(load, those) for load, those in zip(study.feeder.loads, residents, strict=True)]
    schedules = best_schedules(Program(study.file, study.feeder, demands), demands, seconds)
    return Result(study, homes, residents, demands, schedules, try_schedule(schedules[-1], demands, residents))
