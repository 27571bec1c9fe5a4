"""Demand charges on the planner's side: their models, and the peak that is worth defending."""

import math

from edge.core.bill.peaks import holding_price
from edge.core.bill.periods import billing_period, period_end_s
from solvers.arrays import clip, column, np
from solvers.models.demand import DemandModel, MeanPeak, Peak
from solvers.models.steps import StepsModel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.peaks import PeakState
    from edge.core.forecast.site import Forecaster
    from edge.core.plan.handover import Outlook
    from edge.site.tariff import Demand
    from solvers.arrays import Array
    from solvers.models.battery import Storage

# A level counts as forced once so many of the remaining days are expected to pass it: a number for the highest day, and
# so many more for each next one. That is a chance of 35%, or of 80% before a whole step is given up.
_PASSES, _PASSES_FOR_A_STEP = (0.43, 0.83), (1.6, 1.35)
_STEP_MARGIN, _FINAL_STEP_MARGIN = 0.02, 0.003  # of a step's edge
_UNEVEN_SHARE = 0.15  # of the holding price: what a day takes of the room under a step, later days may need
_TRIAL_PEAKS = 24
_ORDINARY = 0.88  # the share of days that are not rare
_REFILL_H = 12  # more room than refills the batteries in this time earns little


class PeakPlanner:
    """Plans for one demand charge."""

    def __init__(self, name: str, charge: "Demand", calendar: "Calendar", storages: "list[Storage]") -> None:
        self.name, self.charge, self.calendar, self.storages = name, charge, calendar, storages
        self._day: int | None = None
        self._daily_peaks_kw: Array = None

    def models(
        self, outlook: "Outlook", state: "PeakState", forecaster: "Forecaster", final: bool
    ) -> "tuple[DemandModel, list[StepsModel]]":
        """A `final` plan is the whole bill: no days follow it."""
        charge, calendar, starts_s = self.charge, self.calendar, outlook.horizon.edges_s[:-1]
        if self._day != calendar.day(outlook.time_s):
            self._day = calendar.day(outlook.time_s)
            self._study_past(outlook, forecaster)
        charged = np.array([float(calendar.within(charge, start_s)) for start_s in starts_s])
        days = [calendar.day(start_s) for start_s in starts_s]
        numbers = np.array([float(day - days[0]) for day in days])
        by_period: dict[int, list[int]] = {}
        for day in range(days[0], days[-1] + 1):
            by_period.setdefault(billing_period(charge, calendar, calendar.time_s(day, 720)), []).append(day)
        periods, steps = [], []
        for own in sorted(by_period.values()):
            left = calendar.day(period_end_s(charge, calendar, calendar.time_s(own[0], 720)) + 43200) - own[0]
            today_kw, others_kw = (state.today_kw, state.other_days_kw) if own[0] == days[0] else (0.0, [])
            others_kw = others_kw + [self._forced_kw(left, rank) for rank in range(charge.mean_of)]
            masks = [charged * (numbers == day - days[0]) for day in own]
            sure_kw = sum(sorted(others_kw + [today_kw])[-charge.mean_of :]) / charge.mean_of
            ladder = self._ladder(outlook, sure_kw, 1.0 if final else len(own) / left, final)
            free_kw = ladder[0][0] if ladder else max(charge.free_kw, sure_kw)
            period = Peak(sum(masks[1:], masks[0]), free_kw)
            if charge.mean_of > 1:
                period = MeanPeak(masks, free_kw, charge.mean_of, today_kw, others_kw)
                if ladder and left > len(own) and not final:
                    period.uneven_price = _UNEVEN_SHARE * holding_price(charge) / charge.mean_of
            periods.append(period)
            steps += [StepsModel(period, ladder)] if ladder else []
        interval_s = charge.average_minutes * 60
        continues = np.zeros(len(starts_s))
        if interval_s > outlook.horizon.slots.length_s:
            offset_s = calendar.offset_s(outlook.time_s)
            continues = np.array([float((start_s + offset_s) % interval_s > 0) for start_s in starts_s])
        price, elapsed_h = holding_price(charge), state.elapsed_s / 3600
        return DemandModel(self.name, price, interval_s / 3600, periods, continues, state.metered_kwh, elapsed_h), steps

    def _ladder(self, outlook: "Outlook", sure_kw: float, seen: float, final: bool) -> "list[tuple[float, float]]":
        """The top and the price of each step from the one that holds `sure_kw`.

        The plan sees a share `seen` of the days that would gain from a higher step. Some of its gain will recur on the
        others and some will not, so it bears the root of that share of the price.
        """
        steps, kept = self.charge.steps, 1.0 - (_FINAL_STEP_MARGIN if final else _STEP_MARGIN)
        most_kw = max(float(np.max(np.maximum(outlook.import_limit_kw, outlook.net_kw))), sure_kw) + 1.0
        edges_kw = [step.from_kw for step in steps[1:]] + [1e9]
        return [
            (max(min(edge_kw * kept, most_kw), sure_kw), step.price * seen**0.5)
            for step, edge_kw in zip(steps, edges_kw)
            if edge_kw > sure_kw and step.from_kw <= most_kw
        ]

    def _forced_kw(self, days: int, rank: int) -> float:
        """A peak that the worst but `rank` of `days` more days is likely to force. Holding less would be in vain."""
        first, further = _PASSES_FOR_A_STEP if self.charge.steps else _PASSES
        if self._daily_peaks_kw is None or days < 2 + rank:
            return 0.0
        count = len(self._daily_peaks_kw)
        places = np.array([math.exp(-first / days) - further * rank / days, _ORDINARY]) * (count + 1) - 1
        forced_kw, ordinary_kw = np.interp(places, np.linspace(0, count, count + 1)[:-1], self._daily_peaks_kw)
        # Room that is called free gets used, so rare days must not offer more than ordinary ones can gain from.
        useful_kw = ordinary_kw + sum(storage.high_kwh - storage.low_kwh for storage in self.storages) / _REFILL_H
        return float(min(forced_kw, useful_kw))

    def _study_past(self, outlook: "Outlook", forecaster: "Forecaster") -> None:
        net_kw, slots = forecaster.past_net_kw(outlook.horizon), outlook.horizon.slots
        if net_kw is None:
            return
        starts_s = [slots.start_s(outlook.horizon.first + slot) for slot in range(slots.per_day)]
        charged = [self.calendar.within(self.charge, start_s) for start_s in starts_s]
        self._daily_peaks_kw = np.sort(self._lowest_peaks_kw(net_kw, charged, slots.length_s / 3600), axis=0)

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
