"""Tells the owner what was taken from the files, before anything is billed."""

from collections.abc import Iterator

import numpy as np

from drivers.files import History
from drivers.files.findings import SIGNS, Findings
from drivers.files.quantities import UNITS
from drivers.files.series import spell_span
from drivers.files.units import KW
from edge.site.zones import iso_time


def on_rows(found: Findings, history: History) -> dict[str, np.ndarray]:
    """Every quantity as it was read, on the history's rows, with NaN in the gaps."""
    every = found.witnesses | found.series
    return {name: series.means(history.start_s, history.step_s, len(history)) for name, series in every.items()}


def account_lines(found: Findings, history: History, rows: dict[str, np.ndarray], timezone: str) -> Iterator[str]:
    edges_s = (history.start_s, history.start_s + len(history) * history.step_s)
    first, last = (iso_time(time_s, timezone)[:16].replace("T", " ") for time_s in edges_s)
    yield f"The data runs from {first} to {last} ({timezone}), in rows of {spell_span(history.step_s)}:"
    billed = {"load": history.load_kw, "pv": history.pv_kw, "buy": history.buy, "sell": history.sell}
    origins = {"pv": "none", "buy": "the site's [tariff]", "sell": "the site's [tariff]"} | found.origins
    if "load" not in found.series:
        terms = " ".join(f"{'-+'[sign > 0]} {name}" for name, sign in SIGNS.items() if name in found.series)
        origins["load"] = f"worked out as pv {terms}"
        if not found.series.keys() & {"pv", "battery", "charge", "discharge"}:
            origins["load"] = "what came from the grid"
        if "pv" not in found.series and history.pv_kw.any():
            origins["pv"] = "what left the home, for want of a PV column"
    for name in dict.fromkeys(["load", "pv", *found.series, *found.witnesses, "buy", "sell"]):
        values = billed[name] if name in billed else rows[name]
        checks = "; only to check the balance" * (name in found.witnesses)
        yield f"  {name:<12}{_total(name, values, history.step_s):>24}  {origins[name]}{checks}"
    for path, names in found.unused.items():
        yield f"  not used in {path}: {', '.join(f'{name!r:.80}' for name in names)}"


def _total(name: str, values: np.ndarray | None, step_s: int) -> str:
    if values is None or np.isnan(values).all():
        return ""
    if UNITS[name] == KW:
        return f"{np.nansum(values) * step_s / 3600:,.1f} kWh"
    return f"mean {np.nanmean(values):.{4 if name != 'outdoor' else 1}f} {UNITS[name]}"
