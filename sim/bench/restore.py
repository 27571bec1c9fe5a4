"""Energy restored on the IEEE 123-node feeder with measured homes, and how well the homes hold their caps."""

import statistics
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files import History, parse_time, read_table
from edge.site import Site
from edge.site.home import Battery, Identity, Pv
from edge.site.tariff import Tariff
from edge.site.values import Rate
from sim.fleet.community import Member
from sim.studies.restore.feeder_files import read_feeder, read_reference_voltages
from sim.studies.restore.program import Program
from sim.studies.restore.result import Result, run_study
from sim.studies.restore.schedule import best_schedules
from sim.studies.restore.study import Generator, Network, Outage, Study, StudyFile

_ZONE = "America/Los_Angeles"
_START = "2016-08-30 16:00"
_FAULTS = ("l19", "l58", "l76", "l96")
_MORE_SWITCHES = ("l13", "l19", "l41", "l55", "l58", "l61", "l67", "l68", "l76", "l77", "l96", "l105")
_UNUSABLE_HOMES = ("home_12", "home_15")
_OTHER_FAULTS, _OTHER_DAYS = 20, 8
_SECONDS = 180.0

# Hafiz's table 4.1: bus, kW, kvar absorbed and supplied, and black start.
_GENERATORS = (
    ("13", 900, -500, 700, True),
    ("18", 1050, -500, 800, True),
    ("25", 1200, -500, 500, False),
    ("47", 1500, -500, 500, False),
    ("60", 1200, -600, 400, True),
    ("77", 800, -300, 300, False),
    ("105", 700, -900, 1200, True),
)


def _members(folder: Path) -> list[Member]:
    homes, loads, pvs = (read_table(folder / f"{name}.csv") for name in ("homes", "load_kw", "pv_kw"))
    start_s, members = parse_time(loads.rows[0].cells[0], _ZONE), []
    for row in homes.rows:
        if (name := row.cells[0]) not in _UNUSABLE_HOMES:
            site = Site(
                site=Identity(name=name, timezone=_ZONE),
                tariff=Tariff(buy=(Rate(from_minute=960, to_minute=1260, price=0.54), Rate(price=0.22))),
                pv=Pv(peak_kw=homes.number(row, homes.column("pv_kwp"))),
                battery=(Battery(capacity_kwh=6.4, charge_kw=5.0, discharge_kw=5.0),),
            )
            load_kw, pv_kw = (table.numbers(table.column(name), np.arange(len(table))) for table in (loads, pvs))
            members.append(Member(site, History(start_s, 3600, load_kw, pv_kw), []))
    return members


def ieee123_study(data: Path, counts: tuple[int, ...]) -> Study:
    network = Network(folder=data / "feeders" / "ieee123", source="150", kv=4.16, homes=data)
    generators = tuple(
        Generator(name=f"DG{number}", bus=bus, max_kw=kw, min_kvar=low, max_kvar=high, black_start=black_start)
        for number, (bus, kw, low, high, black_start) in enumerate(_GENERATORS, 1)
    )
    outage = Outage(start=_START, faults=_FAULTS, controllable_buses=counts)
    feeder, start_s = read_feeder(network.folder, network.source, network.kv), parse_time(_START, _ZONE)
    return Study(
        StudyFile(feeder=network, outage=outage, generator=generators),
        feeder,
        read_reference_voltages(network.folder, feeder),
        _members(data / "series" / "citylearn_2022"),
        range(start_s, start_s + 9 * 3600, 3600),
    )


def _gain_pct(result: Result, faults: tuple[str, ...], switches: tuple[str, ...] = ()) -> float:
    file = result.study.file
    outage = replace(file.outage, faults=faults, controllable_buses=(0, 20))
    program = Program(
        replace(file, outage=outage, feeder=replace(file.feeder, switches=switches)),
        result.study.feeder,
        result.demands,
    )
    return _ratio_pct([schedule.restored_kw.sum() for schedule in best_schedules(program, result.demands, _SECONDS)])


def _ratio_pct(restored_kwh: list[float]) -> float:
    return round(float(100 * (restored_kwh[-1] / restored_kwh[0] - 1)), 1)


def _other_faults(result: Result) -> dict[str, float]:
    trunk = [branch.name for branch in result.study.feeder.branches if len(branch.phases) == 3]
    random = np.random.default_rng(0)
    gains_pct = [_gain_pct(result, tuple(random.choice(trunk, 4, replace=False))) for _ in range(_OTHER_FAULTS)]
    return {
        "random_faults_median_gain_pct": statistics.median(gains_pct),
        "random_faults_mean_gain_pct": round(statistics.mean(gains_pct), 1),
        "random_faults_with_gain": sum(gain > 1 for gain in gains_pct),
    }


def _other_days(study: Study) -> dict[str, float]:
    """The same outage, every six weeks through the year."""
    file = replace(study.file, outage=replace(study.file.outage, controllable_buses=(0, 20)))
    summaries = [
        run_study(replace(study, file=file, edges_s=[s + day * 42 * 86400 for s in study.edges_s]), _SECONDS).summary()
        for day in range(_OTHER_DAYS)
    ]
    gains_pct = [_ratio_pct([schedule["restored_kwh"] for schedule in summary["schedules"]]) for summary in summaries]
    trials = [summary["trial"] for summary in summaries if summary["trial"]["capped_homes"]]
    total = {key: sum(trial[key] for trial in trials) for key in trials[0]}
    return {
        "days_least_gain_pct": min(gains_pct),
        "days_median_gain_pct": statistics.median(gains_pct),
        "days_over_target_pct": round(100 * total["over_target_kwh"] / total["target_kwh"], 2),
        "days_worst_over_target_pct": round(max(100 * t["over_target_kwh"] / t["target_kwh"] for t in trials), 2),
        "days_uncapped_over_target_pct": round(100 * total["uncapped_over_target_kwh"] / total["target_kwh"], 2),
        "days_homes_left_capped": total["capped_homes"] - total["released_homes"],
    }


def measure(data: Path | None) -> dict[str, float | int | str]:
    if data is None:
        return {"skipped": "needs the measured data"}
    started_s = time.perf_counter()
    result = run_study(ieee123_study(data, (0, 5, 10, 15, 20, 30)), _SECONDS)
    figures: dict[str, float | int | str] = {"study_s": round(time.perf_counter() - started_s, 1)}
    summary = result.summary()
    figures |= {key: summary[key] for key in ("homes", "demand_kwh", "least_kwh", "most_kwh")} | summary["trial"]
    figures["voltage_error_pu"] = round(summary["intact"]["reference_error_pu"], 4)
    for schedule in summary["schedules"]:
        for key in ("restored_kwh", "homes_restored", "gap"):
            figures[f"{schedule['controllable_buses']}_buses_{key}"] = schedule[key]
    figures["more_switches_gain_pct"] = _gain_pct(result, _FAULTS, _MORE_SWITCHES)
    return figures | _other_faults(result) | _other_days(result.study)
