"""All that the tick knows of the bill. A tariff of plain rates loads nothing beyond this."""

from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakMeter
    from edge.core.plan.handover import Plan, Request
    from edge.site.tariff import Demand, Tariff

_KEPT_PEAKS = 2


def _is_plain_monthly(charge: "Demand") -> bool:
    always = (charge.to_minute - charge.from_minute) % 1440 == 0 and not charge.weekdays and not charge.months
    return always and charge.period == "month" and charge.average_minutes == 15


class Meters:
    """Counts what the utility's meter counts, for each charge that depends on more than the moment."""

    def __init__(self, tariff: "Tariff", calendar: "Calendar", tick_s: float) -> None:
        self.tariff, self.calendar, self.tick_s = tariff, calendar, tick_s
        self.reset()

    def reset(self) -> None:
        """The bill starts afresh."""
        self.peaks: list[PeakMeter] = []
        if self.tariff.demand:
            from edge.core.bill import peaks

            self.peaks = [peaks.PeakMeter(charge, self.calendar) for charge in self.tariff.demand]
        self._earlier_peaks: list[list[Any]] = [[] for _ in self.peaks]

    def observe(self, time_s: int, mean_kw: "float | None", month_peak_kw: "float | None" = None) -> None:
        """`mean_kw` is the grid flow since the last tick, and `month_peak_kw` the utility's own figure."""
        for number, meter in enumerate(self.peaks):
            period, peak_kw = meter.period, meter.peak_kw
            meter.observe(time_s, mean_kw, 2 * self.tick_s + 60)
            if meter.period != period and period is not None:
                # A period's peak is kept for a while, in case it only ended because the clock was wrong.
                earlier = self._earlier_peaks[number]
                meter.peak_kw = max([meter.peak_kw] + [kw for known, kw in earlier if known == meter.period])
                self._earlier_peaks[number] = (earlier + [[period, peak_kw]])[-_KEPT_PEAKS:]
            if month_peak_kw is not None and _is_plain_monthly(meter.charge):
                meter.peak_kw = month_peak_kw

    def ceiling_kw(self, plan: "Plan") -> float:
        """The most that may be imported now without paying for more than a solved `plan` does."""
        ceiling_kw = INFINITY
        for meter, target_kw in zip(self.peaks, plan.peak_targets_kw):
            ceiling_kw = min(ceiling_kw, meter.ceiling_kw(target_kw, self.tick_s))
        return ceiling_kw

    def report(self, request: "Request") -> None:
        """Tell the planner what has been counted."""
        request.peaks = [meter.state() for meter in self.peaks]

    def marks(self) -> object:
        """Changes when there is something that a restart must not lose."""
        return [meter.peak_kw for meter in self.peaks]

    def save(self) -> "dict[str, Any]":
        """Keys for the controller's own saved state, all of which `restore` is given."""
        return {"peaks": [meter.save() for meter in self.peaks], "earlier_peaks": list(self._earlier_peaks)}

    def restore(self, saved: "dict[str, Any]") -> None:
        for meter, peak in zip(self.peaks, saved["peaks"]):
            meter.restore(peak)
        for number, earlier in enumerate(saved["earlier_peaks"][: len(self.peaks)]):
            self._earlier_peaks[number] = [[period, kw] for period, kw in earlier]
