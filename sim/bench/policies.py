"""Each policy's bill a day on every usable measured home, over all of its data after five weeks of history."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from drivers.errors import InputError
from drivers.files import History, Options, read_history
from sim.backtest.rows import Backtest
from sim.bench._replanning import measured_column
from sim.generated.sites import site_of
from sim.reports.page import progress

_POLICIES = ("none", "self", "mpc", "auto", "oracle")
HOMES = [*(f"fontana_{number:02d}" for number in range(1, 18) if number not in (12, 15)), "europe", "sydney"]
_FONTANA_START_S = 1_470_034_800
SITE = """
site.timezone = "{zone}"
grid = {{ import_limit_kw = 17, export_limit_kw = 10 }}
tariff = {{ buy = [{{ from = "16:00", to = "21:00", price = 0.54 }}, {{ price = 0.22 }}], sell = 0.05 }}
pv = {{ peak_kw = {peak_kw}, curtailable = true }}
battery = [{{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5, min_soc = 0 }}]
"""


def measure(data: Path | None) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    with ProcessPoolExecutor() as pool:
        bills = list(progress(pool.map(_bills, [data] * len(HOMES), HOMES), "homes", len(HOMES)))
    means = [sum(column) / len(bills) for column in zip(*bills, strict=True)]
    figures: dict[str, float | int | str] = {"home": " | ".join([*_POLICIES, "mpc's share", "auto's share"])}
    for home, bill in zip([*HOMES, "mean"], [*bills, means], strict=True):
        _, rule, point, auto, oracle = bill
        shares = [f"{(rule - cost) / (rule - oracle):.0%}" for cost in (point, auto)]
        figures[home] = " | ".join([*(f"{cost:.3f}" for cost in bill), *shares])
    return figures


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


def _bills(data: Path, home: str) -> list[float]:
    zone, history = home_history(data, home)
    site = site_of(SITE.format(zone=zone, peak_kw=history.pv_kw.max()))
    summaries = [Backtest(site, history, policy, history.start_s + 35 * 86400).run().summary() for policy in _POLICIES]
    return [summary["cost"] / summary["days"] for summary in summaries]
