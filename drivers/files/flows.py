"""What the values of a home's flows tell where their names do not."""

from itertools import product

import numpy as np

from drivers.files.findings import SIGNS
from drivers.files.series import Series

_MOST_SAMPLES = 100_000


def _sampled(main: Series, *others: Series) -> np.ndarray:
    """A row for each series, at the times of `main` at which all are known."""
    times_s = ((main.start_s + main.end_s) // 2)[:: 1 + len(main) // _MOST_SAMPLES]
    values = np.array([series.at(times_s) for series in (main, *others)])
    return values[:, ~np.isnan(values).any(axis=0)]


def gives_way(consumption: Series, sun: Series) -> bool:
    """Whether it all but vanishes under a strong sun, as a meter's import does and a home's load does not."""
    used_kw, sun_kw = _sampled(consumption, sun)
    if not sun_kw.any():
        return False
    strong = sun_kw >= 0.5 * np.percentile(sun_kw[sun_kw != 0], 90)
    dark_kw = np.median(used_kw[sun_kw <= np.percentile(sun_kw, 25)])
    return bool(strong.any() and np.median(used_kw[strong]) < 0.15 * dark_kw)


def runs_both_ways(series: Series) -> bool:
    """Whether a notable part of its energy has each sign, as the grid's net flow has."""
    kwh = series.values * series.minutes
    return bool(min(kwh.clip(min=0).sum(), -kwh.clip(max=0).sum()) > 0.01 * abs(kwh).sum())


def turned_signs(found: dict[str, Series], doubtful: list[str]) -> list[str]:
    """Those of the doubtful flows that count the other way than ours, going by the load that they leave.

    A true load is never negative. Where either sign keeps it so, a battery's wrong one doubles its swings.
    """
    names = [name for name in found if name in SIGNS or name == "pv"]
    flows = dict(zip(names, _sampled(*(found[name] for name in names)), strict=True))
    if not doubtful or not flows[names[0]].size:
        return []
    choices = [
        [name for name, turn in zip(doubtful, turns, strict=True) if turn]
        for turns in product((False, True), repeat=len(doubtful))
    ]
    loads_kw = np.array(
        [
            np.sum([SIGNS.get(name, 1) * (-kw if name in turned else kw) for name, kw in flows.items()], axis=0)
            for turned in choices
        ]
    )
    negative = -loads_kw.clip(max=0).sum(axis=1)
    sound = np.flatnonzero(negative <= 1.5 * negative.min() + 0.01 * abs(loads_kw).sum(axis=1).min())
    usual = [number for number in sound if "grid" not in choices[number]] or list(sound)
    return choices[min(usual, key=lambda number: loads_kw[number].std())]
