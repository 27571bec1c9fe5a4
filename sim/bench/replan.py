"""A warm and a cold re-plan, a whole `auto` plan, a tick, and a year's backtest."""

import time
from pathlib import Path
from statistics import median

from drivers.files import Session
from edge.core.assembly import build_controller, build_planner, step
from edge.core.forecast.site import HISTORY_DAYS
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.bench._replanning import HOME, quarter_hours, replanning, timed_step_ms
from sim.generated.sites import site_of
from sim.generated.synthetic import generated_home
from sim.plant import Plant

_CAR_AND_FUSE = "ev = [{ charge_kw = 11 }]\ngrid.fuse_a = 25"
_DAYS = (10, 60, 110, 160, 210, 260)


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {}
    for name, cars in (("battery", 0), ("battery_and_car", 1)):
        runs_ms = []
        for day in _DAYS:
            test = replanning(quarter_hours(data, day, 2), cars=cars)
            runs_ms.append([timed_step_ms(test, row) for row in range(72)])
        figures |= _spread(f"warm_{name}", [ms for run_ms in runs_ms for ms in run_ms[1:]])
        figures |= _spread(f"cold_{name}", [run_ms[0] for run_ms in runs_ms])
    history = quarter_hours(data, 20, HISTORY_DAYS + 4)
    test = Backtest(site_of(HOME), history, "auto", history.start_s + HISTORY_DAYS * 86400)
    figures |= _spread("auto_step", [timed_step_ms(test, row) for row in test.rows])
    figures["tick_median_ms"] = _tick_ms(HOME)
    figures["tick_with_car_and_fuse_median_ms"] = _tick_ms(HOME + _CAR_AND_FUSE)
    began = time.perf_counter()
    Backtest(site_of(HOME), generated_home(365, 3600), "mpc").run()
    return figures | {"hourly_year_with_mpc_s": time.perf_counter() - began}


def _spread(name: str, times_ms: list[float]) -> dict[str, float | int | str]:
    return {f"{name}_median_ms": median(times_ms), f"{name}_worst_ms": max(times_ms)}


def _tick_ms(text: str) -> float:
    history, site = generated_home(1), site_of(text)
    sessions = [Session(car.name, history.start_s, history.start_s + 86400, 40.0) for car in site.ev]
    controller, plant = build_controller(site, calendar_for(site.site.timezone)), Plant(site, history, sessions)
    controller.expect_lag(5)  # as in a home
    planner, times_ms = build_planner(controller), []
    for time_s in range(history.start_s + 36000, history.start_s + 39600):
        readings, began = plant.read(time_s), time.perf_counter()
        commands = step(controller, planner, readings)
        times_ms.append(1000 * (time.perf_counter() - began))
        plant.advance(time_s, 1, commands)
    return median(times_ms)
