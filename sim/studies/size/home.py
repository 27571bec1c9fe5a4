"""A home as the study sees it: a fixed load, the yield of each kW of PV, prices, and a kind of battery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Session
from edge.core.bill.blocks import BlockMeter
from edge.core.bill.calendar import Calendar
from edge.core.bill.peaks import PeakMeter
from edge.core.bill.statement import energy_cost, metered_cost, standing_cost
from edge.recordings.slots import row_prices
from edge.site import Site
from edge.site.home import Battery, Pv
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.studies.size.money import Size

YEAR_DAYS = 365.25
PERIOD_DAYS = {"day": 1.0, "week": 7.0, "month": YEAR_DAYS / 12, "year": YEAR_DAYS}
_LEAST_DAYS = 2
_FINEST_STEP_S = 900
_BEST_HOUR_PER_KW = 0.85  # what an array gives at its best, for each kW of its rating


@dataclass(frozen=True)
class Home:
    site: Site  # without its devices
    battery: Battery  # all but its size
    history: History  # with PV for each kW of peak power
    kept_pv_kw: float

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.site.site.timezone)

    def times_s(self) -> range:
        history = self.history
        return range(history.start_s, history.start_s + len(history) * history.step_s, history.step_s)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        return row_prices(self.site, self.calendar, self.history)

    def months(self) -> list[range]:
        """The rows of each calendar month that has a day of them or more."""
        calendar = self.calendar
        edges = np.flatnonzero(np.diff([calendar.month(time_s) for time_s in self.times_s()])) + 1
        months = map(range, [0, *edges], [*edges, len(self.history)])
        return [rows for rows in months if len(rows) * self.history.step_s >= 86400]

    def cut(self, rows: range) -> "Home":
        series = {name: values[rows.start : rows.stop] for name, values in _series(self.history).items()}
        return replace(self, history=History(self.times_s()[rows.start], self.history.step_s, **series))

    def coarsened(self, step_s: int) -> "Home":
        """With rows of `step_s`, where they are shorter and add up to it."""
        history = self.history
        if step_s % history.step_s or step_s == history.step_s:
            return self
        merged, skipped = step_s // history.step_s, -history.start_s % min(step_s, 900) // history.step_s
        count = (len(history) - skipped) // merged
        series = {
            name: values[skipped : skipped + count * merged].reshape(count, merged).mean(axis=1)
            for name, values in _series(history).items()
        }
        return replace(self, history=History(self.times_s()[skipped], step_s, **series))

    def equipped(self, size: Size) -> tuple[Site, History]:
        peak_kw = self.kept_pv_kw + size.pv_kw
        battery = replace(
            self.battery, capacity_kwh=size.battery_kwh, charge_kw=size.battery_kw, discharge_kw=size.battery_kw
        )
        site = replace(
            self.site,
            pv=Pv(peak_kw=peak_kw, curtailable=True) if peak_kw else None,
            battery=(battery,) if size.battery_kwh else (),
        )
        return site, replace(self.history, pv_kw=self.history.pv_kw * peak_kw)

    def plain_grid_kw(self, pv_kw: float) -> np.ndarray:
        """Without a battery, and with PV turned down where it cannot be sold."""
        history = self.history
        floor_kw = np.where(self.prices()[1] < 0, 0.0, -self.site.grid.export_limit_kw)
        net_kw = history.load_kw - history.pv_kw * (self.kept_pv_kw + pv_kw)
        return np.maximum(net_kw, np.minimum(floor_kw, history.load_kw))

    def daily_bill(self, grid_kw: np.ndarray) -> float:
        """For at most a month of rows. Rows that cover only part of a billing period stand for all of it."""
        start_s, step_s, tariff, calendar = self.history.start_s, self.history.step_s, self.site.tariff, self.calendar
        days = len(grid_kw) * step_s / 86400
        bill = energy_cost(grid_kw, *self.prices(), step_s)
        bill += standing_cost(tariff, calendar, start_s, start_s + len(grid_kw) * step_s)
        for charge in tariff.demand:
            peaks = PeakMeter(replace(charge, mean_of=min(charge.mean_of, max(round(days), 1))), calendar)
            bill += metered_cost(peaks, start_s, step_s, grid_kw) * min(days / PERIOD_DAYS[charge.period], 1.0)
        for block in tariff.block:
            above_kwh = block.above_kwh * min(days / PERIOD_DAYS[block.period], 1.0)
            bill += metered_cost(BlockMeter(replace(block, above_kwh=above_kwh), calendar), start_s, step_s, grid_kw)
        return bill / days


def _series(history: History) -> dict[str, Any]:
    names = ("load_kw", "pv_kw", "buy", "sell")
    return {name: getattr(history, name) for name in names if getattr(history, name) is not None}


def home_from(site: Site, history: History, sessions: Sequence[Session], keep_pv: bool, notes: list[str]) -> Home:
    """Adds to `notes` what it had to assume."""
    days, name = len(history) * history.step_s / 86400, site.site.name
    if days < _LEAST_DAYS:
        raise InputError(f"{name}: sizing needs at least {_LEAST_DAYS} days of data, and best a year, not {days:.1f}")
    if days < 330 or (days < 700 and days > 400):
        notes.append(f"{days:.0f} days of data stand for every year, so the seasons are not weighed evenly")
    peak_kw = site.pv.peak_kw if site.pv else 0.0
    if not peak_kw and history.pv_kw.max() > 0:
        peak_kw = round(float(history.pv_kw.max()) / _BEST_HOUR_PER_KW, 2) or 0.01
        notes.append(f"{name} has no pv.peak_kw; the array in the data is taken to be {peak_kw:g} kW")
    bare = replace(site, pv=None, battery=(), generator=(), feedback=None, community=None)
    load_kw = history.load_kw
    if site.thermal or site.deferrable or site.curtailable or sessions:
        trace = Backtest(bare, replace(history, pv_kw=history.pv_kw * 0), "none", None, sessions).run().trace()
        load_kw = trace["grid_kw"]
        notes.append("cars and flexible loads count as fixed load, as they would run without control")
    kind = site.battery[0] if site.battery else Battery(capacity_kwh=1.0, charge_kw=1.0, discharge_kw=1.0)
    home = Home(
        replace(bare, ev=(), thermal=(), deferrable=(), curtailable=()),
        replace(kind, initial_soc=max(kind.min_soc, kind.reserve_soc), final_soc=None, red_zone=None),
        replace(history, load_kw=load_kw, pv_kw=np.maximum(history.pv_kw, 0) / (peak_kw or 1.0)),
        peak_kw * keep_pv,
    )
    home.prices()  # refuses rows that do not divide an hour
    return home.coarsened(_FINEST_STEP_S)
