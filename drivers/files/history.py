"""A home's load, PV and prices on one even grid."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.batches import MAX_ROWS
from drivers.files.findings import PRICES, SIGNS, Findings
from drivers.files.gather import gather
from drivers.files.options import Options
from drivers.files.quantities import OWN_NAMES
from drivers.files.series import Series, describe_gaps, spell_span
from drivers.files.units import words
from drivers.files.zones import DAY_S, spell

_ROUND_STEPS_S = (1, 5, 10, 30, 60, 300, 600, 900, 1800, 3600)
_NIGHT_S = 18 * 3600  # inverters often write no rows in the dark
_WEATHER = ("outdoor", "pv_forecast")  # which a history can do without


@dataclass(frozen=True, eq=False)
class History:
    start_s: int  # UTC, of the first row
    step_s: int
    load_kw: np.ndarray
    pv_kw: np.ndarray
    buy: np.ndarray | None = None
    sell: np.ndarray | None = None
    outdoor_c: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)  # gaps filled and assumptions made
    pv_forecast_kw: np.ndarray | None = None  # what a weather service expected for each row

    def __len__(self) -> int:
        return len(self.load_kw)


def read_history(path: str | Path, options: Options) -> History:
    """Read the main file and any others that the options name, over the time that they all cover."""
    found = gather(path, options)
    history = history_of(found, options.step_s)
    taken = [name for name, series in found.series.items() if OWN_NAMES.get(words(series.name)) != name]
    history.notes[:0] = [f"{name} is taken from {found.origins[name]}" for name in taken]
    return history


def history_of(found: Findings, step_s: int | None = None) -> History:
    notes = list(found.notes)
    start_s, step_s, count = _grid(found, step_s, notes)
    means = {name: series.means(start_s, step_s, count) for name, series in found.series.items()}
    if "import" in means and "export" in means:  # some portals leave out the direction that is idle
        for own, other in (("import", "export"), ("export", "import")):
            means[own] = np.where(np.isnan(means[own]) & (means[other] > 0), 0, means[own])
    columns = {}
    for name, values in means.items():
        try:
            columns[name] = _filled(found.where, name, found.series[name], values, start_s, step_s, notes)
        except InputError as error:
            if name not in _WEATHER:
                raise
            notes.append(f"not used: {error}")
    load_kw, pv_kw = _load_and_pv(columns, notes)
    buy, sell, outdoor_c, pv_forecast_kw = map(columns.get, ("buy", "sell", "outdoor", "pv_forecast"))
    return History(start_s, step_s, load_kw, pv_kw, buy, sell, outdoor_c, notes, pv_forecast_kw)


def _own_step_s(series: Series) -> tuple[int, bool]:
    """A series' step, and whether its rows lie on it. For uneven rows, a round step near their usual length."""
    length_s = series.end_s - series.start_s
    shortest_s = int(length_s.min())
    even = not (length_s % shortest_s).any() and not ((series.start_s - series.start_s[0]) % shortest_s).any()
    if even and (shortest_s >= 60 or (length_s == shortest_s).mean() > 0.9) and shortest_s <= 6 * 3600:
        return shortest_s, True
    length_s = np.sort(length_s)
    usual_s = length_s[np.searchsorted(np.cumsum(length_s), length_s.sum() / 2)]
    return next((step_s for step_s in _ROUND_STEPS_S if step_s >= 0.9 * usual_s), _ROUND_STEPS_S[-1]), False


