"""What a weather service's PV forecast saves, on measured roofs with the forecasts that were really made for them."""

import csv
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.files import History
from sim.bench import _homes
from sim.bench._replanning import measured_column
from sim.reports.page import progress

_ROOFS = "gefcom2014_solar/hourly_2012-2013.csv"
_PEAK_KW, _KW_PER_W_M2 = 5.0, 0.86e-3  # for each kWp, as from a service that knows nothing of the roof
_DAYS = 120
_SEASON_DAYS = {"load": 62, "prices": 272}  # from the start of each record to Sydney's April, half a year apart


def measure(data: Path | None) -> dict[str, float | int | str]:
    data = _homes.required(data)
    names = "self | auto | auto, with the forecast | oracle | share | share, with the forecast"
    figures: dict[str, float | int | str] = {"bill a day": names}
    for tariff in ("cheap_night", "day_ahead"):
        bills = [_bills(_history(data, roof, tariff == "day_ahead")) for roof in progress((1, 2, 3), tariff)]
        rule, blind, told, oracle = np.mean(bills, axis=0)
        shares = [f"{(rule - cost) / (rule - oracle):.0%}" for cost in (blind, told)]
        figures[tariff] = " | ".join([*(f"{cost:.3f}" for cost in (rule, blind, told, oracle)), *shares])
    return figures


def _history(data: Path, roof: int, on_market: bool) -> History:
    """A roof above the load of the Fontana home of the same number, matched by season and time of day.

    Each roof is scored on its own third of the year.
    """
    rows = slice(24 * _DAYS * (roof - 1), 24 * (_DAYS * roof + _homes.HISTORY_DAYS))
    with open(data / "series" / _ROOFS, newline="") as file:
        starts = [datetime.fromisoformat(row["start"]) for row in csv.DictReader(file)]
    hours = np.array([24 * (start.date() - starts[0].date()).days + start.hour for start in starts[rows]])

    def matched(kind: str, file: str, name: str) -> np.ndarray:
        return measured_column(data, file, name)[(hours + 24 * _SEASON_DAYS[kind]) % (364 * 24)]

    history = History(
        int(starts[rows.start].timestamp()),
        3600,
        matched("load", "citylearn_2022/load_kw.csv", f"home_{roof:02d}"),
        _PEAK_KW * measured_column(data, _ROOFS, f"pv_{roof}_per_kwp")[rows],
        pv_forecast_kw=_PEAK_KW * _KW_PER_W_M2 * measured_column(data, _ROOFS, f"ghi_forecast_{roof}_w_m2")[rows],
    )
    sell = matched("prices", "prices/day_ahead_2024_hourly.csv", "nl_eur_per_kwh")
    return replace(history, buy=1.21 * sell + 0.15, sell=sell) if on_market else history


def _bills(history: History) -> list[float]:
    blind = replace(history, pv_forecast_kw=None)
    runs = ((blind, "self"), (blind, "auto"), (history, "auto"), (blind, "oracle"))
    totals = [
        _homes.backtest("Australia/Sydney", own, _homes.CHEAP_NIGHT, policy).run().summary() for own, policy in runs
    ]
    return [total["cost"] / total["days"] for total in totals]
