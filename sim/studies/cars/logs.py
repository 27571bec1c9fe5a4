"""Backtests on the measured charging logs."""

import csv
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Session, read_sessions
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of

ZONES = ("de_lu", "nl", "dk1", "be", "at", "no2")
_HALF_HOUR_S = 1800
_HISTORY_DAYS = 70
_HOME_KW, _WORK_KW = 7.4, 6.6
_WORK_STEP_S = 900
_WORK_RATES = [
    {"from": "12:00", "to": "18:00", "weekdays": "weekdays", "price": 0.27},
    {"from": "08:00", "to": "23:00", "weekdays": "weekdays", "price": 0.09},
    {"price": 0.06},
]


def _measured(data: Path | None, name: str) -> Path:
    if data is None or not (data / "series" / name).is_file():
        raise InputError(f"this benchmark needs the measured series/{name}; name its folder with --data")
    return data / "series" / name


def _rows(data: Path | None, name: str) -> list[dict[str, str]]:
    with _measured(data, name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Drivers:
    """Residents of Norwegian flats, each moved by whole weeks into 2024 and given a charger on day-ahead prices."""

    def __init__(self, data: Path | None) -> None:
        self._prices = _rows(data, "prices/day_ahead_2024_hourly.csv")
        self._start_s = int(datetime.fromisoformat(self._prices[0]["start"]).timestamp())
        self._logs: dict[int, list[dict[str, str]]] = defaultdict(list)
        for row in _rows(data, "ev_sessions/norway_residential.csv"):
            self._logs[int(row["user"])].append(row)

    def regulars(self, days: int) -> list[int]:
        """Those who charge at least twice a week over the scored days."""
        from_s = self._start_s + _HISTORY_DAYS * 86400
        counts = {user: sum(s.arrival_s >= from_s for s in self._sessions(user, days, False)) for user in self._logs}
        return sorted(user for user, count in counts.items() if count >= 2 * days / 7)

    def _sessions(self, user: int, days: int, stated: bool) -> list[Session]:
        """Cut to the half hours that lie wholly within them."""
        log, zone, end_s = self._logs[user], ZoneInfo("Europe/Oslo"), self._start_s + (_HISTORY_DAYS + days) * 86400
        shift = timedelta(
            weeks=(datetime(2024, 1, 8).date() - datetime.fromisoformat(log[0]["arrival"]).date()).days // 7
        )
        sessions = []
        for row in log:
            moved = (
                (datetime.fromisoformat(row[key]) + shift).replace(tzinfo=zone) for key in ("arrival", "departure")
            )
            came_s, left_s = (int(moment.timestamp()) for moment in moved)
            came_s, left_s = came_s + -came_s % _HALF_HOUR_S, left_s - left_s % _HALF_HOUR_S
            energy_kwh = min(float(row["energy_kwh"]), _HOME_KW * (left_s - came_s) / 3600)
            if energy_kwh >= 1 and left_s < end_s:
                sessions.append(Session("car", came_s, left_s, energy_kwh, left_s if stated else None))
        return sessions

    def backtest(self, user: int, zone: str, days: int, stated: bool = False) -> Backtest:
        hours = self._prices[: (_HISTORY_DAYS + days) * 24]
        wholesale = np.repeat([float(row[f"{zone}_eur_per_kwh"]) for row in hours], 2)
        history = History(self._start_s, _HALF_HOUR_S, 0 * wholesale, 0 * wholesale, 1.21 * wholesale + 0.15, wholesale)
        site = site_of(site={"timezone": "Europe/Oslo"}, control={"slot_minutes": 30}, ev=[{"charge_kw": _HOME_KW}])
        return Backtest(
            site, history, "auto", self._start_s + _HISTORY_DAYS * 86400, self._sessions(user, days, stated)
        )


def workplace(data: Path | None, policy: str, limit_kw: float, days: int = 30, stated: bool = True) -> Backtest:
    """June 2019 in the car park of the Jet Propulsion Laboratory, after May as history. Drivers' statements err."""
    zone = "America/Los_Angeles"
    start_s, from_s = (int(datetime(2019, month, 1, tzinfo=ZoneInfo(zone)).timestamp()) for month in (5, 6))
    log = read_sessions(_measured(data, "ev_sessions/acn_jpl_2019.csv"), zone)
    sessions = [
        Session(s.ev, s.arrival_s, s.departure_s, s.energy_kwh, s.stated_departure_s if stated else None)
        for s in log
        if s.arrival_s < from_s + days * 86400
    ]
    site = site_of(
        site={"timezone": zone},
        control={"horizon_hours": 16, "coarsen_after_hours": 3},
        grid={"import_limit_kw": limit_kw},
        tariff={"buy": _WORK_RATES},
        ev=[{"name": name, "charge_kw": _WORK_KW} for name in sorted({session.ev for session in sessions})],
    )
    idle_kw = np.zeros((from_s - start_s + days * 86400) // _WORK_STEP_S)
    return Backtest(site, History(start_s, _WORK_STEP_S, idle_kw, idle_kw), policy, from_s, sessions)
