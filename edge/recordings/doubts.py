"""What does not fit in a recording: its energy balance, its sizes and its prices. Each doubt names its remedy."""

from collections.abc import Iterator

import numpy as np

from drivers.files import History
from drivers.files.findings import SIGNS, Findings
from drivers.files.flows import gives_way
from drivers.files.quantities import UNITS
from drivers.files.series import spell_span
from drivers.files.units import KW
from edge.recordings.daylight import daylight_doubts
from edge.recordings.slots import row_prices
from edge.site import Site
from edge.site.currencies import ROUGHLY_PER_EURO, currency_code
from edge.site.zones import calendar_for

_NOTABLE = 0.01  # of an energy
_IMBALANCE = 0.1  # of the load; meters disagree a little, and inverters lose some


def doubts(found: Findings, history: History, rows: dict[str, np.ndarray], site: Site) -> Iterator[str]:
    yield from _of_the_load(found, history)
    yield from _of_the_balance(found, history, rows)
    yield from _of_netting(history, rows, site)
    yield from _of_sizes(found, history, site)
    coarse = [name for name, series in found.series.items() if UNITS[name] == KW and np.median(series.minutes) > 180]
    if coarse:
        yield (
            f"{coarse[0]} has rows of {spell_span(60 * np.median(found.series[coarse[0]].minutes))}, which hide when "
            "the energy flowed, and so what a battery saves; export rows of an hour or less"
        )
    elif "pv" in found.series:
        yield from daylight_doubts(history, site)
    elif "load" not in found.series:
        yield from _of_the_export(history, site)
    yield from _of_prices(history, site)


def _kwh(kw: np.ndarray, history: History) -> float:
    return float(np.nansum(kw)) * history.step_s / 3600


def _of_the_load(found: Findings, history: History) -> Iterator[str]:
    series, below_kwh = found.series, -_kwh(history.load_kw.clip(max=0), history)
    if below_kwh > _NOTABLE * _kwh(abs(history.load_kw), history):
        told = f"the load is negative in {(history.load_kw < 0).sum():,} rows, by {below_kwh:,.1f} kWh in all"
        if "load" in series:
            yield f"{told}; if it is the grid's net flow, give --column grid=NAME"
        else:
            yield (
                f"{told}: more leaves the home than the PV gives. Add a second inverter with --column pv=A+B or a "
                "battery with --column battery=NAME, or check --unit pv=UNIT and --timezone pv=ZONE"
            )
    elif "load" in series and "pv" in series and gives_way(series["load"], series["pv"]):
        yield (
            f"{series['load'].name} vanishes when the sun shines, as a meter's import does, so the PV used at home "
            "may be billed as export; give --column import=NAME, with --export FILE or --column export=NAME"
        )
    if "import" in series and "export" not in series and "pv" in series and history.pv_kw.any():
        yield "no export was found, so all PV counts as used at home; give --export FILE or --column export=NAME"


