"""Demand charges on the planner's side: their models, and the peak that is worth defending."""

from edge.core.bill.peaks import billing_period
from solvers.arrays import clip, column, np
from solvers.models.demand import DemandModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakState
    from edge.core.forecast.site import Forecaster
    from edge.core.plan.handover import Outlook
    from edge.site.tariff import Demand
    from solvers.arrays import Array
    from solvers.models.battery import Storage

_CHANCE_OF_HOLDING = 0.65
_TRIAL_PEAKS = 24


class PeakPlanner:
    """Plans for one demand charge."""

    def __init__(self, name: str, charge: "Demand", calendar: "Calendar", storages: "list[Storage]") -> None:
        self.name, self.charge, self.calendar, self.storages = name, charge, calendar, storages
        self._day: int | None = None
        self._daily_peaks_kw: Array = None
        self._days_left = self._days_in_next = 1

    def model(self, outlook: "Outlook", state: "PeakState", forecaster: "Forecaster") -> DemandModel:
        charge, calendar, starts_s = self.charge, self.calendar, outlook.horizon.edges_s[:-1]
        if self._day != calendar.day(outlook.time_s):
            self._day = calendar.day(outlook.time_s)
            self._study_past(outlook, forecaster)
        charged = np.array([float(calendar.within(charge, start_s)) for start_s in starts_s])
        first, last = (billing_period(charge, calendar, time_s) for time_s in (starts_s[0], starts_s[-1]))
        periods = [(charged, max(state.paid_kw, self._unavoidable_kw(self._days_left)))]
        if last > first:
            numbers = np.array([float(billing_period(charge, calendar, start_s) - first) for start_s in starts_s])
            later_kw = max(charge.free_kw, self._unavoidable_kw(self._days_in_next))
            frees_kw = [periods[0][1]] + [later_kw] * (last - first)
            periods = [(charged * (numbers == number), free_kw) for number, free_kw in enumerate(frees_kw)]
        interval_s = charge.average_minutes * 60
        continues = np.zeros(len(starts_s))
        if interval_s > outlook.horizon.slots.length_s:
            offset_s = calendar.offset_s(outlook.time_s)
            continues = np.array([float((start_s + offset_s) % interval_s > 0) for start_s in starts_s])
        return DemandModel(
            self.name,
            charge.price_per_kw,
            interval_s / 3600,
            periods,
            continues,
            state.metered_kwh,
            state.elapsed_s / 3600,
        )

    def _unavoidable_kw(self, days: int) -> float:
        """A peak that the worst of `days` more days is likely to force anyway. Holding less would be in vain."""
        if self._daily_peaks_kw is None or days < 2:
            return 0.0
        count = len(self._daily_peaks_kw)
        rank = _CHANCE_OF_HOLDING ** (1 / days) * (count + 1) - 1
        return float(np.interp(np.array([rank]), np.linspace(0, count, count + 1)[:-1], self._daily_peaks_kw)[0])

    def _study_past(self, outlook: "Outlook", forecaster: "Forecaster") -> None:
        self._days_left = self._days_to_period_end(outlook.time_s)
        self._days_in_next = self._days_to_period_end(outlook.time_s + self._days_left * 86400)
        net_kw, slots = forecaster.past_net_kw(outlook.horizon), outlook.horizon.slots
        if net_kw is None:
            return
        starts_s = [slots.start_s(outlook.horizon.first + slot) for slot in range(slots.per_day)]
        charged = [self.calendar.within(self.charge, start_s) for start_s in starts_s]
        self._daily_peaks_kw = np.sort(self._lowest_peaks_kw(net_kw, charged, slots.length_s / 3600), axis=0)

    def _days_to_period_end(self, time_s: int) -> int:
        days, period = 1, billing_period(self.charge, self.calendar, time_s)
        while billing_period(self.charge, self.calendar, time_s + days * 86400) == period:
            days += 1
        return days

    def _lowest_peaks_kw(self, net_kw: "Array", charged: "list[bool]", hours: float) -> "Array":
        """For each past day, the lowest ceiling that batteries used for nothing else would have held."""
        usable_kwh = sum((s.high_kwh - s.low_kwh) * s.discharge_efficiency for s in self.storages)
        discharge_kw = sum(s.discharge_kw for s in self.storages)
        charge_kw = sum(s.charge_kw for s in self.storages)
        round_trip = min([s.charge_efficiency * s.discharge_efficiency for s in self.storages] + [1.0])
        step_kw = max(np.max(net_kw), 0.1) / _TRIAL_PEAKS
        trials_kw = np.linspace(0.0, (_TRIAL_PEAKS - 1) * step_kw, _TRIAL_PEAKS)
        spent_kwh = broken = np.zeros((len(net_kw), _TRIAL_PEAKS))
        # Twice round, so that each day starts as drained as one like it would leave the batteries.
        for slot in list(range(len(charged))) * 2:
            excess_kw = column(net_kw[:, slot] * 1.0) - trials_kw if charged[slot] else broken * 0.0 - charge_kw
            drawn_kw = np.maximum(excess_kw, np.maximum(excess_kw, -charge_kw) * round_trip)
            spent_kwh = np.maximum(spent_kwh + drawn_kw * hours, 0.0)
            broken = broken + (spent_kwh > usable_kwh) * 1.0 + (excess_kw > discharge_kw) * 1.0
        return np.maximum(np.sum(clip(broken, 0.0, 1.0), axis=1) - 0.5, 0.0) * step_kw
