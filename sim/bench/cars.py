"""The median time of a warm plan with chance constraints, for 3 and 30 cars of each kind."""

import time
from pathlib import Path
from statistics import median

from drivers.files import Session
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import generated_home
from sim.studies.cars.microgrid import KINDS, microgrid


def _median_ms(test: Backtest) -> float:
    """Of the plans made while a car is plugged in."""
    times_ms = []
    for row in test.rows:
        if request := test.observe(row):
            started_s = time.thread_time()
            test.adopt(test.planner.plan(request))
            if any(asset.status().get("plugged") for asset in test.controller.assets):
                times_ms.append((time.thread_time() - started_s) * 1e3)
        test.act(row)
    return median(times_ms[1:])


def _home() -> Backtest:
    """A battery and one car, on 96 even slots and the point forecast."""
    history = generated_home(21)
    site = site_of(
        site={"timezone": "Europe/Amsterdam"},
        control={"horizon_hours": 24, "coarsen_after_hours": 24},
        pv={"peak_kw": 6},
        battery=[{"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}],
        ev=[{"charge_kw": 7.4, "ready_by": "07:00"}],
    )
    evenings_s = range(history.start_s + 18 * 3600, history.start_s + 21 * 86400, 86400)
    sessions = [Session("car", time_s, time_s + 13 * 3600, 15.0) for time_s in evenings_s]
    return Backtest(site, history, "mpc", history.start_s + 14 * 86400, sessions)


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {"home_with_one_car_ms": _median_ms(_home())}
    for cars, hours in ((3, 72), (30, 24)):
        for kind in ("continuous", *KINDS):
            figures[f"{kind}_{cars}_cars_ms"] = _median_ms(microgrid(kind, 0, cars, hours, policy="auto"))
    return figures
