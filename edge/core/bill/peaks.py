"""Demand charges on the tick's side: what the meter has counted, and how much more may flow."""

from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.site.tariff import Demand


def billing_period(charge: "Demand", calendar: "Calendar", time_s: int) -> int:
    if charge.period in ("day", "week"):
        return calendar.day(time_s) if charge.period == "day" else (calendar.day(time_s) + 3) // 7
    return calendar.month(time_s) // (12 if charge.period == "year" else 1)


class PeakState:
    def __init__(self, paid_kw: float, metered_kwh: float, elapsed_s: int) -> None:
        self.paid_kw, self.metered_kwh, self.elapsed_s = paid_kw, metered_kwh, elapsed_s


class PeakMeter:
    """Follows one demand charge."""

    def __init__(self, charge: "Demand", calendar: "Calendar") -> None:
        self.charge, self.calendar, self.interval_s = charge, calendar, charge.average_minutes * 60
        self.period: int | None = None
        self.peak_kw = self.metered_kwh = 0.0
        self._start_s: int | None = None
        self._seen_s = 0

    def observe(self, time_s: int, mean_kw: "float | None", longest_gap_s: float) -> None:
        """`mean_kw` is the grid flow since the last call."""
        import_kw = max(mean_kw or 0.0, 0.0)
        if self._start_s is None or not 0 <= time_s - self._seen_s <= longest_gap_s:
            self._open(time_s - (time_s + self.calendar.offset_s(time_s)) % self.interval_s)
            # What flowed unseen is taken to have been like now, but never a new peak.
            self.metered_kwh = min(import_kw, self.paid_kw()) * (time_s - (self._start_s or 0)) / 3600
            self._seen_s = time_s
        while self._start_s is not None and self._seen_s < time_s:
            end_s = self._start_s + self.interval_s
            self.metered_kwh += import_kw * (min(time_s, end_s) - self._seen_s) / 3600
            self._seen_s = min(time_s, end_s)
            if time_s >= end_s:
                if self.calendar.within(self.charge, self._start_s):
                    self.peak_kw = max(self.peak_kw, self.metered_kwh * 3600 / self.interval_s)
                self._open(end_s)

    def _open(self, start_s: int) -> None:
        self._start_s, self.metered_kwh = start_s, 0.0
        period = billing_period(self.charge, self.calendar, start_s)
        if period != self.period:
            self.period, self.peak_kw = period, 0.0

    def paid_kw(self) -> float:
        return max(self.peak_kw, self.charge.free_kw)

    def state(self) -> PeakState:
        return PeakState(self.paid_kw(), self.metered_kwh, self._seen_s - (self._start_s or 0))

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
        return {"period": self.period, "peak_kw": self.peak_kw}

    def restore(self, saved: "dict[str, Any]") -> None:
        self.period, self.peak_kw, self._start_s = saved["period"], saved["peak_kw"], None