def _of_the_balance(found: Findings, history: History, rows: dict[str, np.ndarray]) -> Iterator[str]:
    """The meters beside a given load must leave that load. Signed flows may count either way."""
    if not found.witnesses.keys() & {"import", "grid"}:
        return
    rests_kw = [history.load_kw - history.pv_kw]
    for name in found.witnesses:
        signs = (1, -1) if name in ("grid", "battery") else (SIGNS[name],)
        rests_kw = [rest_kw - sign * rows[name] for rest_kw in rests_kw for sign in signs]
    if "import" in found.witnesses and "export" not in found.witnesses:
        rests_kw = [np.where(rows["import"] > 0, rest_kw, rest_kw.clip(min=0)) for rest_kw in rests_kw]
    hour_rows = max(3600 // history.step_s, 1)  # readings that are not taken at one instant agree only over time
    hours = np.arange(len(history)) // hour_rows
    wrong_kwh = min(_kwh(abs(np.bincount(hours, np.nan_to_num(rest_kw))), history) for rest_kw in rests_kw)
    if wrong_kwh > _IMBALANCE * _kwh(abs(history.load_kw), history):
        meter = "import" if "import" in found.witnesses else "grid"
        yield (
            f"the load and the PV do not balance with {', '.join(found.witnesses)}, by {wrong_kwh:,.1f} kWh: a "
            f"battery, a car or an inverter may be missing. --column {meter}=NAME works the load out from the meter"
        )


def _of_netting(history: History, rows: dict[str, np.ndarray], site: Site) -> Iterator[str]:
    if "import" not in rows or "export" not in rows:
        return
    both_kw = np.minimum(rows["import"], rows["export"]).clip(min=0)
    if (both_kwh := _kwh(both_kw, history)) > _NOTABLE * _kwh(rows["import"], history):
        told = f"{both_kwh:,.1f} kWh are both imported and exported within a row, and are netted"
        if history.step_s <= 3600 and not 3600 % history.step_s:
            buy, sell = row_prices(site, calendar_for(site.site.timezone), history)
            lower = f"{_kwh(both_kw * (buy - sell), history):,.2f} {site.site.currency}".rstrip()
            told += f", so the bill without control is {lower} less than where a meter counts each way"
        yield f"{told}; a file with shorter rows narrows that"


def _of_sizes(found: Findings, history: History, site: Site) -> Iterator[str]:
    name = next(name for name in ("load", "import", "grid") if name in found.series)
    mean_kw = float(abs(history.load_kw).mean())
    if mean_kw > (site.grid.import_limit_kw or 100) + history.pv_kw.mean() or 0 < mean_kw < 0.01:
        yield f"the load averages {mean_kw:,.3g} kW, which is unlikely; if its unit is wrong, give --unit {name}=UNIT"
    peak_kw, rated_kw = float(np.percentile(history.pv_kw, 99)), site.pv.peak_kw if site.pv else 0
    if "pv" not in found.series:
        if rated_kw and not history.pv_kw.any():
            yield "the site has [pv], but the data has none; give --pv FILE or --column pv=NAME"
    elif rated_kw and (peak_kw > 1.5 * rated_kw or 0 < history.pv_kw.max() < 0.005 * rated_kw):
        yield (
            f"the PV reaches {history.pv_kw.max():,.3g} kW, but the site's peak_kw is {rated_kw:g}; "
            "if its unit is wrong, give --unit pv=UNIT"
        )
    elif not rated_kw and peak_kw > 100 * mean_kw > 0:
        yield f"the PV reaches {peak_kw:,.3g} kW, a hundred times the load; if its unit is wrong, give --unit pv=UNIT"


def _of_the_export(history: History, site: Site) -> Iterator[str]:
    """What stands in for the PV may be a battery's export, or an import with the other sign."""
    if any("at night" in doubt for doubt in daylight_doubts(history, site)):
        yield (
            "the home exports at night. If the columns are swapped, give --column import=NAME and export=NAME, or "
            "grid=-NAME; if a battery does it, --column battery=NAME; if the times are in another zone, --timezone"
        )


def _of_prices(history: History, site: Site) -> Iterator[str]:
    dearest = max(abs(rate.price) for rate in site.tariff.buy)
    usual = max(dearest, 0.3 * ROUGHLY_PER_EURO.get(currency_code(site.site.currency), 1))
    for side, prices in (("buy", history.buy), ("sell", history.sell)):
        typical = 0 if prices is None else float(np.median(abs(prices)))
        if typical > 8 * usual or (side == "buy" and 0 < typical < usual / 100):
            yield (
                f"{side} prices are about {typical:.3g} per kWh, which is implausible; if they are in cents or per "
                f"MWh, give --unit {side}=ct/kWh or {side}=EUR/MWh, or the same for wholesale"
            )
    if history.buy is not None and history.sell is not None and (history.sell > history.buy).mean() > 0.5:
        yield "selling mostly pays more than buying costs; if they are swapped, give --column buy=NAME and sell=NAME"
