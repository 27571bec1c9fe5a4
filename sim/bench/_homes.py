"""The measured homes that the benchmarks of savings share. Each gets the same battery."""

from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError
from drivers.files import History, Options, read_history
from sim.backtest.rows import Backtest
from sim.bench._replanning import measured_column
from sim.generated.sites import site_of

HISTORY_DAYS = 35
EVENING_PEAK = 'buy = [{ from = "16:00", to = "21:00", price = 0.54 }, { price = 0.22 }], sell = 0.05'
CHEAP_NIGHT = 'buy = [{ from = "00:00", to = "05:00", price = 0.12 }, { price = 0.32 }], sell = 0.05'
FLAT = "buy = 0.3, sell = 0.05"
_FONTANA_START_S = 1_470_034_800
_HOUSE = """
site.timezone = "{zone}"
grid = {{ import_limit_kw = 17, export_limit_kw = 10 }}
pv = {{ peak_kw = {peak_kw}, curtailable = true }}
battery = [{{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5, min_soc = 0 }}]
"""
SITE = _HOUSE + f"tariff = {{ {EVENING_PEAK} }}\n".replace("{", "{{").replace("}", "}}")  # with the same two gaps


def required(data: Path | None) -> Path:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    return data


def backtest(zone: str, history: History, tariff: str, policy: str) -> Backtest:
    """Scored after five weeks of history. Prices in the history replace the `tariff`."""
    site = site_of(_HOUSE.format(zone=zone, peak_kw=history.pv_kw.max()) + f"tariff = {{ {tariff} }}")
    return Backtest(site, history, policy, history.start_s + HISTORY_DAYS * 86400)


def home_history(data: Path, home: str) -> tuple[str, History]:
    if home == "sydney":
        history = read_history(data / "series/solarhome_bench/customer12_2011-2012.csv", Options())
        return "Australia/Sydney", replace(history, pv_kw=history.pv_kw * 4 / 1.04)
    if home == "europe":  # the part of 2024 that the home's record covers
        history = read_history(data / "series/home_cet_enphase/hourly_2023-2024.csv", Options())
        load_kw, pv_kw = history.load_kw[8760:], history.pv_kw[8760:]
        sell = measured_column(data, "prices/day_ahead_2024_hourly.csv", "nl_eur_per_kwh")[: len(load_kw)]
        return "Europe/Amsterdam", History(
            history.start_s + 8760 * 3600, 3600, load_kw, pv_kw, 1.21 * sell + 0.15, sell
        )
    load_kw, pv_kw = (
        measured_column(data, f"citylearn_2022/{kind}_kw.csv", f"home_{home[-2:]}") for kind in ("load", "pv")
    )
    return "America/Los_Angeles", History(_FONTANA_START_S, 3600, load_kw, pv_kw)
