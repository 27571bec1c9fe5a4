"""Chooses among series that may all tell of one flow: a counter beside its rows, days beside quarter-hours, a total."""

import numpy as np

from drivers.files.series import Series, add
from drivers.files.units import KW

_TOLERANCE = 0.05  # of the energy, summed over the differences in each interval


def one_flow(rivals: list[Series]) -> Series | None:
    """The finest of those that agree, or the total of the others. None if they tell of different things."""
    if any(series.unit != KW for series in rivals):
        return None
    distinct: list[Series] = []
    for series in sorted(rivals, key=lambda series: (np.median(series.minutes), -series.minutes.sum())):
        if series.values.any() and not any(_agree(kept, series) for kept in distinct):
            distinct.append(series)
    if len(distinct) <= 2:
        return distinct[0] if len(distinct) == 1 else None
    return next((one for one in distinct if _agree(one, add([s for s in distinct if s is not one]))), None)


def _agree(fine: Series, coarse: Series) -> bool:
    within = (coarse.start_s >= fine.start_s[0]) & (coarse.end_s <= fine.end_s[-1])
    counted = np.r_[0, np.cumsum(fine.values * fine.minutes)]
    edges_s = np.column_stack([fine.start_s, fine.end_s]).ravel()
    at_edges = np.column_stack([counted[:-1], counted[1:]]).ravel()
    theirs = np.interp(coarse.end_s, edges_s, at_edges) - np.interp(coarse.start_s, edges_s, at_edges)
    own = (coarse.values * coarse.minutes)[within]
    return bool(own.any() and abs(theirs[within] - own).sum() <= _TOLERANCE * abs(own).sum())
