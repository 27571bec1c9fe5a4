"""The scenarios of the stochastic program: a few real days that stand for all of them."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from drivers.errors import InputError
from sim.studies.size.home import YEAR_DAYS, Home

_DAYS_KEPT = 60


@dataclass(frozen=True)
class Days:
    """A row for each day, and a column for each of its slots."""

    load_kw: np.ndarray
    pv_per_kw: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    starts_s: np.ndarray
    weights: np.ndarray  # how many days of a year each stands for

    def mean(self) -> "Days":
        """The mean day. It takes its weekday and month from the day that weighs most."""
        series = (self.load_kw, self.pv_per_kw, self.buy, self.sell)
        means = [np.average(values, axis=0, weights=self.weights)[None] for values in series]
        return Days(
            means[0], means[1], means[2], means[3], self.starts_s[[self.weights.argmax()]], np.full(1, YEAR_DAYS)
        )

    def chosen(self, days: list[int], weights: np.ndarray) -> "Days":
        return Days(
            self.load_kw[days], self.pv_per_kw[days], self.buy[days], self.sell[days], self.starts_s[days], weights
        )


def whole_days(home: Home) -> Days:
    """Every local day, but for those that the data cuts short or on which the clocks change."""
    history, calendar, rows_of = home.history, home.calendar, defaultdict(list)
    for row, time_s in enumerate(home.times_s()):
        rows_of[calendar.day(time_s)].append(row)
    rows = np.array([own for own in rows_of.values() if len(own) * history.step_s == 86400])
    if not len(rows):
        raise InputError(f"{home.site.site.name}: the data has no whole day, from midnight to midnight")
    buy, sell = home.prices()
    starts_s, weights = history.start_s + rows[:, 0] * history.step_s, np.full(len(rows), YEAR_DAYS / len(rows))
    return Days(history.load_kw[rows], history.pv_kw[rows], buy[rows], sell[rows], starts_s, weights)


def representative_days(home: Home, count: int = _DAYS_KEPT) -> Days:
    """Each month's medoids, scaled to its energy. Under a demand charge, its day of highest load is one of them."""
    days = whole_days(home)
    if len(days.weights) <= count:
        return days
    calendar = home.calendar
    months = np.array([calendar.month(int(start_s)) % 12 for start_s in days.starts_s])
    sun_kw = days.pv_per_kw * (home.kept_pv_kw or days.load_kw.mean() / max(days.pv_per_kw.mean(), 1e-9))
    price_kw = days.load_kw.mean() / max(np.abs(days.buy).mean(), 1e-9)
    features = np.hstack([days.load_kw, sun_kw, days.buy * price_kw, days.sell * price_kw])
    picked: list[int] = []
    weights: list[float] = []
    load_scales: list[float] = []
    pv_scales: list[float] = []
    for month in np.unique(months):
        own = np.flatnonzero(months == month)
        peak = [int(days.load_kw[own].max(axis=1).argmax())] if home.site.tariff.demand else []
        medoids, members = _medoids(features[own], max(round(count * len(own) / len(months)), 1), peak)
        picked += own[medoids].tolist()
        weights += (members * days.weights[0]).tolist()
        for scales, series in ((load_scales, days.load_kw), (pv_scales, days.pv_per_kw)):
            standing_for = members @ series[own[medoids]].sum(axis=1)
            scale = np.clip(series[own].sum() / standing_for, 0.5, 2.0) if standing_for > 0 else 1.0
            scales += [1.0 if day in peak else scale for day in medoids]
    chosen = days.chosen(picked, np.array(weights))
    return replace(chosen, load_kw=chosen.load_kw * np.c_[load_scales], pv_per_kw=chosen.pv_per_kw * np.c_[pv_scales])


def _medoids(features: np.ndarray, count: int, given: list[int]) -> tuple[list[int], np.ndarray]:
    """Forward selection: add the day that brings all the others nearest. Returns them, and how many each stands for."""
    distances = np.linalg.norm(features[:, None] - features[None], axis=2)
    medoids = list(given)
    while len(medoids) < min(count + len(given), len(features)):
        nearest = distances[medoids].min(axis=0, initial=np.inf)
        totals = np.minimum(distances, nearest).sum(axis=1)
        totals[medoids] = np.inf
        medoids.append(int(totals.argmin()))
    return medoids, np.bincount(distances[medoids].argmin(axis=0), minlength=len(medoids))
