"""The re-planning problem that the speed benchmarks share: batteries and cars on even quarter-hours."""

import csv
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.files import History, Session
from edge.core.forecast.site import HISTORY_DAYS
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home

NOON_S = JUNE_2026_S + 12 * 3600
CAR_SLOTS, CAR_KWH, CAR_KW = (24, 76), 20.0, 7.4
BATTERY_KWH, CHARGE_KW, DISCHARGE_KW, EFFICIENCY = 10.0, 5.0, 4.75, 0.95
IMPORT_KW, EXPORT_KW = 17.0, 10.0
PRICES = ("market", "negative", "selling_above")
HOME = """
site.timezone = "Europe/Amsterdam"
tariff = { buy = [{ from = "00:00", to = "05:00", price = 0.08 }, { price = 0.27 }], sell = 0.15 }
pv = { peak_kw = 6, curtailable = true }
battery = [{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5 }]
"""


def measured_column(data: Path, file: str, name: str) -> np.ndarray:
    with open(data / "series" / file, newline="") as rows:
        return np.array([float(row[name]) for row in csv.DictReader(rows)])


def quarter_hours(data: Path | None, day: int, days: int) -> History:
    """From noon on `day`: the Ausgrid home with 4 kWp on Austrian prices, or a generated home without the data."""
    if data is None:
        home = generated_home(days + 1, seed=day)
        columns = [np.asarray(values)[48:] for values in (home.load_kw, home.pv_kw, home.buy, home.sell)]
    else:
        load_kw, pv_kw = (
            np.repeat(measured_column(data, "solarhome_bench/customer12_2011-2012.csv", name), 2)
            for name in ("load_kw", "pv_kw")
        )
        sell = measured_column(data, "prices/day_ahead_at_15min_2025-2026.csv", "at_eur_per_kwh")
        columns = [values[day * 96 + 48 :] for values in (load_kw, pv_kw * 4 / 1.04, 1.21 * sell + 0.15, sell)]
    load_kw, pv_kw, buy, sell = (values[: days * 96] for values in columns)
    return History(NOON_S, 900, load_kw, pv_kw, buy, sell)


def replanning(history: History, hours: int = 24, batteries: int = 1, cars: int = 1, solver: str = "osqp") -> Backtest:
    """A controller that knows the future. The site grows with its batteries; each car comes once."""
    text = f'[control]\nhorizon_hours = {hours}\ncoarsen_after_hours = {hours}\nsolver = "{solver}"\n'
    text += f"[grid]\nimport_limit_kw = {IMPORT_KW * batteries}\nexport_limit_kw = {EXPORT_KW * batteries}\n"
    for number in range(batteries):
        text += f'[[battery]]\nname = "battery {number}"\ncapacity_kwh = {BATTERY_KWH + number / 4}\n'
        text += f"charge_kw = {CHARGE_KW}\ndischarge_kw = {DISCHARGE_KW}\nmin_soc = 0\nfinal_soc = 0.5\n"
        text += f"charge_efficiency = {EFFICIENCY}\ndischarge_efficiency = {EFFICIENCY}\n"
    text += "".join(f'[[ev]]\nname = "car {n}"\ncharge_kw = {CAR_KW}\nfrom_battery = true\n' for n in range(cars))
    arrival_s, departure_s = (history.start_s + slot * 900 for slot in CAR_SLOTS)
    sessions = [Session(f"car {n}", arrival_s + n * 900, departure_s, CAR_KWH, departure_s) for n in range(cars)]
    grown = History(
        history.start_s, 900, history.load_kw * batteries, history.pv_kw * batteries, history.buy, history.sell
    )
    return Backtest(site_of(text), grown, "oracle", sessions=sessions)


def mean_step_ms(data: Path | None, prices: str, days: int = 7) -> float:
    """The CPU time of a row in a backtest of `auto` with the defaults, plant and all, over a week in each season."""
    spent_s = rows = 0.0
    for day in (10, 100, 170, 240):
        history = quarter_hours(data, day, HISTORY_DAYS + days)
        market = np.asarray(history.sell)
        if prices == "negative":  # in the cheapest tenth of the slots, importing pays
            market = market - np.quantile(market[HISTORY_DAYS * 96 :], 0.1)
            history = replace(history, buy=1.21 * market + 0.005, sell=market - 0.01)
        elif prices == "selling_above":
            history = replace(history, buy=None, sell=None)
        test = Backtest(site_of(HOME), history, "auto", history.start_s + HISTORY_DAYS * 86400)
        began = time.process_time()
        test.run()
        spent_s, rows = spent_s + time.process_time() - began, rows + len(test.rows)
    return 1000 * spent_s / rows


def timed_step_ms(test: Backtest, row: int) -> float:
    """The CPU time from the readings to the commands, with a whole new plan. The plant's own work is left out."""
    test.controller.replan()
    test.publish_prices(test.time_s(row))
    controller, readings = test.controller, test.plant.read(test.time_s(row))
    began = time.process_time()
    controller.observe(readings)
    if request := controller.request():
        controller.adopt(test.planner.plan(request))
    commands = controller.decide()
    elapsed_s = time.process_time() - began
    test.plant.advance(test.time_s(row), test.history.step_s, commands)
    return 1000 * elapsed_s
