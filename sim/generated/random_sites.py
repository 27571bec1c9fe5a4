"""Seeded random sites, each with a recording and a charging log, for comparing solvers."""

from dataclasses import replace
from typing import Any

import numpy as np

from drivers.files import History, Session
from edge.site import Site
from sim.generated.sites import site_of
from sim.generated.synthetic import generated_home

_SHAPING = ("variance_cost", "range_cost", "slope_cost", "curvature_cost", "damping_cost")


def random_case(seed: int, days: int, step_s: int, **control: Any) -> tuple[Site, History, list[Session]]:
    random = np.random.default_rng(seed)
    peak_kw = random.uniform(1, 9)
    home = generated_home(days, step_s, seed, peak_kw)
    sell = home.sell - random.choice([0, 0, 0.05, 0.12])
    history = replace(home, sell=sell, buy=1.21 * sell + random.choice([0.14, 0.14, 0.03]))
    document: dict[str, Any] = {
        "site": {"timezone": "Europe/Amsterdam"},
        "control": {"slot_minutes": step_s // 60, **control},
        "grid": {"import_limit_kw": random.uniform(5, 17), "export_limit_kw": random.uniform(2, 12)},
        "pv": {"peak_kw": peak_kw, "curtailable": bool(random.random() < 0.7)},
        "battery": [_battery(random, f"battery {number}") for number in range(random.choice([1, 1, 1, 2]))],
    }
    sessions = []
    if random.random() < 0.5:
        document["ev"] = [{"name": "car", "charge_kw": float(random.choice([3.7, 7.4, 11]))}]
        sessions = [_session(random, home.start_s + day * 86400, step_s) for day in range(days)]
    if random.random() < 0.3:
        document["tariff"] = {"demand": [{"price_per_kw": random.uniform(1, 12), "average_minutes": 60}]}
    if random.random() < 0.25:
        document["shaping"] = {str(random.choice(_SHAPING)): random.uniform(0.005, 0.1)}
    return site_of(**document), history, sessions


def _battery(random: np.random.Generator, name: str) -> dict[str, Any]:
    power_kw, efficiency = random.uniform(2, 7), random.uniform(0.88, 0.98)
    return {
        "name": name,
        "capacity_kwh": random.uniform(3, 20),
        "charge_kw": power_kw,
        "discharge_kw": power_kw,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "initial_soc": random.uniform(0, 1),
        "wear_per_kwh": float(random.choice([0, 0.02])),
        "grid_charging": bool(random.random() < 0.8),
        "grid_discharging": bool(random.random() < 0.8),
        **({"final_soc": 0.5} if random.random() < 0.5 else {}),
    }


def _session(random: np.random.Generator, midnight_s: int, step_s: int) -> Session:
    arrival_s = midnight_s + int(random.integers(0, 12)) * 3600
    departure_s = arrival_s + int(random.integers(4 * 3600, 12 * 3600)) // step_s * step_s
    return Session("car", arrival_s, departure_s, random.uniform(3, 25), departure_s)
