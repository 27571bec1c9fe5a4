"""Demand charges: what a peak costs, what the meter has counted, and how much more may flow."""

from edge.core.bill.periods import KEPT_PERIODS, billing_period
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.site.tariff import Demand

_SOME_DAY = -1  # of a peak whose day is not known
_STEP_STIFFNESS = 3.0


def peak_cost(charge: "Demand", peak_kw: float) -> float:
    """For one billing period. `peak_kw` is the mean of its highest days' peaks."""
    reached = [step.price for step in charge.steps if step.from_kw <= peak_kw + 1e-6]
    return reached[-1] if reached else (charge.price_per_kw or 0.0) * max(peak_kw - charge.free_kw, 0.0)


def holding_price(charge: "Demand") -> float:
    """What a plan should pay at most to keep the peak 1 kW lower. Just under a step that is more than their slope."""
    steps = charge.steps
    slopes = [(upper.price - lower.price) / (upper.from_kw - lower.from_kw) for lower, upper in zip(steps, steps[1:])]
    return _STEP_STIFFNESS * max(slopes) if slopes else charge.price_per_kw or 0.0


class PeakState:
    def __init__(self, meter: "PeakMeter", elapsed_s: int) -> None:
        self.paid_kw, self.metered_kwh, self.elapsed_s = meter.paid_kw(), meter.metered_kwh, elapsed_s
        self.today_kw = max([0.0] + [kw for kw, day in meter.days if day == meter.day])
        self.other_days_kw = [kw for kw, day in meter.days if day != meter.day]


class PeakMeter:
    """Follows one demand charge."""

    def __init__(self, charge: "Demand", calendar: "Calendar") -> None:
        self.charge, self.calendar, self.interval_s = charge, calendar, charge.average_minutes * 60
        self.period: int | None = None
        self.day = _SOME_DAY
        self.days: list[Any] = []  # [peak, day] of the days that count, the highest first; replaced, never changed
        self.earlier: list[Any] = []  # [period, days]
        self.metered_kwh = 0.0
        self._start_s: int | None = None
        self._seen_s = 0

    @property
    def peak_kw(self) -> float:
        """What the period is billed on, so far."""
        return sum(kw for kw, _ in self.days) / self.charge.mean_of

    def observe(self, time_s: int, mean_kw: "float | None", longest_gap_s: float) -> float:
        """`mean_kw` is the grid flow since the last call. Returns what that added to the bill."""
        import_kw, added = max(mean_kw or 0.0, 0.0), 0.0
        if self._start_s is None or not 0 <= time_s - self._seen_s <= longest_gap_s:
            start_s = time_s - (time_s + self.calendar.offset_s(time_s)) % self.interval_s
            if start_s != self._start_s or time_s < self._seen_s:
                self._open(start_s)
            # What flowed unseen is taken to have been like now, but never a new peak.
            self.metered_kwh += min(import_kw, self.paid_kw()) * (time_s - self._seen_s) / 3600
            self._seen_s = time_s
        while self._start_s is not None and self._seen_s < time_s:
            end_s = self._start_s + self.interval_s
            self.metered_kwh += import_kw * (min(time_s, end_s) - self._seen_s) / 3600
            self._seen_s = min(time_s, end_s)
            if time_s >= end_s:
                if self.calendar.within(self.charge, self._start_s):
                    added += self._count(self.metered_kwh * 3600 / self.interval_s)
                self._open(end_s)
        return added

    def amend(self, start_s: int, kw: float) -> float:
        """An earlier interval turns out to have averaged `kw`. Returns what that adds to the bill."""
        if self._start_s is None or not self.calendar.within(self.charge, start_s):
            return 0.0
        present = self._start_s, self._seen_s, self.metered_kwh
        self._open(start_s)
        added = self._count(kw)
        self._open(present[0])
        self._seen_s, self.metered_kwh = present[1:]
        return added

    def _count(self, kw: float) -> float:
        if self.days and kw <= self._harmless_kw():
            return 0.0
        before = peak_cost(self.charge, self.peak_kw) if self.days else 0.0
        days = [entry for entry in self.days if entry[1] != self.day] + [[kw, self.day]]
        self.days = sorted(days, reverse=True)[: self.charge.mean_of]
        return peak_cost(self.charge, self.peak_kw) - before

    def _open(self, start_s: int) -> None:
        self._start_s, self._seen_s, self.metered_kwh, self.day = start_s, start_s, 0.0, self.calendar.day(start_s)
        period = billing_period(self.charge, self.calendar, start_s)
        if period != self.period:
            known = self.earlier + ([] if self.period is None else [[self.period, self.days]])
            self.period, self.days = period, dict(known).get(period, [])
            self.earlier = [entry for entry in known if entry[0] != period][-KEPT_PERIODS:]

    def _harmless_kw(self) -> float:
        """The average up to which an interval today changes nothing."""
        for kw, day in self.days:
            if day == self.day:
                return kw
        return self.days[-1][0] if len(self.days) == self.charge.mean_of else 0.0

    def paid_kw(self) -> float:
        return max(self._harmless_kw(), self.charge.free_kw if self.charge.mean_of == 1 else 0.0)

    def take_month_peak(self, kw: float) -> None:
        """A utility's meter has seen the whole month, but only knows its highest quarter-hour."""
        charge = self.charge
        always = not (
            (charge.to_minute - charge.from_minute) % 1440 or charge.weekdays or charge.months or charge.dates
        )
        if always and (charge.period, charge.average_minutes, charge.mean_of) == ("month", 15, 1):
            self.days = [[kw, _SOME_DAY]]

    def state(self) -> PeakState:
        return PeakState(self, self._seen_s - (self._start_s or 0))

    def ceiling_kw(self, target_kw: float, tick_s: float) -> float:
        """The import that, kept up for the rest of the interval, brings its average to the target."""
        if self._start_s is None or not self.calendar.within(self.charge, self._start_s):
            return INFINITY
        target_kw = max(target_kw, self.paid_kw())
        left_s = self._start_s + self.interval_s - self._seen_s
        if tick_s >= self.interval_s:
            return target_kw
        return max((target_kw * self.interval_s - self.metered_kwh * 3600) / max(left_s, tick_s), 0.0)

    def save(self) -> "dict[str, Any]":
        return {
            "period": self.period,
            "peak_kw": self.peak_kw,
            "days": self.days,
            "earlier": self.earlier,
            "interval": [self._start_s, self.interval_s, self._seen_s, self.metered_kwh],
        }

    def restore(self, saved: "dict[str, Any]", earlier_peaks: "Any" = ()) -> None:
        """The first release saved only `period` and `peak_kw`, and `earlier_peaks` apart from them."""

        def checked(days: "Any") -> "list[Any]":
            return [[float(kw), int(day)] for kw, day in days][: self.charge.mean_of]

        earlier = saved.get("earlier", [[period, [[kw, _SOME_DAY]]] for period, kw in earlier_peaks])
        self.earlier = [[period, checked(days)] for period, days in earlier]
        self.period, self.days = saved["period"], checked(saved.get("days", [[saved["peak_kw"], _SOME_DAY]]))
        start_s, interval_s, seen_s, metered_kwh = saved.get("interval", (None, 0, 0, 0.0))
        self._start_s = None
        if start_s is not None and interval_s == self.interval_s:
            self._open(int(start_s))
            self._seen_s, self.metered_kwh = int(seen_s), float(metered_kwh)
