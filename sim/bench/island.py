"""The plan against the rules, over random outages on measured homes. Neither knows the future or an outage's length."""

import math
import random
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.files import History
from edge.core.assembly import build_controller, build_planner, step
from edge.core.plan.slots import Slots
from edge.core.tick.averager import SlotMeans
from edge.site import Site
from edge.site.zones import calendar_for
from sim.bench._homes import SITE, home_history
from sim.bench._replanning import measured_column
from sim.bench.policies import HOMES
from sim.generated.sites import site_of
from sim.plant import Plant
from sim.plant.seconds import in_shorter_rows
from sim.reports.page import progress

_LOADS = """
deferrable = [{ name = "washer", power_kw = 0.9, run_minutes = 90, from = "08:00", to = "20:00" }]
curtailable = [{ name = "pool", power_kw = 1, min_kw = 1, from = "09:00", to = "17:00", cost_per_kwh = 0.3 }]
[[thermal]]
name = "heat pump"
kind = "heating"
critical = true
power_kw = 2
min_kw = 0.4
cop = 3.5
capacity_kwh_per_c = 6
loss_kw_per_c = 0.15
min_c = 19
max_c = 22
initial_c = 19.5
"""
_GENERATOR = "[[generator]]\npower_kw = {}\nmin_kw = {}\nfuel_per_kwh = 0.55\ncost_per_hour = {}\nbackup_only = true\n"
KINDS = {
    "no generator": _LOADS,
    "5 kW generator": _LOADS + _GENERATOR.format(5, 1.5, 0.6),
    "2 kW generator": _LOADS + _GENERATOR.format(2, 0.6, 0.24),
}
_SHORTEST_H, _LONGEST_H = 2, 72
_HISTORY_H, _TICK_S = 35 * 24, 300


class Outage(NamedTuple):
    zone: str
    history: History  # hourly: five weeks to learn from, and then the outage
    soc: float


def random_outages(data: Path, days: float, seed: int) -> list[Outage]:
    chance, homes = random.Random(seed), {home: _home(data, home) for home in HOMES}
    outages: list[Outage] = []
    while days > 0:
        zone, history = homes[chance.choice(HOMES)]
        hours = round(math.exp(chance.uniform(math.log(_SHORTEST_H), math.log(_LONGEST_H))))
        first, days = chance.randrange(len(history) - _HISTORY_H - hours), days - hours / 24
        outages.append(Outage(zone, _rows(history, first, first + _HISTORY_H + hours), chance.uniform(0.2, 1.0)))
    return outages


def measure(data: Path | None, days: float = 150, seed: int = 0) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    outages = random_outages(data, days, seed)
    figures: dict[str, float | int | str] = {"outages": len(outages), "mean of an outage": "rules | plan | difference"}
    for kind, devices in KINDS.items():
        pairs = [
            [ride_out(outage_site(outage, devices, control), outage.history) for control in ("rules", "plan")]
            for outage in progress(outages, kind)
        ]
        for name in pairs[0][0]:
            rules, plan = np.array([[run[name] for run in pair] for pair in pairs]).T
            error = 1.96 * np.std(plan - rules) / math.sqrt(len(pairs))
            difference = f"{np.mean(plan - rules):+.2f} ± {error:.2f}"
            figures[f"{kind}, {name}"] = f"{rules.mean():.2f} | {plan.mean():.2f} | {difference}"
    return figures


def _home(data: Path, home: str) -> tuple[str, History]:
    """In hourly rows. Only the Fontana homes have their weather; the others take 10 °C."""
    zone, history = home_history(data, home)
    load_kw, pv_kw = (kw.reshape(-1, 3600 // history.step_s).mean(axis=1) for kw in (history.load_kw, history.pv_kw))
    outdoor_c = measured_column(data, "citylearn_2022/signals.csv", "temp_c") if "fontana" in home else 0 * pv_kw + 10
    return zone, replace(History(history.start_s, 3600, load_kw, pv_kw), outdoor_c=outdoor_c)


def _rows(history: History, first: int, stop: int) -> History:
    series: dict[str, Any] = {
        name: values[first:stop] for name, values in vars(history).items() if isinstance(values, np.ndarray)
    }
    return replace(history, start_s=history.start_s + first * history.step_s, **series)


def outage_site(outage: Outage, devices: str, control: str) -> Site:
    text = SITE.format(zone=outage.zone, peak_kw=max(outage.history.pv_kw[:_HISTORY_H].max(), 1.0)) + devices
    site = site_of(text, control={"slot_minutes": 60}, island={"control": control})
    return replace(site, battery=(replace(site.battery[0], min_soc=0.05, initial_soc=outage.soc),))


def ride_out(site: Site, history: History) -> dict[str, float]:
    slots = Slots(3600, -history.start_s % 3600)
    controller = build_controller(site, calendar_for(site.site.timezone), _TICK_S, slots)
    controller.policy = "auto" if site.island.control == "plan" else "self"  # the rules would ignore a plan
    planner, end_s = build_planner(controller), history.start_s + 3600 * len(history)
    assert history.outdoor_c is not None
    past = zip(history.load_kw[:_HISTORY_H], history.pv_kw, history.outdoor_c, strict=False)
    for index, (load_kw, pv_kw, outdoor_c) in enumerate(past, slots.index(history.start_s)):
        planner.forecaster.learn(SlotMeans(index, load_kw, pv_kw, False, outdoor_c))
    plant = Plant(site, in_shorter_rows(_rows(history, _HISTORY_H, len(history)), _TICK_S))
    plant.cut_grid([(plant.history.start_s, end_s)])
    other_kwh = 0.0
    for time_s in range(plant.history.start_s, end_s, _TICK_S):
        plant.advance(time_s, _TICK_S, step(controller, planner, plant.read(time_s)))
        other_kwh += (plant.power_kw("deferrable") + plant.power_kw("curtailable")) * _TICK_S / 3600
    summary = {name: value for part in plant.parts for name, value in part.summary().items()}
    totals = {"unserved, kWh": summary["unserved_kwh"], "too cold, °C h": summary["discomfort_c_hours"]}
    if site.generator:
        totals["fuel cost"] = sum(part.cost() for part in plant.parts if part.kind == "generator")
        totals["starts"] = summary["generator_starts"]
    return totals | {"other loads, kWh": other_kwh, "left stored, kWh": plant.stored_kwh()}
