"""Adds up ticks into quarter-hours, on the tick's thread."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from edge.core.controller import Controller
from edge.core.plan.handover import Plan
from edge.core.tick.state import Tick
from edge.services.history.archive import QUARTER_S, Row, Visit
from edge.services.status import reasons, state_of
from edge.site import Site

if TYPE_CHECKING:
    from edge.core.bill.saving import Booking

_LONGEST_REASON = 200


class Quarter:
    def __init__(self, start_s: int, names: list[str]) -> None:
        self.start_s, self._names = start_s, names
        self.sums: dict[str, float] = defaultdict(float)
        self.means: dict[str, tuple[float, float]] = {}  # each one's integral, and the hours for which it was known
        self.soc: float | None = None
        self.sample: tuple[str, Tick] | None = None  # the state and the tick at its middle

    def average(self, name: str, value: float, hours: float) -> None:
        total, known_h = self.means.get(name, (0.0, 0.0))
        self.means[name] = total + value * hours, known_h + hours

    def row(self) -> Row:
        """For any thread. What was unknown for a part of the time is taken to have been like the rest."""
        row: Row = {"start_s": self.start_s, "reason": "", "seconds": 0.0} | self.sums.copy()
        for name, (total, known_h) in self.means.copy().items():
            row[name] = total / known_h * (row["seconds"] / 3600 if name.endswith("_kwh") else 1)
        if self.soc is not None:
            row["soc"] = self.soc
        if self.sample:
            row["reason"] = reasons.of_past(*self.sample, self._names)[:_LONGEST_REASON]
        return row


class Recorder:
    def __init__(self, site: Site) -> None:
        self.quarter: Quarter | None = None
        self._capacities_kwh = {table.name: table.capacity_kwh for table in site.battery}
        self._forecast: Plan | None = None  # the day's first plan
        self._stays: dict[str, Any] = {}

    def note(self, controller: Controller, booking: "Booking | None") -> tuple[Quarter | None, list[Visit]]:
        """Returns the quarter and the visits that have just ended."""
        tick, quarter, ended = controller.tick, self.quarter, None
        assert tick
        start_s = tick.time_s - tick.time_s % QUARTER_S
        if quarter is None or quarter.start_s != start_s:
            ended, quarter = quarter, Quarter(start_s, [asset.name for asset in controller.assets])
        if quarter.sample is None or tick.time_s - start_s <= QUARTER_S / 2:
            quarter.sample = state_of(tick, controller.paused, controller.clock_trusted), tick
        quarter.sums["seconds"] += tick.hours * 3600
        self._flows(quarter, tick, controller)
        self._forecasts(quarter, tick, controller)
        if booking:
            quarter.sums["billed_seconds"] += tick.hours * 3600
            for name in ("cost", "plain_cost", "saved"):
                quarter.sums[name] += getattr(booking, name)
            quarter.average("buy", booking.buy, tick.hours)
            quarter.average("sell", booking.sell, tick.hours)
        self.quarter = quarter
        return ended, self._departures(controller)

    def _flows(self, quarter: Quarter, tick: Tick, controller: Controller) -> None:
        sums, hours, assets = quarter.sums, tick.hours, controller.assets
        grid_kw, pv_kw = tick.readings.site.grid_kw, tick.readings.site.pv_kw
        kinds_kw: dict[str, float] = defaultdict(float)
        for asset in assets:
            if asset.kw is not None:
                kinds_kw[asset.kind if asset.kind in ("battery", "ev") else "flexible"] += asset.kw
        for name, kw in kinds_kw.items():
            if name == "battery":
                sums["charged_kwh"] += max(kw, 0.0) * hours
                sums["discharged_kwh"] += max(-kw, 0.0) * hours
            else:
                sums[f"{name}_kwh"] += kw * hours
        if pv_kw is not None:
            quarter.average("pv_kwh", pv_kw, hours)
        if grid_kw is not None:
            sums["imported_kwh"] += max(grid_kw, 0.0) * hours
            sums["exported_kwh"] += max(-grid_kw, 0.0) * hours
            # The house is what is left, so it is known only while all the rest is.
            if (pv_kw is not None or not controller.site.pv) and all(a.kw is not None for a in assets):
                quarter.average("load_kwh", grid_kw + (pv_kw or 0.0) - sum(kinds_kw.values()), hours)
        socs = [(getattr(a, "soc", None), self._capacities_kwh[a.name]) for a in assets if a.kind == "battery"]
        if socs and all(soc is not None for soc, _ in socs):
            quarter.soc = sum((soc or 0.0) * kwh for soc, kwh in socs) / sum(self._capacities_kwh.values())

    def _forecasts(self, quarter: Quarter, tick: Tick, controller: Controller) -> None:
        def holds(plan: Plan | None) -> bool:
            today = plan is not None and plan.calendar.day(plan.made_s) == plan.calendar.day(tick.time_s)
            return today and plan is not None and plan.made_s <= tick.time_s < plan.horizon.edges_s[-1]

        plan = self._forecast = self._forecast if holds(self._forecast) else controller.plan
        if plan and plan.made_s <= tick.time_s < plan.horizon.edges_s[-1]:
            slot = plan.horizon.slot_at(tick.time_s)
            quarter.average("load_forecast_kwh", float(plan.load_kw[slot]), tick.hours)
            quarter.average("pv_forecast_kwh", float(plan.pv_kw[slot]), tick.hours)

    def _departures(self, controller: Controller) -> list[Visit]:
        visits = []
        for car in (asset for asset in controller.assets if asset.kind == "ev"):
            before, self._stays[car.name] = self._stays.get(car.name), getattr(car, "stay", None)
            if before and before is not self._stays[car.name] and before.seen_s > before.arrival_s:
                visits.append((car.name, before.arrival_s, before.seen_s, round(max(before.delivered_kwh, 0.0), 3)))
        return visits
