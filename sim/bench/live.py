"""The share of a row backtest's saving over self-consumption that is kept under `--live`, on measured homes."""

import random
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Session
from edge.site import Site
from edge.site.zones import calendar_for
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.bench.policies import SITE, home_history
from sim.generated.sites import site_of
from sim.reports.page import progress

HOMES = ("fontana_05", "sydney", "europe")
SHARES = (1 / 6, 3 / 6, 5 / 6)  # of the way through each record, where a stretch lies
CAR = 'ev = [{ charge_kw = 11, ready_by = "07:00", capacity_kwh = 60, target_soc = 0.8 }]'
_HISTORY_DAYS, _DAY_S = 35, 86400


def measure(data: Path | None, days: float = 2) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    figures: dict[str, float | int | str] = {"bill a day": "rows: self | auto | live: self | auto | share kept"}
    for kind, more in (("battery", ""), ("battery and car", CAR)):
        bills = {
            home: np.mean([_bills(*case(data, home, share, days, more)) for share in SHARES], axis=0)
            for home in progress(HOMES, kind)
        }
        for home, bill in (bills | {"mean": np.mean(list(bills.values()), axis=0)}).items():
            kept = (bill[2] - bill[3]) / (bill[0] - bill[1])
            figures[f"{kind}, {home}"] = " | ".join([*(f"{cost:.3f}" for cost in bill), f"{kept:.0%}"])
    return figures


def case(data: Path, home: str, share: float, days: float, more: str) -> tuple[Site, History, int, list[Session]]:
    """The scored days run from 08:00, when the car has left and the battery is at its lowest."""
    zone, whole = home_history(data, home)
    site, calendar = site_of(SITE.format(zone=zone, peak_kw=whole.pv_kw.max()) + more), calendar_for(zone)
    site = replace(site, battery=(replace(site.battery[0], initial_soc=0.1),))
    spare_days = len(whole) * whole.step_s / _DAY_S - _HISTORY_DAYS - days - 2
    if spare_days < 0:
        raise InputError(f"--days: the record of {home} is too short for {days:g} days")
    first_day = calendar.day(whole.start_s) + 1 + int(share * spare_days)
    start_s, from_s = (calendar.time_s(day, 8 * 60) for day in (first_day, first_day + _HISTORY_DAYS))
    rows = slice(*(round(s - whole.start_s) // whole.step_s for s in (start_s, from_s + days * _DAY_S)))
    series: dict[str, Any] = {
        name: values[rows] for name, values in vars(whole).items() if isinstance(values, np.ndarray)
    }
    chance, sessions = random.Random(f"{home} {first_day}"), []
    for day in range(first_day, calendar.day(from_s) + round(days)) if site.ev else ():
        arrival_s = calendar.time_s(day, chance.randint(17 * 60, 20 * 60))
        sessions.append(Session("car", arrival_s, calendar.time_s(day + 1, 7 * 60 + 15), chance.uniform(6, 18)))
    return site, replace(whole, start_s=whole.start_s + rows.start * whole.step_s, **series), from_s, sessions


def _bills(site: Site, history: History, from_s: int, sessions: list[Session]) -> list[float]:
    kinds = [(kind, policy) for kind in (Backtest, LiveBacktest) for policy in ("self", "auto")]
    return [bill_a_day(kind(site, history, policy, from_s, sessions).run()) for kind, policy in kinds]


def bill_a_day(test: Backtest) -> float:
    """What is left in the battery counts at the lowest buying price, and what a car lacks at the highest."""
    summary, buy = test.summary(), test.buy[test.rows.start :]
    unsettled = summary.get("ev_short_kwh", 0.0) * buy.max() - test.plant.stored_kwh() * buy.min()
    return float(summary["cost"] + unsettled) / summary["days"]
