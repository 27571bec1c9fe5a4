"""Feedback at the connection point on measured fast data, behind delays, a slow meter and an inaccurate inverter."""

import csv
import dataclasses
import math
from collections import deque
from datetime import datetime
from pathlib import Path

import numpy as np

from edge.core.assembly import build_controller
from edge.core.tick.readings import Readings
from edge.site import Site
from edge.site.feedback import Feedback
from edge.site.home import Battery, Control
from edge.site.zones import calendar_for
from sim.generated.synthetic import JUNE_2026_S

BATTERY = Battery(capacity_kwh=10.0, charge_kw=5.0, discharge_kw=5.0)
_PEAK_KW = 5.0


@dataclasses.dataclass(frozen=True)
class Hardware:
    """On top of these, each setpoint takes a tick to arrive and each reading a tick to come back."""

    gain: float = 0.93  # of its setpoint that the inverter delivers
    inverter_lag_s: float = 0.2
    meter_period_s: float = 1.0  # the meter shows its mean over the last whole period
    meter_delay_ticks: int = 0
    battery_delay_ticks: int = 0


@dataclasses.dataclass
class Run:
    grid_kw: np.ndarray
    grid_kvar: np.ndarray
    ordered_kw: np.ndarray
    soc: np.ndarray


def site_with(feedback: Feedback | None, tick_s: float, battery: Battery = BATTERY) -> Site:
    return Site(control=Control(tick_seconds=tick_s, policy="self"), battery=(battery,), feedback=feedback)


def closed_loop(site: Site, demand_kw: np.ndarray, hardware: Hardware, demand_kvar: float = 0.0) -> Run:
    """The real controller, with a value of load less PV for each tick. Powers are complex: kW + j kvar."""
    tick_s, table = site.control.tick_seconds, site.battery[0]
    controller = build_controller(site, calendar_for("UTC"))
    controller.expect_lag(site.control.stale_seconds / 3)
    settling, period = 1 - math.exp(-tick_s / hardware.inverter_lag_s), max(round(hardware.meter_period_s / tick_s), 1)
    soc, battery, setpoint, age = table.initial_soc, 0j, 0j, 0
    flows = deque([complex(demand_kw[0], demand_kvar)], period)
    metered = deque([flows[0]] * (hardware.meter_delay_ticks + 1), hardware.meter_delay_ticks + 1)
    reported = deque([0j] * (hardware.battery_delay_ticks + 1), hardware.battery_delay_ticks + 1)
    rows = []
    for number, kw in enumerate(demand_kw.tolist()):
        meter = {"grid_kw": metered[0].real, "grid_kvar": metered[0].imag, "age_s": age * tick_s}
        own = {"battery_kw": reported[0].real, "battery_kvar": reported[0].imag, "soc": soc}
        controller.observe(Readings(JUNE_2026_S + int(number * tick_s), meter, {table.name: own}))
        battery += settling * (hardware.gain * setpoint - battery)
        ordered = controller.decide().assets[table.name] or {}
        setpoint = complex(ordered["battery_kw"], ordered.get("battery_kvar") or 0.0)
        soc += battery.real * tick_s / 3600 / table.capacity_kwh
        flows.append(complex(kw, demand_kvar) + battery)
        age = (number + 1) % period
        metered.append(metered[-1] if age else sum(flows) / len(flows))
        reported.append(battery)
        rows.append((flows[-1].real, flows[-1].imag, setpoint.real, soc))
    return Run(*np.array(rows).T)


def measured_series(path: Path, tick_s: float) -> np.ndarray:
    """The first day of the file's second column, each value held until the next."""
    with path.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    times_s = np.array([float(t) if t.isdecimal() else datetime.fromisoformat(t).timestamp() for t, *_ in rows])
    at_s = times_s[0] + np.arange(round(86400 / tick_s)) * tick_s
    return np.array([float(row[1]) for row in rows])[np.searchsorted(times_s, at_s + 1e-6) - 1]


def _demands_kw(folder: Path, tick_s: float) -> dict[str, np.ndarray]:
    """Of each day, the two whole hours in which the flow moves most."""

    def liveliest(day_kw: np.ndarray) -> np.ndarray:
        hours_kw = day_kw.reshape(24, -1)
        travel_kw = np.abs(np.diff(hours_kw)).sum(axis=1)
        first = int(np.argmax(travel_kw[:-1] + travel_kw[1:]))
        return hours_kw[first : first + 2].ravel()

    load_kw, sun = (
        measured_series(folder / name, tick_s) for name in ("uci_house_load_1min_2d.csv", "pv_cloudy_day_1s.csv")
    )
    return {
        "cloudy": liveliest(load_kw - _PEAK_KW * sun),
        "meter": liveliest(measured_series(folder / "meter_net_power_5s_1d.csv", tick_s)),
    }


def minute_swing_kw(grid_kw: np.ndarray, tick_s: float) -> float:
    """The 99th percentile of the change from one minute's mean to the next."""
    return float(np.percentile(np.abs(np.diff(grid_kw.reshape(-1, round(60 / tick_s)).mean(axis=1))), 99))


def measure(data: Path | None) -> dict[str, float | int | str]:
    if data is None:
        return {"skipped": "needs the measured data"}
    figures: dict[str, float | int | str] = {}
    roomy = dataclasses.replace(BATTERY, capacity_kwh=200.0, charge_kw=10.0, discharge_kw=10.0)  # never at a limit
    for tick_s, hardware, delay_s in ((1.0, Hardware(), 1.0), (0.1, Hardware(meter_period_s=0.2), 0.5)):
        for name, demand_kw in _demands_kw(data / "series" / "fast", tick_s).items():
            label = f"{name}_{1 / tick_s:g}hz"
            figures[f"{label}_error_uncontrolled_kw"] = float(np.mean(np.abs(demand_kw)))
            for mode, table in (("dispatch", None), ("feedback", Feedback(delay_seconds=delay_s))):
                run = closed_loop(site_with(table, tick_s, roomy), demand_kw, hardware)
                figures[f"{label}_error_{mode}_kw"] = float(np.mean(np.abs(run.grid_kw)))
            table = Feedback(mode="smooth", grid_ramp_kw_per_minute=0.2, delay_seconds=delay_s)
            run = closed_loop(site_with(table, tick_s), demand_kw, hardware)
            figures[f"{label}_swing_uncontrolled_kw"] = minute_swing_kw(demand_kw, tick_s)
            figures[f"{label}_swing_smoothed_kw"] = minute_swing_kw(run.grid_kw, tick_s)
            figures[f"{label}_soc_smoothed"] = f"{run.soc.min():.2f} to {run.soc.max():.2f}"
    return figures