def _grid(findings: Findings, step_s: int | None, notes: list[str]) -> tuple[int, int, int]:
    """The load's own rows, made shorter if prices change within them, and cut to where every series has begun."""
    path, found, main = findings.where, findings.series, findings.main
    own_s, even = _own_step_s(main)
    if not even:
        notes.append(f"{main.name} has uneven or very long rows, which are averaged over {spell_span(step_s or own_s)}")
    if step_s is None:
        prices_s = [_own_step_s(found[name])[0] for name in PRICES if name in found]
        step_s = min([own_s, *(price_s for price_s in prices_s if own_s % price_s == 0)])
        if step_s < own_s:
            notes.append(f"rows of {spell_span(own_s)} are split to follow prices of {spell_span(step_s)}")
    first_s, last_s = int(main.start_s[0]), int(main.end_s[-1])
    origin_s = first_s if even and step_s <= own_s else 0
    for name, series in found.items():
        if name in _WEATHER:
            continue
        margin_s = _NIGHT_S if name == "pv" else _margin_s(name, series)
        begins_s, ends_s = int(series.start_s[0]), int(series.end_s[-1])
        if begins_s >= last_s or ends_s <= first_s:
            raise InputError(
                f"{path}: {name} runs {_span(begins_s, ends_s, main)}, the rest {_span(first_s, last_s, main)}"
            )
        narrowed = (
            begins_s if begins_s - margin_s > first_s else first_s,
            ends_s if ends_s + margin_s < last_s else last_s,
        )
        if narrowed != (first_s, last_s):
            first_s, last_s = narrowed
            notes.append(f"only the time {_span(first_s, last_s, main)} is used, as {name} covers no more")
    start_s = first_s - (first_s - origin_s) % step_s
    count = -((start_s - last_s) // step_s)
    if count > MAX_ROWS:
        raise InputError(
            f"{path}: the time {_span(first_s, last_s, main)} has more steps of {spell_span(step_s)} than the limit "
            f"of {MAX_ROWS:,}; look for a mistyped date, or give a longer --step-minutes"
        )
    return start_s, step_s, count


def _margin_s(name: str, series: Series) -> int:
    """A flow whose idle rows are left out may begin late for that reason alone."""
    return _NIGHT_S if name in SIGNS and len(series.gaps()[0]) and series.values.all() else 0


def _span(first_s: int, last_s: int, series: Series) -> str:
    return f"from {spell(first_s, series.zone)} to {spell(last_s, series.zone)}"


def _filled(
    path: str, name: str, series: Series, values: np.ndarray, start_s: int, step_s: int, notes: list[str]
) -> np.ndarray:
    missing = np.isnan(values)
    if not missing.any():
        return values
    edges_s = start_s + step_s * np.flatnonzero(np.diff(missing, prepend=False, append=False))
    gaps = describe_gaps(edges_s[::2], edges_s[1::2], series.zone)
    solar = name in ("pv", "pv_forecast")
    if missing.all() or (missing.mean() > (0.9 if solar else 0.5) and missing.sum() * step_s > DAY_S):
        raise InputError(f"{path}: {name} is mostly missing: it has {gaps}; look for a mistyped date, or cut the file")
    how = "from the same time on an earlier day, or else " + ("as zero" if solar else "from the row before")
    if missing[0] and not solar:
        how += "; at the start, from the first value"
    notes.append(f"{name} has {gaps}; filled {how}")
    return fill_from_past(values, max(round(DAY_S / step_s), 1), 0.0 if solar else None)


def fill_from_past(values: np.ndarray, day_rows: int, otherwise: float | None) -> np.ndarray:
    """Only earlier rows are used, since a backtest must not see the future through a gap."""
    by_day = np.pad(values, (0, -len(values) % day_rows), constant_values=np.nan).reshape(-1, day_rows)
    values = _carried_down(by_day).ravel()[: len(values)]
    if otherwise is None:
        values, otherwise = _carried_down(values), values[~np.isnan(values)][0]
    return np.nan_to_num(values, nan=otherwise)


def _carried_down(values: np.ndarray) -> np.ndarray:
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.take_along_axis(values, np.maximum.accumulate(np.where(np.isnan(values), 0, rows), axis=0), axis=0)


def _load_and_pv(columns: dict[str, np.ndarray], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Whatever is moved between the two, their difference stays what was measured."""
    pv_kw = columns.get("pv")
    if "load" in columns:
        load_kw = columns["load"]
        pv_kw = np.zeros(len(load_kw)) if pv_kw is None else pv_kw
    else:
        net_kw = np.sum([sign * columns[name] for name, sign in SIGNS.items() if name in columns], axis=0)
        if pv_kw is None:
            pv_kw = np.maximum(columns.get("export", 0), -net_kw).clip(0)
            if pv_kw.any():
                notes.append(
                    "there is no PV column, so export stands for PV; what the home used directly is in neither"
                )
        load_kw = net_kw + pv_kw
    if pv_kw.min() < 0:
        notes.append("negative PV, an inverter's own use, is counted as load")
        load_kw, pv_kw = load_kw - pv_kw.clip(max=0), pv_kw.clip(min=0)
    return load_kw, pv_kw
