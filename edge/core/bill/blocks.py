"""Block prices: the energy that the meter has counted, and how much more may flow at the lower price."""

from edge.core.bill.periods import KEPT_PERIODS, billing_period
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.site.tariff import Block

_JOULES_PER_KWH = 3_600_000
_EASING_S = 120  # over which imports fall as a block fills, so that slow devices do not overshoot


class BlockMeter:
    """Follows one block. It counts whole joules: a single float could not add a second's energy to a month's."""

    def __init__(self, charge: "Block", calendar: "Calendar") -> None:
        self.charge, self.calendar = charge, calendar
        self.period: int | None = None
        self.earlier: list[Any] = []  # [period, joules]
        self._joules = 0
        self._seen_s: int | None = None

    @property
    def counted_kwh(self) -> float:
        return self._joules / _JOULES_PER_KWH

    def observe(self, time_s: int, mean_kw: "float | None", longest_gap_s: float) -> float:
        """`mean_kw` is the grid flow since the last call. Returns what that added to the bill."""
        from_s, added = self._seen_s, 0.0
        if from_s is None or not 0 <= time_s - from_s <= longest_gap_s:
            from_s = time_s
        while from_s < time_s and mean_kw and mean_kw > 0:
            until_s = min(time_s, from_s - from_s % 900 + 900)
            added += self._count(from_s, round(mean_kw * 1000 * (until_s - from_s)))
            from_s = until_s
        self._open(time_s)
        self._seen_s = time_s
        return added

    def amend(self, time_s: int, kwh: float) -> float:
        """More turns out to have been imported at an earlier time. Returns what that adds to the bill."""
        added = self._count(time_s, round(kwh * _JOULES_PER_KWH))
        self._open(self._seen_s or time_s)
        return added

    def _count(self, time_s: int, joules: int) -> float:
        self._open(time_s)
        if not self.calendar.within(self.charge, time_s):
            return 0.0
        self._joules += joules
        beyond = min(joules, self._joules - round(self.charge.above_kwh * _JOULES_PER_KWH))
        return self.charge.extra_per_kwh * max(beyond, 0) / _JOULES_PER_KWH

    def _open(self, time_s: int) -> None:
        period = billing_period(self.charge, self.calendar, time_s)
        if period != self.period:
            known = self.earlier + ([] if self.period is None else [[self.period, self._joules]])
            self.period, self._joules = period, dict(known).get(period, 0)
            self.earlier = [entry for entry in known if entry[0] != period][-KEPT_PERIODS:]

    def ceiling_kw(self, tick_s: float) -> float:
        """The import that keeps within the block."""
        if self._seen_s is None or not self.calendar.within(self.charge, self._seen_s):
            return INFINITY
        return max(self.charge.above_kwh - self.counted_kwh, 0.0) * 3600 / max(tick_s, _EASING_S)

    def save(self) -> "dict[str, Any]":
        return {"period": self.period, "joules": self._joules, "earlier": self.earlier}

    def restore(self, saved: "dict[str, Any]") -> None:
        self.earlier = [[period, int(joules)] for period, joules in saved["earlier"]]
        self.period, self._joules, self._seen_s = saved["period"], int(saved["joules"]), None
