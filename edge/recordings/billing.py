"""The bill for a run, worked out from the grid flow alone."""

from collections import defaultdict

import numpy as np

from edge.core.bill.calendar import Calendar
from edge.core.bill.peaks import billing_period
from edge.site.tariff import Demand


def energy_cost(grid_kw: np.ndarray, buy: np.ndarray, sell: np.ndarray, step_s: int) -> float:
    return float(np.sum(np.where(grid_kw > 0, buy, sell) * grid_kw) * step_s / 3600)


def demand_cost(charge: Demand, calendar: Calendar, start_s: int, step_s: int, grid_kw: np.ndarray) -> float:
    interval_s = max(charge.average_minutes * 60, step_s)
    imported_kws: dict[int, float] = defaultdict(float)
    for row, kw in enumerate(grid_kw.tolist()):
        time_s = start_s + row * step_s
        imported_kws[time_s - (time_s + calendar.offset_s(time_s)) % interval_s] += max(kw, 0.0) * step_s
    peaks_kw: dict[int, float] = defaultdict(float)
    for time_s, energy_kws in imported_kws.items():
        if calendar.within(charge, time_s):
            period = billing_period(charge, calendar, time_s)
            peaks_kw[period] = max(peaks_kw[period], energy_kws / interval_s)
    return charge.price_per_kw * sum(max(peak_kw - charge.free_kw, 0.0) for peak_kw in peaks_kw.values())
