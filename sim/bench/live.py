"""The share of a row backtest's saving over self-consumption that is kept under `--live`, on measured homes."""

import math
import random
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Session
from edge.recordings.slots import row_prices
from edge.site import Site
from edge.site.zones import calendar_for
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.bench._homes import SITE, home_history
from sim.generated.sites import site_of
from sim.reports.page import progress

HOMES = ("fontana_05", "sydney", "europe")
CAR = 'ev = [{ charge_kw = 11, ready_by = "07:00", capacity_kwh = 60, target_soc = 0.8 }]'
_HISTORY_DAYS, _DAY_S = 35, 86400
_MORNING, _MORNING_SOC = 8 * 60, 0.1  # when a scored day begins: the car has left and the battery is at its lowest

Case = tuple[Site, History, int, list[Session]]


def measure(data: Path | None, days: float = 2) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    figures: dict[str, float | int | str] = {"bill a day": "rows: self | auto | live: self | auto | share kept"}
    for kind, more in (("battery", ""), ("battery and car", CAR)):
        bills = {
            home: np.mean([_bills(*case) for case in cases(data, home, math.ceil(days), more)], axis=0)
            for home in progress(HOMES, kind)
        }
        for home, bill in (bills | {"mean": np.mean(list(bills.values()), axis=0)}).items():
            kept = (bill[2] - bill[3]) / (bill[0] - bill[1])
            figures[f"{kind}, {home}"] = " | ".join([*(f"{cost:.3f}" for cost in bill), f"{kept:.0%}"])
    return figures


def cases(data: Path, home: str, count: int, more: str) -> list[Case]:
    """Most days have nothing to gain and a few have much, so these are the days nearest to the record's mean."""
    zone, whole = home_history(data, home)
    site, calendar = (
        site_of(SITE.format(zone=zone, peak_kw=whole.pv_kw.max()) + more),
        calendar_for(zone),
    )
    site = replace(site, battery=(replace(site.battery[0], initial_soc=_MORNING_SOC),))
    first_day, buy = calendar.day(whole.start_s) + 1, row_prices(site, calendar, whole)[0]
    days = range(first_day + _HISTORY_DAYS, calendar.day(whole.start_s + len(whole) * whole.step_s) - 1)

    def rows(day: int, end_day: int) -> slice:
        return slice(*((calendar.time_s(it, _MORNING) - whole.start_s) // whole.step_s for it in (day, end_day)))

    net_kwh = (whole.load_kw - whole.pv_kw) * whole.step_s / 3600
    gains = np.array([_to_gain(site, net_kwh[rows(day, day + 1)], buy[rows(day, day + 1)]) for day in days])
    found = []
    for day in (days[index] for index in np.argsort(abs(gains - gains.mean()), kind="stable")[:count]):
        kept = rows(day - _HISTORY_DAYS, day + 1)
        series: dict[str, Any] = {name: it[kept] for name, it in vars(whole).items() if isinstance(it, np.ndarray)}
        history = replace(whole, start_s=whole.start_s + kept.start * whole.step_s, **series)
        chance, sessions = random.Random(f"{home} {day}"), []
        for evening in range(day - _HISTORY_DAYS, day + 1) if site.ev else ():
            arrival_s = calendar.time_s(evening, chance.randint(17 * 60, 20 * 60))
            sessions.append(Session("car", arrival_s, calendar.time_s(evening + 1, 7 * 60 + 15), chance.uniform(6, 18)))
        found.append((site, history, calendar.time_s(day, _MORNING), sessions))
    return found


def _to_gain(site: Site, net_kwh: np.ndarray, buy: np.ndarray) -> float:
    """What a day's purchases cost beyond its lowest price, beside a battery that only follows the house."""
    capacity_kwh = site.battery[0].capacity_kwh
    stored_kwh, dearer = _MORNING_SOC * capacity_kwh, 0.0
    for kwh, excess in zip(net_kwh.tolist(), (buy - buy.min()).tolist(), strict=True):
        dearer += max(kwh - stored_kwh, 0.0) * excess
        stored_kwh = min(max(stored_kwh - kwh, 0.0), capacity_kwh)
    return dearer


def _bills(site: Site, history: History, from_s: int, sessions: list[Session]) -> list[float]:
    kinds = [(kind, policy) for kind in (Backtest, LiveBacktest) for policy in ("self", "auto")]
    return [bill_a_day(kind(site, history, policy, from_s, sessions).run()) for kind, policy in kinds]


def bill_a_day(test: Backtest) -> float:
    """What is left in the battery counts at the lowest buying price, and what a car lacks at the highest."""
    summary, buy = test.summary(), test.buy[test.rows.start :]
    unsettled = summary.get("ev_short_kwh", 0.0) * buy.max() - test.plant.stored_kwh() * buy.min()
    return float(summary["cost"] + unsettled) / summary["days"]
