"""The microgrid of Ravichandran's thesis (McMaster, 2016), 4.3: a battery, and cars whose times are uncertain."""

from typing import Any

import numpy as np

from drivers.files import History, Session
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home

KINDS = ("bidirectional", "on_off", "block")
_STEP_S = 900
_HISTORY_DAYS = 42
_UNCERTAIN_H = 2.0
_CAPACITY_KWH, _CHARGE_KW, _EFFICIENCY = 23.0, 1.6, 0.95
_RATES: list[dict[str, Any]] = [
    {"from": "07:00", "to": "11:00", "price": 0.14},
    {"from": "17:00", "to": "19:00", "price": 0.14},
    {"from": "11:00", "to": "17:00", "price": 0.114},
    {"price": 0.077},
]


def microgrid(
    kind: str, seed: int, cars: int = 3, hours: int = 156, on_the_mean: bool = False, policy: str = "mpc"
) -> Backtest:
    """Each driver has a usual day. The controller learns it, or is told its mean departure as if that were certain."""
    random, scale = np.random.default_rng(seed), cars / 3
    days = _HISTORY_DAYS + -(-hours // 24)
    rows = slice((_HISTORY_DAYS * 24 + hours) * 3600 // _STEP_S)
    home = generated_home(days, _STEP_S, seed, peak_kw=5.0)
    history = History(JUNE_2026_S, _STEP_S, 3 * scale * home.load_kw[rows], scale * home.pv_kw[rows])
    tables: list[dict[str, Any]] = []
    sessions: list[Session] = []
    for number in range(cars):
        name, target_soc = f"car {number + 1}", random.uniform(0.7, 1.0 if kind == "bidirectional" else 0.85)
        table = {"name": name, "kind": kind, "charge_kw": _CHARGE_KW, "capacity_kwh": _CAPACITY_KWH, "min_soc": 0.1}
        tables.append(table | {"efficiency": _EFFICIENCY, "target_soc": target_soc, "from_battery": True})
        usual_h, stay_h = random.uniform(2, 22), random.uniform(9, 13)
        sessions += _visits(random, name, target_soc, days, usual_h, stay_h)
        hour, minute = divmod(round((usual_h + stay_h) * 4) * 15 % 1440, 60)
        tables[-1] |= {"discharge_to": "grid", "ready_by": [f"{hour}:{minute:02d}"] * on_the_mean}
    site = site_of(
        site={"timezone": "Etc/GMT-2"},
        control={"horizon_hours": 12, "coarsen_after_hours": 12},
        grid={"import_limit_kw": 20 * scale, "export_limit_kw": 20 * scale},
        tariff={"buy": _RATES, "sell": _RATES},
        pv={"peak_kw": 5 * scale},
        battery=[{"capacity_kwh": 50 * scale, "charge_kw": 5 * scale, "discharge_kw": 5 * scale}],
        ev=tables,
    )
    return Backtest(site, history, policy, JUNE_2026_S + _HISTORY_DAYS * 86400, sessions)


def _visits(
    random: np.random.Generator, name: str, target_soc: float, days: int, usual_h: float, stay_h: float
) -> list[Session]:
    usual_soc = random.uniform(0.2, 0.35)

    def time_s(day: int, hour: float) -> int:
        return JUNE_2026_S + day * 86400 + round(hour * 3600 / _STEP_S) * _STEP_S

    return [
        Session(
            name,
            time_s(day, usual_h + random.uniform(-_UNCERTAIN_H, _UNCERTAIN_H)),
            time_s(day, usual_h + stay_h + random.uniform(-_UNCERTAIN_H, _UNCERTAIN_H)),
            (target_soc - random.normal(usual_soc, 0.04)) * _CAPACITY_KWH / _EFFICIENCY,
        )
        for day in range(days)
    ]
