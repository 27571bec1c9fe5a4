"""A generated winter home whose site file is right, or 30% off either way: what is learnt, and what that is worth."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files import History
from edge.site import Site
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import generated_home

_LIVE_DAYS, _ROW_DAYS, _STEP_S = 3, 14, 1800


def _home(off: float, learn: bool = True) -> Site:
    """With a positive `off`, the battery is smaller and less efficient, and the building lighter and leakier."""
    efficiency = 0.95 * (1 - max(off, 0.0)) ** 0.5
    battery = {"capacity_kwh": 10 * (1 - off), "charge_kw": 4, "discharge_kw": 4, "learn": learn}
    room = {"name": "room", "kind": "heating", "power_kw": 2, "min_kw": 0.5, "cop": 3.5, "min_c": 19, "max_c": 22}
    tank = {"name": "tank", "kind": "hot_water", "power_kw": 2, "min_c": 45, "max_c": 65}
    tank["draws"] = [{"from": "07:00", "to": "08:00", "kwh": 2}, {"from": "20:00", "to": "22:00", "kwh": 3}]
    return site_of(
        site={"timezone": "Europe/Amsterdam"},
        control={"horizon_hours": 24, "slot_minutes": 30, "tick_seconds": 10, "stale_seconds": 45},
        pv={"peak_kw": 3},
        tariff={"buy": [{"from": "00:00", "to": "06:00", "price": 0.12}, {"price": 0.35}], "sell": 0.04},
        battery=[battery | {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}],
        thermal=[
            room | {"capacity_kwh_per_c": 4 * (1 - off), "loss_kw_per_c": 0.15 * (1 + off), "learn": learn},
            tank | {"capacity_kwh_per_c": 0.23 * (1 + off), "loss_kw_per_c": 0.003 * (1 - off), "learn": learn},
        ],
    )


def _winter(days: int) -> History:
    home = generated_home(days, _STEP_S, peak_kw=3)
    day = np.arange(len(home)) * _STEP_S / 86400
    return replace(home, buy=None, sell=None, outdoor_c=5 + 4 * np.sin(2 * np.pi * day - 2.4) + 2 * np.sin(day))


def _errors_percent(run: Backtest) -> tuple[float, float]:
    """The worst of the battery's values in use, and of the thermal ones."""
    learning, cells = run.controller.learning, run.truth.battery[0]
    found = learning.status(cells.name, None)
    round_trip = cells.charge_efficiency * cells.discharge_efficiency
    storage = [found["capacity_kwh"]["used"] / cells.capacity_kwh, found["round_trip"]["used"] / round_trip]
    heat = [
        value["used"] / getattr(table, key)
        for table in run.truth.thermal
        for key, value in learning.status(table.name, None).items()
    ]
    return 100 * max(abs(ratio - 1) for ratio in storage), 100 * max(abs(ratio - 1) for ratio in heat)


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {}
    for name, off in (("right", 0.0), ("worse", 0.3), ("better", -0.3)):
        live = LiveBacktest(_home(0.0), _winter(_LIVE_DAYS), truth=_home(off)).run()
        figures[f"{name}_battery_error_percent"], figures[f"{name}_heat_error_percent"] = _errors_percent(live)
        for told, site in (("fixed", _home(0.0, False)), ("learnt", _home(0.0)), ("told", _home(off, False))):
            summary = Backtest(site, _winter(_ROW_DAYS), truth=_home(off)).run().summary()
            figures[f"{name}_{told}_cost"] = summary["cost"]
            figures[f"{name}_{told}_discomfort_c_hours"] = summary["discomfort_c_hours"]
    return figures
